/**
 * Expiry and the compaction query. They change the table's rows, so each is a commit like any other,
 * which views follow: it takes some segments back whole, and adds what is left of them.
 */
import { INT8 } from '../../catalog/types.ts';
import type { ConnectorContext } from '../../engine/connector.ts';
import { FALSE, filter, Ids, not, reference, TRUE } from '../../engine/plan/build.ts';
import type { Expr, Plan } from '../../engine/plan/nodes.ts';
import { columnsOf, substitute } from '../../engine/plan/traverse.ts';
import { inZone } from '../../engine/views/definitions.ts';
import { countFor, withOwnIds } from '../../engine/views/shape.ts';
import { type Delta, rowsIn } from '../segments/deltas.ts';
import type { SegmentLayer } from '../segments/layer.ts';
import { RETRACTIONS_MARK } from '../segments/manifest.ts';
import { scanOfReading } from '../segments/merge-plans.ts';
import type { Subject } from '../segments/merger.ts';
import { coverTest } from '../segments/pruning.ts';
import { whole } from '../segments/reading.ts';
import { blocksOf, prunedPieces, type SegmentScan } from '../segments/scan.ts';
import { blockRows, newStem, writerSnapshot, type WrittenSegment } from '../segments/segment.ts';
import { shortlisted } from './access.ts';
import { type Bundle, byPartition } from './bundles.ts';
import { RESOLVING } from './compaction.ts';
import { bindCompaction, bindCondition, OPTIONS_ZONE } from './expressions.ts';
import { asReduced, isReduced, writeFrom } from './merging.ts';
import { overPartitions } from './partitions.ts';
import { exposedSegments, retractionsIn } from './retractions.ts';

/** Unasked, rows are written again to be rid of this share of them, or else once they are this old. */
const MIN_DUE_SHARE = 1 / 8;
const PATIENCE_MICROS = 3_600_000_000;

/** One round in the background writes no more often than this, so that its commit is not far off. */
const MAX_BACKGROUND_STEPS = 32;

/** Some segments, and what takes their place. */
interface Step {
  readonly segments: Bundle;
  readonly write?: () => Promise<Bundle>;
}

export class Aging {
  constructor(
    private readonly layer: SegmentLayer,
    private readonly subject: Subject,
    private readonly context: ConnectorContext,
    private readonly isAsked: boolean,
  ) {}

  /** Says whether anything changed. */
  async expire(): Promise<boolean> {
    const { table } = this.subject;
    if (!table.options?.expireWhen) return false;
    const condition = bindCondition(table.options.expireWhen, table, this.context);
    const roots = await this.#roots();
    const steps: Step[] = [];
    let writes = 0;
    for (const written of shortlisted(roots, this.#scanFor(condition)).segments) {
      const segments = [written];
      const count = await this.#count(segments, condition);
      if (count === written.segment.rows) steps.push({ segments });
      else if (this.#isDue(count, segments, segments) && this.#hasRoom(writes++)) {
        const write = async () => {
          const rest = await this.#writeRest(segments, condition);
          return isReduced(written, table) ? asReduced(rest, table) : rest;
        };
        steps.push({ segments, write });
      }
    }
    return this.#take(steps, roots);
  }

  /** Puts each partition that has new rows for it through the compaction query. */
  async reduce(): Promise<boolean> {
    const { table, arrangement } = this.subject;
    const { compactWith, compactWhen } = table.options ?? {};
    if (!compactWith) return false;
    const condition = compactWhen ? bindCondition(compactWhen, table, this.context) : TRUE;
    const roots = await this.#roots();
    const scan = this.#scanFor(condition);
    const filed = shortlisted(roots, scan).segments.filter(
      (written) => !written.segment.held && prunedPieces([written], scan).length > 0,
    );
    const steps: Step[] = [];
    for (const [partition, segments] of byPartition(filed, arrangement)) {
      if ((arrangement.partitionKeys && partition === '') || !this.#hasRoom(steps.length)) continue;
      const fresh = segments.filter((written) => !isReduced(written, table));
      if (!this.#isDue(await this.#count(fresh, condition), segments, fresh)) continue;
      const write = async () => {
        const rowsOf = (ids: Ids) => this.#rowsWhere(segments, condition, ids);
        const query = bindCompaction(compactWith, table, rowsOf, this.context);
        const reduced = await writeFrom(query, segments, this.subject, {}, this.context);
        return [...asReduced(reduced, table), ...(await this.#writeRest(segments, condition))];
      };
      steps.push({ segments, write });
    }
    return this.#take(steps, roots);
  }

  async #roots(): Promise<readonly Delta[]> {
    return (await this.layer.manifestOf(this.subject.table, this.context)).table.roots;
  }

  #hasRoom(writes: number): boolean {
    return this.isAsked || writes < MAX_BACKGROUND_STEPS;
  }

  #isDue(count: number, rewritten: Bundle, sources: Bundle): boolean {
    const isOld = ({ segment }: WrittenSegment) =>
      (writerSnapshot(segment.name) ?? 0) < this.context.txn.snapshot - PATIENCE_MICROS;
    if (count === 0) return false;
    return this.isAsked || count >= MIN_DUE_SHARE * rowsIn(rewritten) || sources.some(isOld);
  }

  #scanFor(condition: Expr): SegmentScan {
    const { arrangement } = this.subject;
    const scan = { columns: arrangement.columns, fields: [], filters: [condition] };
    return overPartitions(scan, arrangement, inZone(OPTIONS_ZONE, this.context));
  }

  #rowsWhere(segments: Bundle, condition: Expr, ids: Ids): Plan {
    const rows = scanOfReading(this.subject.arrangement, whole(segments), ids);
    const fields = new Map(columnsOf(rows).map((column, field) => [field, reference(column)]));
    return filter(rows, [withOwnIds(substitute(condition, fields), ids)]);
  }

