/** Decides whether a scan of a Spanner table reads its rows or its columnar copy, and plans the latter. */
import { SqlError } from '../../../catalog/errors.ts';
import type { ObjectId, TableDefinition } from '../../../catalog/schema/objects.ts';
import type { KeyRange, KeyValueReader } from '../../../catalog/store/key-value.ts';
import type { RangeView, Timestamp, Transaction } from '../../../catalog/txn/transaction.ts';
import { readKeys, readView } from '../../../catalog/txn/versions.ts';
import type {
  ConnectorContext,
  ScanPlan,
  ScanRequest,
  ScanStatistics,
} from '../../../engine/connector.ts';
import type { TableKind } from '../../../engine/table-kind.ts';
import { lockScanned } from '../../../engine/locking.ts';
import { nth } from '../../../engine/plan/build.ts';
import { LATEST } from '../../../engine/plan/nodes.ts';
import { referencesOf } from '../../../engine/plan/traverse.ts';
import { addedBy } from '../../segments/deltas.ts';
import type { SegmentLayer } from '../../segments/layer.ts';
import { planSelection } from '../../segments/scan.ts';
import { orderedSeeks } from '../ordering.ts';
import { areWholeKeys, covers, type Seeks, seeksFor } from '../seeks.ts';
import type { Backlogs } from './backlog.ts';
import type { Demand } from './demand.ts';
import { copyIn, fits, isCopied, keyOf } from './layout.ts';
import type { CopySplit } from './protocol.ts';
import { type CopySelection, selectFromCopy } from './selection.ts';

/** Fewer rows than this are read in the time that it takes to open a copy's files. */
const MIN_SCANNED_ROWS = 512;

/** Up to here a scan through an index locks and reads only the rows it finds, which a copy cannot. */
const MAX_INDEXED_ROWS = 32_768;

/** Scans of less of a table than this are no reason to copy it. */
const MIN_WANTING_SHARE = 1 / 32;

type Request = ScanRequest<TableDefinition>;

export type RowKind<Split> = TableKind<Split> &
  Required<Pick<TableKind<Split>, 'describeScan' | 'filterSupport'>>;

export interface CopyParts {
  readonly store: KeyValueReader;
  readonly layer: SegmentLayer;
  readonly backlogs: Backlogs;
  /** The least size of a table that is copied unasked. */
  readonly minRows: number;
  demandOf(table: TableDefinition): Demand;
  /** Has the table tended soon. */
  wake(table: ObjectId): void;
}

/** What the scan would seek among the rows, unless it is one that no copy serves. */
function seeksOf(request: Request) {
  const { table, fields, filters } = request;
  const used = [...fields, ...filters.flatMap((filter) => [...referencesOf(filter)])];
  const columns = [
    ...keyOf(table.handle),
    ...used.map((field) => nth(table.handle.columns, field)),
  ];
  if (table.version?.change || !columns.every(isCopied)) return undefined;
  const seeks = seeksFor(table, filters, fields);
  return areWholeKeys(seeks.rows) || orderedSeeks(request, seeks) ? undefined : seeks;
}

/** A covering index never gives up, and a writer must conflict only with changes to what it read. */
function keepsToIndex(
  { table, fields }: Request,
  { index }: { readonly index?: Seeks },
  { rows }: ScanStatistics,
  { readsLatest }: ConnectorContext,
): boolean {
  return !!index && (rows <= MAX_INDEXED_ROWS || (readsLatest && covers(index, table, fields)));
}

function isCheaper({ cost }: CopySelection, { rows, rowCost }: ScanStatistics): boolean {
  return cost < rows * rowCost;
}

export class CopyScans<Split> {
  constructor(
    private readonly rows: RowKind<Split>,
    private readonly parts: CopyParts,
  ) {}

  async describe(request: Request, context: ConnectorContext): Promise<ScanStatistics> {
    const statistics = await this.rows.describeScan(request, context);
    const seeks = this.#isWide(statistics) && seeksOf(request);
    if (!seeks || keepsToIndex(request, seeks, statistics, context)) return statistics;
    const selection = await this.#select(request, seeks.rows.ranges, context);
    if (!selection || !isCheaper(selection, statistics)) return statistics;
    const rows = Math.min(statistics.rows, selection.rows + selection.changedRows);
    const rowCost = selection.cost / Math.max(rows, 1);
    return {
      ...statistics,
      rows,
      rowCost,
      isSerial: false,
      isIndivisible: true,
      hierarchy: undefined,
    };
  }

