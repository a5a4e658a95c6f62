/** How a table's rows lie today, and what a query pays for that, by the real zone maps. */
import type { ColumnDefinition, TableDefinition } from '../../catalog/schema/objects.ts';
import type { Environment } from '../../engine/environment.ts';
import { and } from '../../engine/plan/build.ts';
import { referencesOf } from '../../engine/plan/traverse.ts';
import type { LayoutQuery } from '../../engine/table-kind.ts';
import { rowsIn } from '../segments/deltas.ts';
import { keyTestOf } from '../segments/layouts/keys.ts';
import type { Costs, Learned } from '../segments/layouts/layout.ts';
import { learnedIn, type Manifest } from '../segments/manifest.ts';
import { coverTest } from '../segments/pruning.ts';
import { blocksOf, pruneSegments, type SegmentScan } from '../segments/scan.ts';
import { type Arrangement, blockRows, rowsOf, type WrittenSegment } from '../segments/segment.ts';
import { type Bundle, byPartition, isArranged } from './bundles.ts';
import { arrangementOf } from './definition.ts';
import { overPartitions } from './partitions.ts';
import { netContents } from './retractions.ts';

/** A table counts as laid out while this share of its rows is. */
const MIN_ARRANGED_SHARE = 7 / 8;

/** A layout was learned from too few of the rows once they have grown or shrunk by this factor. */
const MAX_GROWTH = 2;

export class Standing {
  readonly segments: Bundle;
  readonly rows: number;
  readonly learned?: Learned;
  /** How many rows the partition of a typical row has. */
  readonly partitionRows: number;
  readonly #arrangement: Arrangement;
  readonly #partitions: readonly Bundle[];

  constructor(
    readonly table: TableDefinition,
    manifest: Manifest,
    private readonly environment: Environment,
  ) {
    const { segments, retractions } = netContents(manifest.table.roots);
    const arrangement = (this.#arrangement = arrangementOf(table, environment));
    this.segments = segments;
    this.rows = rowsIn(segments) - rowsIn(retractions);
    this.learned = learnedIn(manifest, arrangement.layoutKey);
    const order = arrangement.derived ?? [];
    this.#partitions = [...byPartition(segments, { ...arrangement, order }).values()];
    const squares = this.#partitions.reduce((sum, partition) => sum + rowsIn(partition) ** 2, 0);
    this.partitionRows = Math.ceil((this.rows * squares) / rowsIn(segments) ** 2);
  }

  /** Partitions see to it already. */
  readonly isFixed = ({ id }: ColumnDefinition): boolean =>
    this.#partitions.length > 1 &&
    (this.table.options?.partitionBy ?? []).some(({ key }) =>
      key.columns.some((column) => column.id === id),
    );

  get isLaidOut(): boolean {
    const arranged = this.segments.filter(({ segment }) => isArranged(segment, this.#arrangement));
    const filed = this.segments.filter(({ segment }) => !segment.held);
    return rowsIn(arranged) >= MIN_ARRANGED_SHARE * rowsIn(filed);
  }

  get isOutgrown(): boolean {
    const growth = this.partitionRows / (this.learned?.rows ?? this.partitionRows);
    return Math.max(growth, 1 / growth) > MAX_GROWTH;
  }

  /** In nanoseconds. The tail is read as one, so its segments cost only their rows. */
  timeOf({ filters, isAggregate }: LayoutQuery, costs: Costs): number {
    const covers = coverTest(and(filters), this.table.columns);
    const isCovered = ({ segment, zoneMaps }: WrittenSegment) =>
      blocksOf({ segment }).every((block) => covers(zoneMaps, block, blockRows(segment, block)));
    let time = 0;
    for (const { piece, ...written } of pruneSegments(this.segments, this.#scanOf(filters))) {
      if (isAggregate && isCovered(written)) continue;
      const runs = blocksOf(piece).filter((block, at, all) => all[at - 1] !== block - 1).length;
      time += rowsOf(piece) * costs.perRow;
      if (!piece.segment.held) time += runs * costs.perRun + costs.perSegment;
    }
    return time;
  }

  /** How many typical partitions the query would read, whatever the order inside them. */
  partitionsOf({ filters }: LayoutQuery): number {
    const { columns } = this.table;
    const isOnKeys = (field: number) => columns[field] && this.isFixed(columns[field]);
    const scan = this.#scanOf(filters.filter((each) => [...referencesOf(each)].every(isOnKeys)));
    const read = this.#partitions.filter((each) => pruneSegments(each, scan).length > 0);
    return (rowsIn(read.flat()) / rowsIn(this.segments)) * (this.rows / this.partitionRows);
  }

  #scanOf(filters: LayoutQuery['filters']): SegmentScan {
    const scan = { columns: this.table.columns, fields: [], filters };
    const keyTest = this.learned && keyTestOf(scan, this.#arrangement, this.learned);
    return { ...overPartitions(scan, this.#arrangement, this.environment), keyTest };
  }
}
