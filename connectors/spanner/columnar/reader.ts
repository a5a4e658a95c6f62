/** Kernel SQL for the rows of a columnar copy, with later changes laid over them. */
import type { ColumnDefinition, TableDefinition } from '../../../catalog/schema/objects.ts';
import type { Entry, Key, KeyValueReader } from '../../../catalog/store/key-value.ts';
import { BOOL, isNested } from '../../../catalog/types.ts';
import { decodeRows } from '../../../catalog/values/row-codec.ts';
import type { Batch } from '../../../catalog/values/value.ts';
import type { SomeFields } from '../../../engine/plan/nodes.ts';
import type {
  KernelQuery,
  TaskContext,
  WorkerConnector,
} from '../../../engine/worker-connector.ts';
import { nth } from '../../../engine/plan/build.ts';
import { fieldList, toComparable } from '../../../engine/sql/print/kernel-values.ts';
import type { SegmentSplit } from '../../segments/reading.ts';
import type { Piece } from '../../segments/segment.ts';
import { rowOrder } from '../keys.ts';
import { readChange, readOrder } from '../reads.ts';
import { isOneKey } from './backlog.ts';
import { keyOf, signOf, unsigned } from './layout.ts';
import { COLUMNAR, type CopySplit } from './protocol.ts';

type Columns = readonly (ColumnDefinition & { readonly wanted?: SomeFields })[];

export interface Sources {
  readonly store: KeyValueReader;
  readonly segments: WorkerConnector<Pick<TableDefinition, 'columns'>, SegmentSplit>;
}

const fieldsOf = (columns: Columns) => columns.map((_, place) => `own.f${place}`);

export async function* decoded(columns: Columns, pages: AsyncIterable<readonly Entry[]>) {
  for await (const entries of pages) {
    if (entries.length === 0) continue;
    yield decodeRows(
      columns,
      entries.map(({ value }) => value),
    );
  }
}

export class CopyReader {
  readonly #key: Columns;

  constructor(
    private readonly table: TableDefinition,
    private readonly split: CopySplit,
    private readonly sources: Sources,
    private readonly task: TaskContext,
  ) {
    this.#key = keyOf(table);
  }

  /** The split's rows from the table itself. */
  fromRows(columns: Columns): Promise<KernelQuery> {
    const pages = readOrder(this.sources.store, rowOrder(this.table), this.split.view);
    return this.#load(columns, decoded(columns, pages));
  }

