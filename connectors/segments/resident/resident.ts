/** What is in memory of one segment: some of its columns, and the means to find a key's rows. */
import type { ColumnDefinition, TableDefinition } from '../../../catalog/schema/objects.ts';
import { INT4 } from '../../../catalog/types.ts';
import type { Integers, Vector } from '../../../engine/column-seeker.ts';
import { KeyHash } from '../../../engine/exec/hashing/key-hash.ts';
import {
  type PackedColumn,
  packedBytes,
  packIntegers,
  vectorOf,
} from '../../../engine/exec/vectors/packed-columns.ts';
import { fixedWidth } from '../../../engine/exec/vectors/read-column.ts';
import { nth } from '../../../engine/plan/build.ts';
import type { FitingTree } from '../fiting/tree.ts';
import { unpack } from '../held.ts';
import type { Segment } from '../segment.ts';
import { binarySearch, fittedSearch, type KeySearch } from './key-search.ts';
import { PointIndex } from './point-index.ts';

type Columns = readonly ColumnDefinition[];

/** What queries ask of each segment of a table. */
export interface Need {
  readonly table: TableDefinition;
  /** The first column of `order`, if there is one, is among them. */
  readonly columns: Columns;
  readonly order: Columns;
  /** Tells this order from any other that the table has had. */
  readonly orderName: string;
}

/** What the objects around a column's arrays take, and those of a value that is not packed. */
const COLUMN_BYTES = 512;
const VALUE_BYTES = 40;

/** A guess at a packed value of varying length. */
const CODED_BYTES = 8;

interface Order {
  /** The row at each place, unless the segment lies in this order. */
  readonly rows?: Integers;
  /** By the column's place in the order. */
  readonly searches: KeySearch[];
}

export class Resident {
  bytes = 0;
  usedAt = performance.now();
  /** How many transactions and loads are waiting to make use of it. */
  pins = 0;
  /** After a load that failed or did not fit, there is no other before this time. */
  notBefore = 0;
  /** The index whose tree was last asked for, and when to ask again if that gave none. */
  asked: { readonly index: number; readonly until: number } | undefined;
  #fitted: { readonly column: number; readonly tree: FitingTree } | undefined;
  readonly #columns = new Map<number, Vector>();
  readonly #orders = new Map<string, Order>();
  readonly #hashes = new Map<number, KeyHash>();
  /** By the order's name. An entry is empty where the key is no integer, or there was no room. */
  readonly #points = new Map<string, PointIndex | undefined>();
  /** The last need that it was found to meet. Nothing is taken out of it, so it still does. */
  #ready: Need | undefined;

  constructor(
    readonly storage: number,
    readonly segment: Segment,
  ) {}

