/** Builds, refreshes, merges, checks and drops one table's columnar copy, in one transaction. */
import { abandonable } from '../../../catalog/signals.ts';
import { SqlError, sqlError } from '../../../catalog/errors.ts';
import type { TableDefinition } from '../../../catalog/schema/objects.ts';
import type { KeyRange } from '../../../catalog/store/key-value.ts';
import type { ConnectorContext } from '../../../engine/connector.ts';
import { verifyDelta } from '../../segments/checks.ts';
import { IN_BACKGROUND, ON_REQUEST } from '../../segments/compaction.ts';
import { addedBy, type Contents, retractedBy, rowsIn } from '../../segments/deltas.ts';
import type { SegmentLayer } from '../../segments/layer.ts';
import { type CallRequest, whole } from '../../segments/reading.ts';
import { newStem, SEGMENTS } from '../../segments/segment.ts';
import { sortedMerges } from '../../segments/sorted-merges.ts';
import { tableRange } from '../keys.ts';
import type { Backlog, Backlogs } from './backlog.ts';
import type { Demand } from './demand.ts';
import { arrangementOf, type Copy, copyIn, fits, originOf } from './layout.ts';
import { COLUMNAR, type CopyRequest } from './protocol.ts';
import { selectFromCopy } from './selection.ts';

/** Every scan opens each delta, and holds the keys of all retractions in a hash table. */
const LIMITS = { maxDeltas: 6, maxRetracted: 1 / 16 };
const BACKGROUND_MERGES = sortedMerges({ ...IN_BACKGROUND, ...LIMITS });
const REQUESTED_MERGES = sortedMerges({ ...ON_REQUEST, ...LIMITS });

/** A delta reads each row thrice and writes it twice, so past this share a new copy is cheaper. */
const MAX_REPLACED_SHARE = 1 / 3;

/** What those who write a table's copy claim, so that they do it one at a time. */
const CLAIM = 'copy';

const MICROS_PER_MS = 1000;

function isDamage(error: unknown): error is SqlError {
  return error instanceof SqlError && error.is('dataCorrupted');
}

/** A copy, and unless it is past saving, what it lacks. */
interface Standing {
  readonly copy?: Copy;
  readonly backlog?: Backlog;
}

export interface KeeperParts {
  readonly layer: SegmentLayer;
  readonly backlogs: Backlogs;
  /** Resolves once workers can read all of the ranges that transactions do. */
  readonly share: (ranges: readonly KeyRange[]) => Promise<void>;
}

/** It reads the rows at its snapshot, and that counts as no read, so no writer can fail it. */
export class CopyKeeper {
  readonly #layer: SegmentLayer;
  readonly #work: string;

  constructor(
    private readonly table: TableDefinition,
    private readonly demand: Demand,
    private readonly parts: KeeperParts,
    private readonly context: ConnectorContext,
  ) {
    this.#layer = parts.layer;
    this.#work = `${CLAIM} ${table.storage}`;
  }