  /**
   * The same from the copy, among others that fail the scan's filters. A row stands unless a later
   * delta retracts its key, or the overlay has it. The oldest delta has nearly all the rows, and its
   * join need not compare ages.
   */
  async fromCopy(wanted: Columns): Promise<KernelQuery> {
    const { deltas, changed, removes } = this.split;
    const isJoined = removes || deltas.some(({ retractions }) => retractions.length > 0);
    const extra = this.#key.filter(({ id }) => isJoined && !wanted.some((each) => each.id === id));
    const columns = [...wanted, ...extra];
    const aged = (rows: KernelQuery, age: number) => `SELECT *, ${age} AS age FROM (${rows})`;
    const added: KernelQuery[] = [];
    const gone: { age: number; keys: KernelQuery }[] = [];
    for (const [age, { rows, retractions }] of deltas.entries()) {
      if (age === 0 || rows.length > 0) added.push(aged(await this.#stored(columns, rows), age));
      if (retractions.length > 0)
        gone.push({ age, keys: aged(await this.#stored(this.#key, retractions), age) });
    }

    const keyFields = this.#key.map(
      ({ id }) => `own.f${columns.findIndex((each) => each.id === id)}`,
    );
    const list = fieldList(fieldsOf(wanted));
    const parts: KernelQuery[] = [];
    if (changed.length > 0) {
      const overlay = await this.#load([...columns, { type: BOOL }], this.#overlay(columns));
      const keys = `SELECT ${fieldList(keyFields)} FROM (${overlay}) AS own`;
      if (removes) gone.push({ age: deltas.length, keys: aged(keys, deltas.length) });
      parts.push(`SELECT ${list} FROM (${overlay}) AS own WHERE own.f${columns.length}`);
    }

    const sameKey = this.#key.map(({ type }, place) => {
      const sides = [nth(keyFields, place), `gone.f${place}`].map((sql) => toComparable(type, sql));
      return sides.join(isNested(type) ? ' IS NOT DISTINCT FROM ' : ' = ');
    });
    const standing = (rows: readonly KernelQuery[], oldest: number, conditions: string[]) => {
      if (rows.length === 0) return [];
      const later = gone.filter(({ age }) => age > oldest).map(({ keys }) => keys);
      const join = `ANTI JOIN (${later.join(' UNION ALL ')}) AS gone ON ${conditions.join(' AND ')}`;
      return [
        `SELECT ${list} FROM (${rows.join(' UNION ALL ')}) AS own ${later.length > 0 ? join : ''}`,
      ];
    };
    const all = [
      ...standing(added.slice(0, 1), 0, sameKey),
      ...standing(added.slice(1), 1, [...sameKey, 'gone.age > own.age']),
      ...parts,
    ];
    return all.join(' UNION ALL ') || this.#stored(wanted, []);
  }

  async #stored(columns: Columns, pieces: readonly Piece[]): Promise<KernelQuery> {
    const signed = columns.filter(({ id }) => this.split.signed.includes(id));
    const stored = [...columns.map(unsigned), ...signed.map(signOf)];
    const table = { connector: COLUMNAR, name: this.table.name, fields: stored };
    const rows = await this.sources.segments.read(
      {
        table: { ...table, handle: { columns: stored } },
        fields: stored.map((_, place) => place),
        wanted: Object.fromEntries(columns.map(({ wanted }, place) => [place, wanted])),
        filters: [],
      },
      [[{ kind: 'stored', pieces }]],
      this.task,
    );
    if (signed.length === 0) return rows;
    const values = fieldsOf(columns).map((sql, place) => {
      const sign = signed.indexOf(nth(columns, place));
      return sign < 0
        ? sql
        : `CASE WHEN own.f${columns.length + sign} THEN -${sql} ELSE ${sql} END`;
    });
    return `SELECT ${fieldList(values)} FROM (${rows}) AS own`;
  }

  /**
   * The rows that were written since the copy, and those that were deleted. One more column tells
   * the former. A key that was simply written again costs one seek.
   */
  async *#overlay(columns: Columns): AsyncGenerator<Batch> {
    const { view, changed, since, removes } = this.split;
    const written = new Set<Key>();
    const read = (ranges: typeof changed, rows: 'added' | 'removed') =>
      readChange(this.sources.store, rowOrder(this.table), { ...view, ranges }, { rows, since });
    async function* noting(pages: AsyncIterable<Entry[]>) {
      for await (const page of pages) {
        if (removes) for (const { key } of page) written.add(key);
        yield page;
      }
    }
    async function* deleted() {
      const rest = changed.filter((range) => !(written.has(range.start) && isOneKey(range)));
      for await (const page of read(rest, 'removed'))
        yield page.filter(({ key }) => !written.has(key));
    }
    async function* marked(pages: AsyncIterable<Entry[]>, stands: boolean) {
      for await (const { rowCount, columns: values } of decoded(columns, pages))
        yield { rowCount, columns: [...values, new Array<boolean>(rowCount).fill(stands)] };
    }
    yield* marked(noting(read(changed, 'added')), true);
    if (removes) yield* marked(deleted(), false);
  }

  #load(columns: readonly Pick<ColumnDefinition, 'type'>[], batches: AsyncIterable<Batch>) {
    const { task } = this;
    async function* counted() {
      for await (const batch of batches) {
        task.countScanned(batch.rowCount);
        yield batch;
      }
    }
    return task.load(
      columns.map(({ type }) => type),
      counted(),
    );
  }
}
