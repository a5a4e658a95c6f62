/** Checks shaped rows and stores them: in bulk or one by one, as the table's kind takes them. */
import { randomUUID } from 'node:crypto';
import { join } from 'node:path';
import { type TableDefinition, visibleColumns } from '../../catalog/schema/objects.ts';
import type { Soon } from '../../catalog/soon.ts';
import type { Row } from '../connector.ts';
import { KnownRows } from '../exec/known-rows.ts';
import type { Staging } from '../file-access.ts';
import { scanOf } from '../sql/bind/from.ts';
import type { StatementContext } from '../statements/context.ts';
import { scopeFor } from '../statements/scope.ts';
import { takesBulk } from '../statements/tables.ts';
import { Changes } from '../statements/writes/changes.ts';
import { sizeOf } from '../statements/writes/holding.ts';
import { KeyViolation } from '../statements/writes/key-violation.ts';
import { columnsAtFault } from '../statements/writes/row-rules.ts';
import { appendRows } from '../statements/writes/store.ts';
import { checkRows, rulesOf } from '../statements/writes/table-rules.ts';
import { BadRow, isAboutRows, type Passed } from './bad-row.ts';

/** Rows past these go to a temporary file, for a worker to take from there. */
const MAX_HELD_ROWS = 8192;
const MAX_HELD_BYTES = 8 * 2 ** 20;

/** It takes rows of the visible columns, and gives them back with all of the table's. */
export interface Destination {
  /** Applies the rules of single rows, and stores nothing. */
  check(rows: readonly Row[]): Promise<Passed<Row>>;
  add(rows: readonly Row[]): Promise<Passed<Row>>;
  finish(): Promise<void>;
  /** Comes last, however the load has ended. */
  close?(): Promise<void> | undefined;
}

/** `check` fails all of its rows or none, so the first bad one is found by halves. */
async function passing<Item>(
  rows: readonly Row[],
  table: TableDefinition,
  check: (rows: readonly Row[]) => Soon<readonly Item[]>,
): Promise<Passed<Item>> {
  try {
    return { rows: await check(rows) };
  } catch (error) {
    if (!isAboutRows(error)) throw error;
    if (rows.length <= 1) {
      return { rows: [], error: new BadRow(error, { columns: columnsAtFault(table, error) }) };
    }
  }
  const half = rows.length >> 1;
  const first = await passing(rows.slice(0, half), table, check);
  if (first.error) return first;
  const second = await passing(rows.slice(half), table, check);
  return { rows: [...first.rows, ...second.rows], error: second.error };
}

async function rowByRow(table: TableDefinition, context: StatementContext): Promise<Destination> {
  const changes = new Changes(context);
  const writer = await changes.writerOf(table);
  const finished = (rows: readonly Row[]) =>
    passing(rows, table, (some) => writer.finish(some.map((row) => writer.store.complete(row))));
  return {
    async check(given) {
      const { rows, error } = await finished(given);
      return { rows: rows.map(({ values }) => values), error };
    },
    async add(given) {
      const passed = await finished(given);
      const rows = passed.rows.map(({ values }) => values);
      try {
        await changes.insertFinished(writer, passed.rows);
        return { rows, error: passed.error };
      } catch (error) {
        if (!(error instanceof KeyViolation && error.is('uniqueViolation'))) throw error;
        const before = rows.slice(0, rows.findIndex(error.isIn));
        return { rows: before, error: new BadRow(error, { columns: error.columns }) };
      }
    },
    finish: () => changes.finish(),
  };
}

async function inBulk(table: TableDefinition, context: StatementContext): Promise<Destination> {
  const rules = await rulesOf(table, context);
  const visible = visibleColumns(table);
  const fields = visible.map(({ name, type }) => ({ name, type }));
  const places = table.columns.map((column) => visible.indexOf(column));
  const hasHidden = places.includes(-1);
  const whole = (row: Row) => places.map((place) => row[place] ?? null);
  const shown = (row: Row) => row.filter((_, place) => places[place] !== -1);
  const check = (rows: readonly Row[]) =>
    passing(hasHidden ? rows.map(whole) : rows, table, (some) =>
      checkRows(some, table, rules, context),
    );

  let held: readonly Row[] = [];
  let staging: Staging | undefined;
  const isFull = () => staging || held.length > MAX_HELD_ROWS || sizeOf(held) > MAX_HELD_BYTES;
  return {
    check,
    async add(given) {
      const passed = await check(given);
      held = held.concat(hasHidden ? passed.rows.map(shown) : passed.rows);
      if (passed.error || !isFull()) return passed;
      staging ??= context.connectors.files.stage(
        join(context.temporaryDirectory, randomUUID()),
        fields,
      );
      await staging.add(held);
      held = [];
      return passed;
    },
    async finish() {
      if (staging) {
        const { binder } = await scopeFor([], context);
        const staged = scanOf(await staging.finish(), binder);
        await appendRows(table, await context.query(staged, binder.ids), context);
      } else if (held.length > 0) {
        await appendRows(table, new KnownRows(fields, held, context), context);
      }
    },
    close: () => staging?.remove(),
  };
}

export function openDestination(
  table: TableDefinition,
  context: StatementContext,
): Promise<Destination> {
  return takesBulk(table, context) ? inBulk(table, context) : rowByRow(table, context);
}