  /** Does one piece of work, and says whether the table should be tended again. */
  async tend(): Promise<boolean> {
    const { table, demand, context } = this;
    const { txn } = context;
    const { merger, retention } = this.#layer;
    const standing = await this.#standing(demand.noteTended());
    const { copy, backlog } = standing;
    const alone = async (work: () => Promise<void>) => {
      if (!merger.isFree(this.#work, txn)) return false;
      merger.hold(this.#work, txn);
      await work();
      return true;
    };
    if (!copy || !backlog) {
      if (demand.isWanted) return alone(() => this.#write(standing));
      if (copy) return alone(() => this.#drop());
      demand.hasCopy ??= false;
      return false;
    }
    demand.noteUsable();
    const isBehind = backlog.oldest <= txn.snapshot;
    if (isBehind && demand.isAbandoned) return alone(() => this.#drop());
    const lagMs = (txn.snapshot - backlog.oldest) / MICROS_PER_MS;
    const isAltered = copy.definition !== table.version;
    const isDue = isAltered || (isBehind && demand.isRefreshDue(backlog.rows, lagMs));
    if (isDue && (await alone(() => this.#write(standing)))) return true;
    // A merge writes the columns of now, which the copy must first have recorded.
    if (isAltered) return false;
    await retention.release(table.storage, txn);
    const merged = merger.tend(this.#subject, BACKGROUND_MERGES, context);
    return (await this.#noticingDamage(merged)) || isBehind;
  }

  /** Brings the copy up to the snapshot. A table that has none gets one only if `creates`. */
  async compact(creates: boolean): Promise<void> {
    const { table, context } = this;
    const { merger } = this.#layer;
    const standing = await this.#standing(true);
    const { copy, backlog } = standing;
    if (!copy && !creates) return;
    if (creates) this.demand.noteServed();
    if (!backlog || backlog.oldest <= context.txn.snapshot || copy?.definition !== table.version) {
      await merger.take(this.#work, context);
      await this.#write(standing);
    }
    await merger.compact(this.#subject, REQUESTED_MERGES, context);
  }

  /** Reads every file again, and compares the rows that a scan of the copy gives with the table's. */
  async verify(): Promise<void> {
    const { table, context } = this;
    const { copy, backlog } = await this.#standing(false);
    if (!copy || !backlog) return;
    try {
      for (const delta of copy.deltas) await verifyDelta(delta, arrangementOf(table), context);
      const ranges = [tableRange(table)];
      const scan = { columns: table.columns, fields: [], filters: [] };
      const { reading } = selectFromCopy(table, { copy, backlog }, scan, ranges);
      const split = { ...reading, view: context.txn.view(ranges, { untracked: true }), exact: [] };
      const rows = await this.#call<number>({ kind: 'compare', table, split });
      if (rows > 0) throw sqlError('dataCorrupted', `${rows} rows are in only one of the two`);
    } catch (error) {
      if (!isDamage(error)) throw error;
      this.demand.isDamaged = true;
      const message = `the columnar copy of "${table.name}" does not match it: ${error.message}`;
      const hint = `The table's rows are unharmed. CALL compact('${table.name}') makes a new copy.`;
      throw sqlError('dataCorrupted', message, { hint });
    }
  }

  get #subject() {
    return { table: this.table, arrangement: arrangementOf(this.table) };
  }

  async #standing(checksFiles: boolean): Promise<Standing> {
    const { table, demand, context } = this;
    const copy = copyIn(await this.#layer.manifestOf(table, context));
    if (copy && checksFiles) {
      // A worker checks a file again only if it has been written to, and counting reads no column.
      const reading = whole([...addedBy(copy.deltas), ...retractedBy(copy.deltas)]);
      const request: CallRequest = { kind: 'count', reading, columns: [] };
      await this.#noticingDamage(context.workers.call(SEGMENTS, request, context.signal));
    }
    if (!copy || demand.isDamaged || !fits(copy, table)) return { copy };
    return { copy, backlog: await this.parts.backlogs.since(table, copy, context.txn) };
  }

  /** True if the work found the copy damaged. */
  #noticingDamage(work: Promise<unknown>): Promise<boolean> {
    return work.then(Boolean, (error: unknown) => {
      if (!isDamage(error)) throw error;
      return (this.demand.isDamaged = true);
    });
  }

  /** Adds a delta for the backlog, or else copies the whole table. */
  async #write({ copy, backlog }: Standing): Promise<void> {
    const { table, context } = this;
    const { txn } = context;
    const { storage } = table;
    const last = txn.snapshot;
    const stem = newStem(last);
    const size = copy ? rowsIn(addedBy(copy.deltas)) - rowsIn(retractedBy(copy.deltas)) : 0;
    const isAdded = copy && backlog && backlog.removed <= MAX_REPLACED_SHARE * size;
    this.#claim();
    if (!isAdded) await this.#removeDeltas();
    const view = txn.viewAt(last, isAdded ? backlog.ranges : [tableRange(table)]);
    const change = isAdded ? { since: copy.timestamp, removes: backlog.removed > 0 } : undefined;
    const contents = await this.#call<Contents>({ kind: 'write', table, stem, view, change });
    const first = change ? change.since + 1 : last;
    if (contents.segments.length + contents.retractions.length > 0)
      this.#layer.publish(storage, { name: stem, order: stem, first, last, ...contents }, txn);
    this.#layer.manifests.setOrigin(storage, originOf(table, last), txn);
    txn.onEnd((isCommitted) => {
      if (isCommitted && !isAdded) this.demand.noteBuilt();
    });
  }

  async #drop(): Promise<void> {
    const { txn } = this.context;
    this.#claim();
    await this.#removeDeltas();
    this.#layer.manifests.setOrigin(this.table.storage, undefined, txn);
    txn.onEnd((isCommitted) => {
      if (isCommitted) this.demand.noteDropped();
    });
  }

  #claim(): void {
    this.context.catalog.use(this.table.id);
    this.#layer.manifests.claim(this.table.storage, CLAIM, this.context.txn);
  }

  async #removeDeltas(): Promise<void> {
    const { table, context } = this;
    const { manifests } = this.#layer;
    const manifest = await this.#layer.manifestOf(table, context);
    manifests.claimDeltas(table.storage, manifest.table.roots, context.txn);
    manifests.remove(table.storage, [...manifest.deltas.values()], context.txn);
  }

  async #call<Reply>(request: CopyRequest): Promise<Reply> {
    const { view } = request.kind === 'write' ? request : request.split;
    await abandonable(this.parts.share(view.ranges), this.context.signal);
    const isShort = request.kind === 'write' && request.change !== undefined;
    return this.context.workers.call<Reply>(COLUMNAR, request, this.context.signal, isShort);
  }
}
