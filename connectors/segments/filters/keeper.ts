/**
 * Sees that each segment in a file has a filter for each index, and that no other filters stay. No
 * manifest lists them: one is named after its segment and its index, and a scan can do without it.
 */
import { SqlError, sqlError } from '../../../catalog/errors.ts';
import type {
  IndexDefinition,
  ObjectId,
  TableDefinition,
} from '../../../catalog/schema/objects.ts';
import type { ObjectStore } from '../../../catalog/store/objects.ts';
import type { ConnectorContext } from '../../../engine/connector.ts';
import type { SegmentReport } from '../../../engine/table-kind.ts';
import { addedBy, type Delta, type Forest } from '../deltas.ts';
import type { CallRequest } from '../reading.ts';
import { type Segment, SEGMENTS } from '../segment.ts';
import type { FilterIndex } from './filter-index.ts';
import { filterIndexesOf } from './methods.ts';
import { filterObject, ownersOf } from './paged-file.ts';
import { FilterShelf } from './shelf.ts';
import { FilterTrainer } from './trainer.ts';

/** One round in the background builds for this many segments, and then merges have their turn. */
const SEGMENTS_A_ROUND = 32;

/** While one is being synced, the next is sorted. */
const BUILDS_AT_ONCE = 2;

function filesOf(deltas: readonly Delta[]): Segment[] {
  return [...new Set(addedBy(deltas).flatMap(({ segment }) => (segment.held ? [] : segment)))];
}

export class FilterKeeper {
  readonly shelf: FilterShelf;
  readonly #trainer: FilterTrainer;
  /** The indexes for which a delta was last seen to lack nothing. */
  #complete = new WeakMap<Delta, TableDefinition['indexes']>();
  /** The tables that are being tended, and the indexes that have not been committed. */
  readonly #tended = new Set<ObjectId>();
  readonly #uncommitted = new Set<ObjectId>();

  constructor(objects: ObjectStore, wake: (table: ObjectId) => void) {
    const onLoss = ({ id }: TableDefinition) => {
      this.#complete = new WeakMap();
      wake(id);
    };
    this.shelf = new FilterShelf(objects, onLoss, ({ id }) => wake(id));
    this.#trainer = new FilterTrainer(this.shelf);
  }

  /** For an index that the transaction has made, or whose rows it has written anew. */
  async fill(
    table: TableDefinition,
    index: IndexDefinition,
    { roots }: Forest,
    context: ConnectorContext,
  ) {
    this.#uncommitted.add(index.id);
    context.txn.onEnd(() => void this.#uncommitted.delete(index.id));
    const indexes = filterIndexesOf(table, [index]);
    const waiting = filesOf(roots).reverse();
    const work = async () => {
      for (let segment; (segment = waiting.pop());) await this.#build(segment, indexes, context);
    };
    await Promise.all(Array.from({ length: BUILDS_AT_ONCE }, work)).finally(() =>
      waiting.splice(0),
    );
  }

  /** Builds some that are missing, trains one that is due, and says whether to look again. */
  async tend(table: TableDefinition, { roots }: Forest, context: ConnectorContext) {
    const indexes = filterIndexesOf(table);
    if (indexes.length === 0 || this.#tended.has(table.id)) return false;
    const complete = this.#complete;
    // A damaged segment gets none. A query that needs it will say why.
    const unlessDamaged = (error: unknown) => {
      if (error instanceof SqlError && error.is('dataCorrupted')) return false;
      throw error;
    };
    this.#tended.add(table.id);
    try {
      const doubtful = roots.filter((delta) => complete.get(delta) !== table.indexes);
      let built = 0;
      for (const segment of filesOf(doubtful)) {
        built += Number(await this.#build(segment, indexes, context).catch(unlessDamaged));
        if (built === SEGMENTS_A_ROUND) return true;
      }
      for (const delta of doubtful) complete.set(delta, table.indexes);
      const trained = this.#trainer.train(table, filesOf(roots), context, false);
      const hasTrained = await trained.catch((error: unknown) => !unlessDamaged(error));
      return built > 0 || hasTrained || complete !== this.#complete;
    } finally {
      this.#tended.delete(table.id);
    }
  }

  /** Trains each filter whose index has logged a miss since it last was. */
  async train(table: TableDefinition, { roots }: Forest, context: ConnectorContext) {
    await this.#trainer.train(table, filesOf(roots), context, true);
  }

  async verify(table: TableDefinition, { roots }: Forest): Promise<void> {
    for (const definition of table.indexes) {
      for (const index of filterIndexesOf(table, [definition])) {
        for (const object of filesOf(roots).map((segment) => filterObject(segment, index))) {
          const damage = await this.shelf.damageIn(table, object);
          if (damage === undefined) continue;
          const message = `file ${object.name} of index "${definition.name}" is damaged: ${damage}`;
          throw sqlError('dataCorrupted', message, {
            hint: 'No rows are lost. Queries do without it while it is built again.',
          });
        }
      }
    }
  }

  /** One for each filter, after the report of its segment. */
  async reports(table: TableDefinition, { roots }: Forest, own: readonly SegmentReport[]) {
    const reports: SegmentReport[] = [];
    for (const definition of table.indexes) {
      for (const index of filterIndexesOf(table, [definition])) {
        const files = new Map(filesOf(roots).map((segment) => [segment.name, segment]));
        for (const report of own) {
          const segment = report.isLive && !report.isRetraction && files.get(report.name);
          const bytes = segment && (await this.shelf.sizeOf(segment, index));
          if (!segment || !bytes) continue;
          const { name } = filterObject(segment, index);
          const structure = await this.shelf.describe(table, segment, index);
          reports.push({
            ...report,
            name,
            index: definition.name,
            indexId: index.id,
            bytes,
            structure,
          });
        }
      }
    }
    return reports;
  }

  /**
   * The filters among these objects whose segments or indexes are gone. The uncommitted indexes are
   * noted before the catalog is read, so a commit in between is seen by one or the other.
   */
  async garbageAmong(
    names: readonly string[],
    standingOf: (segment: string) => 'new' | 'kept' | 'gone',
    liveAmong: (found: readonly ObjectId[]) => Promise<Iterable<ObjectId>>,
  ): Promise<string[]> {
    const filters = [...new Set([...names, ...this.shelf.lost])].flatMap((name) => {
      const owners = ownersOf(name);
      return owners ? { name, index: owners.index, standing: standingOf(owners.segment) } : [];
    });
    if (filters.length === 0) return [];
    const found = filters.map(({ index }) => index);
    const live = new Set([...this.#uncommitted, ...(await liveAmong(found))]);
    const garbage = filters
      .filter(
        ({ standing, index }) => standing === 'gone' || (standing === 'kept' && !live.has(index)),
      )
      .map(({ name }) => name);
    this.shelf.forget(garbage);
    return garbage;
  }

  /** Says whether the segment lacked any. */
  async #build(segment: Segment, wanted: readonly FilterIndex[], context: ConnectorContext) {
    const indexes: FilterIndex[] = [];
    for (const index of wanted)
      if ((await this.shelf.sizeOf(segment, index)) === undefined) indexes.push(index);
    if (indexes.length === 0) return false;
    const request: CallRequest = { kind: 'filter', segment, indexes };
    const build = () => context.workers.call(SEGMENTS, request, context.signal);
    await this.shelf.replace(segment, indexes, build);
    return true;
  }
}
