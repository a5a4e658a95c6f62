/**
 * A worker's copies of held segments, in its kernel's memory. A query would pay more for loading
 * them than for scanning them, and more for a table each than for a filter on a shared one.
 */
import type { ColumnDefinition, TableDefinition } from '../../catalog/schema/objects.ts';
import { INT4 } from '../../catalog/types.ts';
import { nth } from '../../engine/plan/build.ts';
import { fieldList, kernelLiteral, kernelType } from '../../engine/sql/print/kernel-values.ts';
import type { KernelQuery, TaskContext } from '../../engine/worker-connector.ts';
import { unpack } from './held.ts';
import { type Segment, storedName } from './segment.ts';

type Columns = readonly ColumnDefinition[];

/** Rows are never deleted from a table. It takes this much, and goes once none of it is read. */
const FULL_ROWS = 65_536;
const FULL_BYTES = 8 * 2 ** 20;

/** How long an unread table stays, if it is full and if it is not. */
const FULL_IDLE_MS = 2000;
const IDLE_MS = 120_000;

const MAX_BYTES = 64 * 2 ** 20;

interface KernelTable {
  readonly name: string;
  /** Tells whose rows it takes, and under which columns. */
  readonly owner: string;
  /** By segment: what its rows have in the column `part`. */
  readonly parts: Map<string, number>;
  /** These count failed loads too, whose rows may be there. */
  lastPart: number;
  rows: number;
  bytes: number;
  users: number;
  usedAt: number;
}

const isFull = ({ rows, bytes }: KernelTable) => rows >= FULL_ROWS || bytes >= FULL_BYTES;

/** For one task alone. */
export async function loadHeld(segments: readonly Segment[], columns: Columns, task: TaskContext) {
  const batches = (function* () {
    for (const segment of segments) yield unpack(segment, columns);
  })();
  const types = columns.map(({ type }) => type);
  const list = fieldList(columns.map((_, place) => `f${place}`));
  return `SELECT ${list} FROM (${await task.load(types, batches)})`;
}

function partFilter(parts: readonly number[]): string {
  const sorted = parts.toSorted((a, b) => a - b);
  const [first, last] = [nth(sorted, 0), nth(sorted, sorted.length - 1)];
  const span = `part BETWEEN ${first} AND ${last}`;
  return last - first + 1 === sorted.length ? span : `${span} AND part IN (${sorted.join(', ')})`;
}

export class HeldTables {
  #tables: KernelTable[] = [];
  #made = 0;
  /** By owner. One task loads at a time, so that no segment is loaded twice. */
  readonly #turns = new Map<string, Promise<unknown>>();

  rowsOf(table: TableDefinition, segments: readonly Segment[], wanted: Columns, task: TaskContext) {
    // The id of a column whose addition was rolled back is given out again.
    const shapes = table.columns.map(
      ({ id, type, missing = null }) => `${id} ${kernelLiteral(type, missing)}`,
    );
    const owner = `${table.storage}: ${shapes.join()}`;
    const select = async (): Promise<KernelQuery> => {
      const list = fieldList(wanted.map(({ id }) => storedName(id)));
      const tables = await this.#tablesWith(owner, table.columns, segments, task);
      const selects = tables.map(({ name, parts }) => {
        const own = segments.flatMap((segment) => parts.get(segment.name) ?? []);
        return `SELECT ${list} FROM ${name} WHERE ${partFilter(own)}`;
      });
      return selects.join(' UNION ALL ');
    };
    const turn = (this.#turns.get(owner) ?? Promise.resolve()).then(select, select);
    this.#turns.set(owner, turn);
    return turn.finally(() => this.#turns.get(owner) === turn && this.#turns.delete(owner));
  }

  async dropUnwanted(task: TaskContext): Promise<void> {
    const now = performance.now();
    let bytes = 0;
    const isWanted = (table: KernelTable) =>
      table.users > 0 ||
      ((bytes += table.bytes) <= MAX_BYTES &&
        now - table.usedAt < (isFull(table) ? FULL_IDLE_MS : IDLE_MS));
    const unwanted = this.#tables
      .toSorted((a, b) => b.usedAt - a.usedAt)
      .filter((table) => !isWanted(table));
    this.#tables = this.#tables.filter((table) => !unwanted.includes(table));
    for (const { name } of unwanted) await task.runShared(`DROP TABLE IF EXISTS ${name}`);
  }

  async #tablesWith(
    owner: string,
    columns: Columns,
    segments: readonly Segment[],
    task: TaskContext,
  ) {
    const own = this.#tables.filter((table) => table.owner === owner);
    const used = own.filter(({ parts }) => segments.some(({ name }) => parts.has(name)));
    for (const table of used) this.#use(table, task);
    const missing = segments.filter(({ name }) => !used.some(({ parts }) => parts.has(name)));
    if (missing.length === 0) return used;
    const open = own.find((table) => !isFull(table));
    if (open) this.#use(open, task);
    const table = open ?? (await this.#create(owner, columns, task));
    await this.#load(table, columns, missing, task);
    return used.includes(table) ? used : [...used, table];
  }

  #use(table: KernelTable, task: TaskContext): void {
    table.users++;
    task.onEnd(() => {
      table.users--;
      table.usedAt = performance.now();
    });
  }

  async #create(owner: string, columns: Columns, task: TaskContext): Promise<KernelTable> {
    await this.dropUnwanted(task);
    const name = `memory.main.held${++this.#made}`;
    const list = columns.map(({ id, type }) => `${storedName(id)} ${kernelType(type)}`);
    await task.runShared(`CREATE TABLE ${name} (${list.join(', ')}, part INTEGER)`);
    const counts = { lastPart: 0, rows: 0, bytes: 0, users: 0, usedAt: 0 };
    const table = { name, owner, parts: new Map<string, number>(), ...counts };
    this.#tables.push(table);
    this.#use(table, task);
    return table;
  }

  async #load(
    table: KernelTable,
    columns: Columns,
    segments: readonly Segment[],
    task: TaskContext,
  ) {
    const first = table.lastPart + 1;
    table.lastPart += segments.length;
    for (const { rows, bytes } of segments) {
      table.rows += rows;
      table.bytes += bytes;
    }
    const batches = (function* () {
      for (const [place, segment] of segments.entries()) {
        const { rowCount, columns: values } = unpack(segment, columns);
        yield { rowCount, columns: [...values, new Array<number>(rowCount).fill(first + place)] };
      }
    })();
    const types = [...columns.map(({ type }) => type), INT4];
    const list = types.map((_, place) => `f${place}`).join(', ');
    await task.run(
      `INSERT INTO ${table.name} SELECT ${list} FROM (${await task.load(types, batches)})`,
    );
    segments.forEach(({ name }, place) => table.parts.set(name, first + place));
  }
}
