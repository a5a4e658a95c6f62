/**
 * What this run of the server has learnt of each table's use, which decides whether it has a copy
 * and how fresh that is kept. It bears on speed alone, so a restart may forget it.
 */

/** Copying costs little more than a scan of the rows, so the second such scan asks for it. */
const SCANS_TO_COPY = 1.5;

/** A table that has just lost its copy has already shown that it wants one. */
const SCANS_TO_REPLACE = 0.5;

/** After this long without a scan, a copy is dropped rather than refreshed. */
const ABANDONED_MS = 5 * 60_000;

/** For this long after a scan, another is expected. */
const HOT_MS = 15_000;

/** How often the journal is looked at while commits come. */
const HOT_PAUSE_MS = 250;
const COLD_PAUSE_MS = 2000;

/** Overlaying this many rows costs a scan about a quarter of what a refresh costs the server. */
const HOT_BACKLOG_ROWS = 2048;

const MAX_LAG_MS = 10_000;

/** How often, at most, scans have the copy's files checked. */
const CHECK_MS = 5000;

export class Demand {
  /** Nothing is known until the table has been tended once. */
  hasCopy: boolean | undefined;
  /** It must not be read again. */
  isDamaged = false;
  /** As a share of the table: what scans have read that a copy could have served. */
  #missed = 0;
  #needed = SCANS_TO_COPY;
  #scannedAt = performance.now();
  #checkedAt = -Infinity;
  #isCheckDue = false;
  #tendedAt = -Infinity;
  readonly #maxLagMs: number;

  constructor(retentionMs: number) {
    this.#maxLagMs = Math.min(MAX_LAG_MS, retentionMs / 4);
  }

  get isWanted(): boolean {
    return this.#missed >= this.#needed;
  }

  get isAbandoned(): boolean {
    return performance.now() - this.#scannedAt > ABANDONED_MS;
  }

  get #isHot(): boolean {
    return performance.now() - this.#scannedAt < HOT_MS;
  }

  /** Says whether the table should now be tended. */
  noteMissed(share: number): boolean {
    this.#missed = share + (this.isAbandoned ? 0 : this.#missed);
    this.#scannedAt = performance.now();
    return this.isWanted;
  }

  /** The same, for a scan that read the copy. */
  noteServed(): boolean {
    this.#scannedAt = performance.now();
    if (this.#scannedAt - this.#checkedAt < CHECK_MS) return false;
    this.#checkedAt = this.#scannedAt;
    return (this.#isCheckDue = true);
  }

  noteUsable(): void {
    this.hasCopy = true;
    [this.#missed, this.#needed] = [0, SCANS_TO_COPY];
  }

  noteBuilt(): void {
    this.isDamaged = false;
    this.noteUsable();
  }

  noteDropped(): void {
    [this.hasCopy, this.isDamaged] = [false, false];
    this.#needed = this.isAbandoned ? SCANS_TO_COPY : SCANS_TO_REPLACE;
  }

  /** Says whether the copy's files are to be checked this time. */
  noteTended(): boolean {
    const isCheckDue = this.#isCheckDue;
    [this.#tendedAt, this.#isCheckDue] = [performance.now(), false];
    return isCheckDue;
  }

  /** How long until the table is worth tending. Nothing, for one with no copy and no need of one. */
  pauseMs(): number | undefined {
    if (this.hasCopy === false && !this.isWanted) return undefined;
    const pause = Math.min(this.#isHot ? HOT_PAUSE_MS : COLD_PAUSE_MS, this.#maxLagMs);
    return Math.max(0, this.#tendedAt + pause - performance.now());
  }

  isRefreshDue(rows: number, lagMs: number): boolean {
    return lagMs >= this.#maxLagMs || (this.#isHot && rows >= HOT_BACKLOG_ROWS);
  }
}
