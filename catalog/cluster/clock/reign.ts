/**
 * One root's epoch: the time that it keeps, and the record in the home group that lets it. Nobody
 * takes a reading past the record's ceiling, and the next root starts above that.
 */
import { deserialize, serialize } from '../../serial.ts';
import type { KeyValueStore } from '../../store/key-value.ts';
import type { Interval } from '../interval-clock.ts';
import { CLOCK_KEY } from '../keys.ts';
import type { TimeSource } from './estimate.ts';
import { MILLISECOND, SECOND, type Timepiece } from './timepiece.ts';

/** How far ahead of the time the root puts the ceiling, and how often. */
export const HEADROOM = 2 * SECOND;
export const RAISE_EVERY = 500 * MILLISECOND;

/** The part of the allowed drift that goes to following the wall clock. */
const SLEW = 50e-6;

export interface EpochRecord {
  readonly epoch: number;
  /** A member's id. There is none after a clean stop. */
  readonly root?: string;
  readonly ceiling: number;
  /** This long after it was written, no reading can be had of this epoch or an earlier one. */
  readonly headroom: number;
}

export interface Accession {
  readonly epoch: number;
  readonly root: string;
  /** The record that it replaces. */
  readonly stored: Uint8Array | null;
  /** The time is `start` at `startsAt` by the monotonic clock, and may be read from then on. */
  readonly start: number;
  readonly startsAt: number;
}

export async function readEpoch(home: KeyValueStore) {
  const [stored] = await home.get([CLOCK_KEY]);
  return stored && { stored, record: deserialize<EpochRecord>(stored) };
}

/** For a cluster in which no server is running: its time will go on from above this. */
export async function raiseCeiling(home: KeyValueStore, least: number): Promise<void> {
  for (let isRaised = false; !isRaised;) {
    const { stored = null, record } = (await readEpoch(home)) ?? {};
    const ceiling = Math.max(record?.ceiling ?? 0, least);
    const raised = serialize({ epoch: 0, headroom: 0, ...record, ceiling } satisfies EpochRecord);
    const conditions = [{ key: CLOCK_KEY, value: stored }];
    isRaised = await home.write({ conditions, changes: [[CLOCK_KEY, raised]] });
  }
}

export class Reign implements TimeSource {
  readonly epoch: number;
  readonly startsAt: number;
  readonly drift = SLEW;
  beat = 0;
  ceiling = 0;
  syncedAt: number;
  #time: number;
  #rate = 1;
  #stored: Uint8Array | null;

  constructor(
    private readonly home: KeyValueStore,
    private readonly timepiece: Timepiece,
    private readonly accession: Accession,
  ) {
    ({ epoch: this.epoch, start: this.#time, stored: this.#stored } = accession);
    this.syncedAt = this.startsAt = accession.startsAt;
  }

  at(moment: number): Interval {
    const time = Math.floor(this.#exactlyAt(moment));
    return { earliest: time, latest: time };
  }

  /** Starts a new beat and steers towards the wall clock. Returns how far ahead that is. */
  advance(): number {
    const wall = this.timepiece.wall();
    const moment = this.timepiece.monotonic();
    if (moment < this.startsAt) return 0;
    [this.#time, this.syncedAt] = [this.#exactlyAt(moment), moment];
    const lag = wall - this.#time;
    this.#rate = Math.abs(lag) > MILLISECOND ? 1 + Math.sign(lag) * SLEW : 1;
    this.beat++;
    return lag;
  }

  get isDueToRaise(): boolean {
    return this.ceiling - this.#now() < HEADROOM - RAISE_EVERY;
  }

  /** Returns false if another has taken the epoch. The first call is what claims it. */
  async raise(): Promise<boolean> {
    if (await this.#write(this.#now() + HEADROOM, this.accession.root)) return true;
    if (this.ceiling === 0) return false;
    // A write that was reported as failed may have been applied.
    const found = await readEpoch(this.home);
    if (found?.record.epoch !== this.epoch) return false;
    this.#stored = found.stored;
    return this.raise();
  }

  /** For a root that takes no more readings: lowers the ceiling to what others were `told`. */
  async abdicate(told: number): Promise<void> {
    await this.#write(Math.max(this.#now(), told), undefined);
  }

  #exactlyAt(moment: number): number {
    return this.#time + (moment - this.syncedAt) * this.#rate;
  }

  #now(): number {
    return this.at(this.timepiece.monotonic()).latest;
  }

  async #write(wanted: number, root: string | undefined): Promise<boolean> {
    const ceiling = Math.max(wanted, this.accession.start);
    const headroom = Math.max(ceiling - this.#now(), 0);
    const stored = serialize({ epoch: this.epoch, root, ceiling, headroom } satisfies EpochRecord);
    const isWritten = await this.home.write({
      conditions: [{ key: CLOCK_KEY, value: this.#stored }],
      changes: [[CLOCK_KEY, stored]],
    });
    if (isWritten) [this.#stored, this.ceiling] = [stored, ceiling];
    return isWritten;
  }
}