  /** Nothing, if the scan is to read the rows. */
  async plan(
    request: Request,
    context: ConnectorContext,
  ): Promise<ScanPlan<CopySplit> | undefined> {
    const { table } = request;
    const { txn } = context;
    const seeks = seeksOf(request);
    if (!seeks) return undefined;
    const statistics = await this.rows.describeScan(request, context);
    if (!this.#isWide(statistics) || keepsToIndex(request, seeks, statistics, context))
      return undefined;
    const sought = seeks.rows.ranges;
    await lockScanned(table, sought, context);
    const { snapshot } = txn;
    const selection = await this.#select(request, sought, context);
    // Another scan's lock may have moved the snapshot past the changes that were found.
    if (txn.snapshot !== snapshot) return this.plan(request, context);
    const isWaking = selection
      ? this.parts.demandOf(table.handle).noteServed()
      : await this.#noteMissed(request, statistics, context);
    if (isWaking) this.parts.wake(table.handle.id);
    if (!selection || !isCheaper(selection, statistics)) return undefined;
    const until = table.version?.until ?? LATEST;
    const view =
      until === LATEST
        ? txn.view(sought, { untracked: table.version !== undefined })
        : txn.viewAt(until, sought);
    return this.#planOf(request, selection, view, statistics.rows);
  }

  #isWide({ rows }: ScanStatistics): boolean {
    return rows >= Math.min(MIN_SCANNED_ROWS, this.parts.minRows);
  }

  async #select(request: Request, sought: readonly KeyRange[], { txn }: ConnectorContext) {
    const { handle: table, version: { until } = { until: LATEST } } = request.table;
    if (this.parts.demandOf(table).isDamaged) return undefined;
    const copy = await this.#copyAt(table, Math.min(until, txn.snapshot), txn);
    const backlog =
      copy && fits(copy, table) && (await this.parts.backlogs.since(table, copy, txn));
    if (!copy || !backlog) return undefined;
    return selectFromCopy(table, { copy, backlog }, { ...request, columns: table.columns }, sought);
  }

  /**
   * It is read behind the transaction's back. Any copy gives the same rows, so a refresh
   * must neither fail it nor keep its snapshot from moving.
   */
  async #copyAt({ storage }: TableDefinition, snapshot: Timestamp, txn: Transaction) {
    if (!txn.hold(snapshot)) return undefined;
    const { store, layer } = this.parts;
    try {
      const manifest = await layer.manifests.read(storage, {
        snapshot,
        get: (keys) => readKeys(store, keys, txn.viewAt(snapshot, [])),
        scan: (range) => readView(store, txn.viewAt(snapshot, [range])),
      });
      return copyIn(manifest);
    } catch (error) {
      if (error instanceof SqlError && error.is('dataCorrupted')) return undefined;
      throw error;
    }
  }

  /** A scan that locks is about to write, and is no sign of analytics. */
  async #noteMissed(request: Request, { rows }: ScanStatistics, context: ConnectorContext) {
    const { table, filters } = request;
    if (table.lock) return false;
    const whole = { table, fields: [], filters: [] };
    const size = filters.length > 0 ? (await this.rows.describeScan(whole, context)).rows : rows;
    if (size < this.parts.minRows || rows < MIN_WANTING_SHARE * size) return false;
    return this.parts.demandOf(table.handle).noteMissed(Math.min(1, rows / Math.max(size, 1)));
  }

  #planOf(request: Request, selection: CopySelection, view: RangeView, most: number) {
    const { table, filters } = request;
    const { copy, reading, rows, changedRows } = selection;
    const plain = reading.deltas.flatMap((delta) => delta.rows);
    const scan = { ...request, columns: table.handle.columns };
    const { summary, digits, affinities } = planSelection(
      { segments: addedBy(copy.deltas), plain },
      scan,
      1,
    );
    const retractions = reading.deltas.flatMap((delta) => delta.retractions);
    this.parts.layer.noteScannedBriefly([...plain, ...retractions]);
    const answers = this.rows.filterSupport(table, filters);
    const exact = filters.filter((_, place) => answers[place] === 'exact');
    const isOverlaid = reading.changed.length > 0;
    const overlay = `, and ${changedRows} changed ${changedRows === 1 ? 'row' : 'rows'}`;
    return {
      splits: [{ ...reading, view, exact }],
      estimatedRows: Math.min(most, rows + changedRows),
      // The zone maps say nothing of the rows that are laid over them.
      digits: isOverlaid ? undefined : digits,
      affinities,
      summary: `columnar copy: ${summary}${isOverlaid ? overlay : ''}`,
    };
  }
}
