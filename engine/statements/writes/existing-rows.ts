/** Brings the rows that a table already has into line with a change to its definition. */
import { sqlError } from '../../../catalog/errors.ts';
import { versionKey } from '../../../catalog/keyspace.ts';
import {
  type CheckDefinition,
  type ColumnDefinition,
  type ForeignKeyDefinition,
  type IndexDefinition,
  type TableDefinition,
  visibleColumns,
} from '../../../catalog/schema/objects.ts';
import { rowsOfBatch } from '../../../catalog/values/value.ts';
import type { Row } from '../../connector.ts';
import { Query } from '../../exec/query.ts';
import { filter, isNull, nth, project, reference } from '../../plan/build.ts';
import type { Expr, Plan, Table } from '../../plan/nodes.ts';
import { scanOf } from '../../sql/bind/from.ts';
import type { Scope } from '../../sql/bind/scope.ts';
import type { StatementContext } from '../context.ts';
import { scopeFor } from '../scope.ts';
import { asTable, dropStorage, kindOfTable, takesBulk } from '../tables.ts';
import { type Copy, copyAndCatchUp } from './catch-up.ts';
import { ForeignKey } from './foreign-key.ts';
import { replayability } from './replayable.ts';
import { breaksCheck, type ValueOf, valuesById } from './row-rules.ts';
import { finishedInBulk } from './rows.ts';
import { insertRows } from './store.ts';
import { openRows, TableWriter } from './table-writer.ts';

async function queryOver(
  table: TableDefinition,
  context: StatementContext,
  bind: (scan: Plan, valueOf: ValueOf, scope: Scope) => Plan,
  scanned: Table = asTable(table),
): Promise<Query> {
  const scope = await scopeFor([], context);
  const scan = scanOf(scanned, scope.binder);
  const plan = bind(scan, valuesById(table.columns, scan.columns.map(reference)), scope);
  return Query.plan(plan, scope.binder.ids, context);
}

async function hasRowWhere(
  table: TableDefinition,
  context: StatementContext,
  condition: (valueOf: ValueOf, scope: Scope) => Expr,
): Promise<boolean> {
  const query = await queryOver(table, context, (scan, valueOf, scope) => {
    const input = project(filter(scan, [condition(valueOf, scope)]), []);
    return { kind: 'limit', input, count: 1, offset: 0 };
  });
  return (await query.discard()) > 0;
}

function duplicated(index: IndexDefinition, key: string) {
  const message = `could not create unique index "${index.name}"`;
  return sqlError('uniqueViolation', message, { detail: `${key} is duplicated.` });
}

/**
 * For a change that reads a table's rows in one transaction, which any write would fail. It moves
 * on to the latest rows, and until it ends, the commits that use the table wait.
 */
export async function holdWriters(table: TableDefinition, context: StatementContext) {
  if (takesBulk(table, context)) return;
  await context.txn.fence(versionKey(table.id));
  await openRows(table, context).lockAll();
}

/** Gives a function that enters stored rows into the index, and fails on a duplicate. */
export async function indexFiller(
  table: TableDefinition,
  index: IndexDefinition,
  context: StatementContext,
) {
  const writer = await TableWriter.open({ ...table, indexes: [index], checks: [] }, context);
  return async (rows: readonly Row[]) => {
    const collision = await writer.fillIndex(index, rows);
    if (collision) throw duplicated(index, writer.describeKey(collision));
  };
}

/** The primary key's index has no entries, so giving a table one takes `rewriteTable`. */
export async function buildIndex(
  table: TableDefinition,
  index: IndexDefinition,
  context: StatementContext,
): Promise<void> {
  if (index.constraint?.type === 'primary key') return;
  if (index.method) await kindOfTable(table, context).fillIndex?.(table, index, context);
  if (takesBulk(table, context)) return context.upkeep.noteWritten(table.id, context.txn);
  const fill = await indexFiller(table, index, context);
  const query = await queryOver(table, context, (scan) => scan);
  await query.forEachBatch((batch) => fill(rowsOfBatch(batch)));
}

export function dropIndex(
  table: TableDefinition,
  index: IndexDefinition,
  context: StatementContext,
): Promise<void> {
  if (takesBulk(table, context)) context.upkeep.noteWritten(table.id, context.txn);
  else openRows({ ...table, indexes: [] }, context).dropIndex(index);
  return Promise.resolve();
}

function containsNulls(table: TableDefinition, { name }: ColumnDefinition) {
  const message = `column "${name}" of relation "${table.name}" contains null values`;
  return sqlError('notNullViolation', message);
}