  has(need: Need): boolean {
    if (this.#ready === need) return true;
    const { columns, sortBy } = this.lacks(need);
    const [key] = need.order;
    const lacksHash = key && this.isHashed(key) && !this.#hashes.has(key.id);
    if (columns.length > 0 || sortBy.length > 0 || lacksHash) return false;
    if (this.#lacksPointIndex(need)) return false;
    this.#ready = need;
    return true;
  }

  /** The columns to be loaded, and those that row numbers must be sorted by. */
  lacks({ columns, order, orderName }: Need): Record<'columns' | 'sortBy', Columns> {
    const { held, sortedBy = [], partition = [] } = this.segment;
    const stored = order.filter((column) => this.#stores(column));
    const liesSo = stored.every(({ id }, place) => sortedBy[partition.length + place] === id);
    return {
      columns: columns.filter((column) => this.#stores(column) && !this.#columns.has(column.id)),
      sortBy: held || liesSo || this.#orders.has(orderName) ? [] : stored,
    };
  }

  /** About how many more bytes it would take to meet the need. */
  estimate(need: Need): number {
    const { columns, sortBy } = this.lacks(need);
    const types = [...columns.map(({ type }) => type), ...(sortBy.length > 0 ? [INT4] : [])];
    return types.reduce((sum, type) => {
      const width = Math.min(fixedWidth(type) ?? CODED_BYTES, CODED_BYTES);
      return sum + COLUMN_BYTES + this.segment.rows * width;
    }, 0);
  }

  /** A column that was added later has one value in all rows. */
  vectorOf({ id, missing = null }: ColumnDefinition): Vector {
    return this.#columns.get(id) ?? { at: () => missing };
  }

  isHashed(key: ColumnDefinition): boolean {
    return this.segment.held !== undefined && this.#stores(key);
  }

  hashOf({ id }: ColumnDefinition): KeyHash | undefined {
    return this.#hashes.get(id);
  }

  pointIndexOf({ orderName }: Need): PointIndex | undefined {
    return this.#points.get(orderName);
  }

  /** A line for each of its hash tables. */
  describeHashes(): string[] {
    return [...this.#hashes.values(), ...this.#points.values()].flatMap((index) =>
      index ? `${index.table.describe()}, ${index.bytes} bytes` : [],
    );
  }

  rowsInOrder({ orderName }: Need): Integers | undefined {
    return this.#orders.get(orderName)?.rows;
  }

  searchOf(need: Need, place: number): KeySearch {
    const column = nth(need.order, place);
    if (!this.#columns.has(column.id)) return binarySearch(column.type, this.vectorOf(column));
    let order = this.#orders.get(need.orderName);
    if (!order) this.#orders.set(need.orderName, (order = { searches: [] }));
    const known = order.searches[place];
    if (known) return known;
    const plain = binarySearch(column.type, this.vectorOf(column), order.rows);
    const tree = place === 0 && this.#fitted?.column === column.id && this.#fitted.tree;
    return (order.searches[place] = tree ? fittedSearch(tree, plain) : plain);
  }

  /** From now on, an order that begins with this column is searched by the tree. */
  fit({ id }: ColumnDefinition, tree: FitingTree): void {
    this.bytes += tree.bytes - (this.#fitted?.tree.bytes ?? 0);
    this.#fitted = { column: id, tree };
    for (const { searches } of this.#orders.values()) searches.length = 0;
  }

  /** Takes what a worker has read for `lacks`. */
  adopt(need: Need, columns: Columns, packed: readonly PackedColumn[]): void {
    columns.forEach((column, place) => this.#keepPacked(column, nth(packed, place)));
    const rows = packed[columns.length];
    if (rows?.form !== 'integers') return;
    this.#orders.set(need.orderName, { rows: rows.data, searches: [] });
    this.bytes += packedBytes(rows);
  }

  /** For a file that has all else that the need asks for. */
  addPointIndex(need: Need, makeRoom: (bytes: number) => boolean): void {
    if (!this.#lacksPointIndex(need)) return;
    const { integers, nulls } = this.vectorOf(nth(need.order, 0));
    const index = integers && new PointIndex(integers, nulls, this.rowsInOrder(need));
    const kept = index && makeRoom(index.bytes) ? index : undefined;
    this.#points.set(need.orderName, kept);
    this.bytes += kept?.bytes ?? 0;
  }

  /** For a held segment. */
  unpack(need: Need): void {
    const { segment } = this;
    const { columns } = this.lacks(need);
    unpack(segment, columns).columns.forEach((values, place) => {
      const column = nth(columns, place);
      const packed = packIntegers(column.type, values);
      if (packed) return this.#keepPacked(column, packed);
      const bytes = segment.rows * VALUE_BYTES + segment.bytes / segment.columns.length;
      this.#keep(column, { at: (row) => values[row] ?? null }, Math.ceil(bytes));
    });
    const key = nth(need.order, 0);
    if (!this.isHashed(key) || this.#hashes.has(key.id)) return;
    const hash = new KeyHash(this.vectorOf(key), segment.rows);
    this.#hashes.set(key.id, hash);
    this.bytes += hash.bytes;
  }

  /** Whether it holds a column or an index that the table has lost. */
  isOutdatedBy({ columns, options }: TableDefinition): boolean {
    if (this.#points.size > 0 && !options?.pointIndex) return true;
    return [...this.#columns.keys()].some((id) => !columns.some((column) => column.id === id));
  }

  #lacksPointIndex({ table, order, orderName }: Need): boolean {
    const isWanted = table.options?.pointIndex === true && order.length > 0 && !this.segment.held;
    return isWanted && !this.#points.has(orderName);
  }

  #stores({ id }: ColumnDefinition): boolean {
    return this.segment.columns.includes(id);
  }

  #keepPacked(column: ColumnDefinition, packed: PackedColumn): void {
    this.#keep(column, vectorOf(column.type, packed), packedBytes(packed));
  }

  #keep({ id }: ColumnDefinition, vector: Vector, bytes: number): void {
    this.#columns.set(id, vector);
    this.bytes += COLUMN_BYTES + bytes;
  }
}
