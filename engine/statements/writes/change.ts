/** `UPDATE` and `DELETE`: a query finds the rows, and the coordinator changes them in batches. */
import type { DeleteStmt, Node, UpdateStmt } from 'libpg-query';
import { sqlError, unsupported } from '../../../catalog/errors.ts';
import { primaryKeyOf, type TableDefinition } from '../../../catalog/schema/objects.ts';
import type { Key } from '../../../catalog/store/key-value.ts';
import { rowsOfBatch } from '../../../catalog/values/value.ts';
import type { Row, RowSource } from '../../connector.ts';
import { nth, project, reference, TRUE } from '../../plan/build.ts';
import type { Column, Plan } from '../../plan/nodes.ts';
import { columnsOf, expressionsOf } from '../../plan/traverse.ts';
import { bindFrom } from '../../sql/bind/from.ts';
import type { Scope } from '../../sql/bind/scope.ts';
import { bindWhere } from '../../sql/bind/select.ts';
import { at } from '../../sql/parse.ts';
import type { BoundStatement, StatementContext } from '../context.ts';
import { kindOfTable } from '../tables.ts';
import { assigned, type Assignments, bindAssignments } from './assignments.ts';
import { Changes } from './changes.ts';
import { bindRetraction } from './retraction.ts';
import { bindReturning, type OnChanged, withReturning } from './returning.ts';
import { bindTarget, requireReadable, type Target } from './target.ts';

interface Joined {
  readonly plan: Plan;
  readonly scope: Scope;
  /** The columns of the other tables. */
  readonly others: readonly Column[];
}

/** The table, with the tables of `FROM` or `USING` beside it. */
function bindJoined({ scan, scope, outer }: Target, nodes: readonly Node[] | undefined): Joined {
  if (!nodes) return { plan: scan, scope, others: [] };
  const from = bindFrom(nodes, outer);
  const { name } = nth(scope.relations, 0);
  if (from.relations.some((relation) => relation.name === name)) {
    throw sqlError('duplicateAlias', `table name "${name}" specified more than once`);
  }
  return {
    plan: { kind: 'join', type: 'inner', left: scan, right: from.plan, condition: TRUE },
    scope: {
      ...scope,
      relations: [...scope.relations, ...from.relations],
      columns: [...scope.columns, ...from.columns],
    },
    others: columnsOf(from.plan),
  };
}

interface Change {
  readonly target: Target;
  /** The places in the table of the columns that the query reads. */
  readonly read: readonly number[];
  /** None, for `DELETE`. */
  readonly assignments?: Assignments;
  /** A join may find a row many times. Only the first counts. */
  readonly mayRepeat: boolean;
}

/** Each row of the query is an old row, its assigned values, and what `RETURNING` needs besides. */
async function changeRows(
  { target: { table }, read, assignments, mayRepeat }: Change,
  query: RowSource,
  onChanged: OnChanged,
  context: StatementContext,
): Promise<number> {
  const changes = new Changes(context);
  const writer = await changes.writerOf(table);
  const width = read.length;
  const sources = table.columns.map((_, place) => read.indexOf(place));
  const oldRow = (row: Row): Row => sources.map((at) => (at < 0 ? null : (row[at] ?? null)));
  const seen = new Set<Key>();
  const isFirst = (row: Row) => {
    const key = writer.identify(oldRow(row));
    if (seen.has(key)) return false;
    writer.holding.add(key);
    seen.add(key);
    return true;
  };
  let count = 0;
  await query.forEachBatch(async (batch) => {
    const found = mayRepeat ? rowsOfBatch(batch).filter(isFirst) : rowsOfBatch(batch);
    let rows = found.map(oldRow);
    if (assignments) {
      const next = rows.map((row, at) => assigned(row, assignments, nth(found, at).slice(width)));
      rows = await changes.update(writer, rows, next);
    } else await changes.delete(writer, rows);
    count += rows.length;
    const rest = width + (assignments?.length ?? 0);
    await onChanged?.(rows.map((row, at) => [...row, ...nth(found, at).slice(rest)]));
  });
  await changes.finish();
  return count;
}

/** Whether no index entry or other row depends on a row's values. */
function standsAlone(table: TableDefinition, { catalog }: StatementContext): boolean {
  const hasEntries = table.indexes.some((index) => index !== primaryKeyOf(table));
  return !hasEntries && catalog.current.referencesTo(table.id).length === 0;
}

async function bindChange(
  command: 'UPDATE' | 'DELETE',
  statement: UpdateStmt,
  context: StatementContext,
): Promise<BoundStatement> {
  const target = await bindTarget(statement, command, context);
  const { table, scan } = target;
  const { writes } = kindOfTable(table, context);
  if ('append' in writes && !writes.canRemove) {
    const hint = scan.table.key
      ? 'Insert rows that fold into the values you want, or use a spanner or napa table.'
      : 'Use a spanner or napa table.';
    throw unsupported(`${command} on a ${table.kind} table`, { ...at(statement.relation), hint });
  }
  const { plan: source, scope, others } = bindJoined(target, statement.fromClause);
  const { binder } = scope;
  const chosen = bindWhere(source, statement.whereClause, scope);
  requireReadable(target, expressionsOf(chosen));
  const returning = bindReturning(statement.returningClause, target, scope, others);
  const assignments = statement.targetList && bindAssignments(statement.targetList, target, scope);
  const action = `${assignments ? 'Update' : 'Delete from'} ${table.name}`;
  if ('append' in writes) {
    const bulk = { target, scope, chosen, assignments, returning };
    return { ...bindRetraction(bulk), binder, fields: returning?.fields, action };
  }
  const needsKeyOnly = !assignments && !returning && standsAlone(table, context);
  const read = scan.columns.filter(({ field }) => !needsKeyOnly || scan.table.key?.includes(field));
  const outputs = [
    ...read.map((column) => binder.ids.assign(column.name, reference(column))),
    ...(assignments ?? []).map(({ value }) => binder.ids.assign('value', value)),
    ...(returning?.joined ?? []).map((column) => binder.ids.assign(column.name, reference(column))),
  ];
  const places = read.map(({ field }) => field);
  const change = { target, read: places, assignments, mayRepeat: source !== scan };
  return {
    plan: target.underCommonTables(project(chosen, outputs)),
    binder,
    fields: returning?.fields,
    action,
    expressions: returning?.expressions.outputs,
    run: async (query, context) => ({
      command,
      rowCount: await withReturning(returning, context, (onChanged) =>
        changeRows(change, query, onChanged, context),
      ),
    }),
  };
}

export function bindUpdate(statement: UpdateStmt, context: StatementContext) {
  return bindChange('UPDATE', statement, context);
}

export function bindDelete({ usingClause, ...rest }: DeleteStmt, context: StatementContext) {
  return bindChange('DELETE', { ...rest, fromClause: usingClause }, context);
}