export async function verifyNotNull(
  table: TableDefinition,
  column: ColumnDefinition,
  context: StatementContext,
): Promise<void> {
  if (await hasRowWhere(table, context, (valueOf) => isNull(valueOf(column.id)))) {
    throw containsNulls(table, column);
  }
}

export async function verifyCheck(
  table: TableDefinition,
  check: CheckDefinition,
  context: StatementContext,
): Promise<void> {
  if (await hasRowWhere(table, context, (valueOf, scope) => breaksCheck(check, valueOf, scope))) {
    const message = `check constraint "${check.name}" of relation "${table.name}" is violated by some row`;
    throw sqlError('checkViolation', message);
  }
}

async function verifyLink(link: ForeignKey, context: StatementContext): Promise<void> {
  const query = await queryOver(link.child.table, context, (scan, valueOf, { binder }) => {
    const keys = link.definition.columns.map((id) => binder.ids.assign('key', valueOf(id)));
    return { kind: 'aggregate', input: scan, keys, aggregates: [] };
  });
  await query.forEachBatch(async (batch) => {
    const keys: Row[] = rowsOfBatch(batch).filter((key) => link.needsParent(key));
    const [orphan] = await link.withoutParent(keys);
    if (orphan) throw link.missingParent(orphan);
  });
}

export function verifyForeignKey(
  table: TableDefinition,
  foreignKey: ForeignKeyDefinition,
  context: StatementContext,
): Promise<void> {
  const parent =
    foreignKey.parent === table.id
      ? table
      : context.catalog.current.get('table', foreignKey.parent);
  return verifyLink(new ForeignKey(foreignKey, { child: table, parent }, context), context);
}

/**
 * Copies every row into `after`, which is the same table with a new storage, and drops the old
 * storage. `newRow` gives the visible columns of `after` from those of `before`. Constraints are
 * verified after the copy, so that a failure reads as it does when one is added.
 */
export async function rewriteTable(
  before: TableDefinition,
  after: TableDefinition,
  newRow: (valueOf: ValueOf, scope: Scope) => Expr[],
  context: StatementContext,
): Promise<void> {
  await holdWriters(before, context);
  const bare: TableDefinition = {
    ...after,
    columns: after.columns.map((each) => ({ ...each, notNull: after.rowKey.includes(each.id) })),
    indexes: after.indexes.filter(({ constraint }) => constraint?.type === 'primary key'),
    checks: [],
    foreignKeys: [],
  };
  const columns = visibleColumns(after);
  const checks = after.checks.filter(({ notValid }) => !notValid);
  const convertedRow = (valueOf: ValueOf, scope: Scope) =>
    newRow(valueOf, scope).map((expr, at) => scope.binder.coercer.assign(expr, nth(columns, at)));
  const convert: Copy['convert'] = (scanned, reader, isChecked) => {
    const bind = (scan: Plan, valueOf: ValueOf, scope: Scope) => {
      const named = (expr: Expr, at: number) =>
        scope.binder.ids.assign(nth(columns, at).name, expr);
      const rows = project(scan, convertedRow(valueOf, scope).map(named));
      return finishedInBulk(rows, isChecked ? { ...after, checks } : bare, scope);
    };
    return queryOver(before, reader, bind, scanned);
  };
  const verify = async () => {
    for (const column of columns) {
      if (column.notNull && !after.rowKey.includes(column.id)) {
        await verifyNotNull(bare, column, context);
      }
    }
    for (const check of checks) await verifyCheck(bare, check, context);
  };
  const copyOnline = async () => {
    const { history, writes } = kindOfTable(before, context);
    if (!history || !('append' in writes)) return false;
    const byId = valuesById(before.columns, before.columns.map(reference));
    const row = convertedRow(byId, await scopeFor([], context));
    const replayable = replayability(before, after, row);
    return copyAndCatchUp(
      { from: before, to: bare, history, replayable, convert, verify },
      context,
    );
  };
  if (!(await copyOnline())) {
    await insertRows(bare, await convert(asTable(before), context, false), context);
    await verify();
  }
  context.upkeep.noteWritten(after.id, context.txn);
  for (const index of after.indexes) await buildIndex(bare, index, context);
  for (const key of after.foreignKeys) {
    if (!key.notValid) await verifyForeignKey(after, key, context);
  }
  for (const { table: child, foreignKey } of context.catalog.current.referencesTo(after.id)) {
    if (child.id === after.id || foreignKey.notValid) continue;
    await verifyLink(new ForeignKey(foreignKey, { child, parent: after }, context), context);
  }
  await dropStorage(before, context);
}