  /** How many rows pass. Zone maps answer where they can. */
  async #count(segments: Bundle, condition: Expr): Promise<number> {
    const scan = this.#scanFor(condition);
    const covers = coverTest(condition, scan.columns);
    const isCovered = (written: WrittenSegment) =>
      blocksOf(written).every((block) =>
        covers(written.zoneMaps, block, blockRows(written.segment, block)),
      );
    const possible = segments.filter((written) => prunedPieces([written], scan).length > 0);
    const uncertain = possible.filter((written) => !isCovered(written));
    let count = rowsIn(possible) - rowsIn(uncertain);
    if (uncertain.length === 0) return count;
    const ids = new Ids();
    const input = this.#rowsWhere(uncertain, condition, ids);
    const aggregates = [{ ...countFor({ args: [] }), column: ids.column('count', INT8) }];
    const plan: Plan = { kind: 'aggregate', input, keys: [], aggregates };
    const rows = await this.context.query(plan, ids, OPTIONS_ZONE);
    await rows.forEachBatch(({ columns }) => void (count += Number(columns[0]?.[0])));
    return count;
  }

  /** The rows for which the condition is false or NULL. */
  async #writeRest(segments: Bundle, condition: Expr): Promise<Bundle> {
    if (condition === TRUE) return [];
    const fails = not({ kind: 'coalesce', type: condition.type, args: [condition, FALSE] });
    const ids = new Ids();
    const query = { plan: this.#rowsWhere(segments, fails, ids), ids };
    return writeFrom(query, segments, this.subject, {}, this.context);
  }

  /**
   * No row may be taken back twice. So a segment waits until the retractions that may touch it are
   * worked in, and the commit fails if another has made any meanwhile.
   */
  async #take(due: readonly Step[], roots: readonly Delta[]): Promise<boolean> {
    if (due.length === 0) return false;
    const { layer, subject, context } = this;
    const { txn, catalog } = context;
    const { retractions } = retractionsIn(roots);
    const isClear = ({ segments }: Step) =>
      exposedSegments({ segments, retractions }, subject.arrangement.columns).length === 0;
    if (!due.every(isClear) && !this.isAsked) return layer.merger.tend(subject, RESOLVING, context);
    const holders = new Map(roots.flatMap((delta) => delta.segments.map((each) => [each, delta])));
    const holdersOf = ({ segments }: Step) => segments.flatMap((each) => holders.get(each) ?? []);
    const isFree = ({ name }: Delta) => this.isAsked || layer.merger.isFree(name, txn);
    const steps = due.filter((step) => isClear(step) && holdersOf(step).every(isFree));
    if (steps.length === 0) return false;
    const claimed = [...new Set(steps.flatMap(holdersOf))];
    for (const { name } of claimed) {
      if (this.isAsked) await layer.merger.take(name, context);
      else layer.merger.hold(name, txn);
    }
    const { id, storage } = subject.table;
    catalog.use(id);
    layer.manifests.claimDeltas(storage, claimed, txn);
    layer.manifests.dependOnMark(storage, RETRACTIONS_MARK, txn);
    const segments: WrittenSegment[] = [];
    for (const { write } of steps) segments.push(...((await write?.()) ?? []));
    const name = newStem(txn.snapshot);
    const gone = steps.flatMap((step) => step.segments);
    layer.publish(storage, { name, order: name, segments, retractions: gone }, txn, claimed);
    return true;
  }
}
