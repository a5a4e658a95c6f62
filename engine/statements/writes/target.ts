/** What `INSERT`, `UPDATE` and `DELETE` all bind: the table they write, and their `WITH` list. */
import type { RangeVar, WithClause } from 'libpg-query';
import { sqlError, unsupported } from '../../../catalog/errors.ts';
import type { Privilege, TableDefinition } from '../../../catalog/schema/objects.ts';
import { requirePrivilege } from '../../../catalog/schema/privileges.ts';
import { actorOf } from '../../environment.ts';
import { requireRelation } from '../../names.ts';
import { ONE_ROW } from '../../plan/build.ts';
import type { Column, ColumnId, Expr, Plan, ScanNode } from '../../plan/nodes.ts';
import { referencesOf } from '../../plan/traverse.ts';
import { scanOf, tableItem } from '../../sql/bind/from.ts';
import { bindWith } from '../../sql/bind/query.ts';
import { innerScope, type Scope } from '../../sql/bind/scope.ts';
import { at, required } from '../../sql/parse.ts';
import type { StatementContext } from '../context.ts';
import { withIndexTerms } from '../index-terms.ts';
import { scopeFor } from '../scope.ts';
import { asTable, requireTable } from '../tables.ts';
import type { RowExpressions } from './row-function.ts';

export interface Target {
  readonly table: TableDefinition;
  /** Its columns stand for one row of the table, whether or not it is run. */
  readonly scan: ScanNode;
  /** Sees the `WITH` list, and not the table. */
  readonly outer: Scope;
  /** Sees the table too. */
  readonly scope: Scope;
  readonly underCommonTables: (plan: Plan) => Plan;
}

export async function bindTarget(
  statement: { readonly relation?: RangeVar; readonly withClause?: WithClause },
  privilege: Privilege,
  context: StatementContext,
): Promise<Target> {
  const name = required(statement.relation);
  const relation = requireRelation(name, context);
  if (relation.object === 'view' && relation.materialized) {
    throw sqlError('wrongObjectType', `cannot change materialized view "${relation.name}"`);
  }
  if (relation.object === 'view' || relation.object === 'foreign table') {
    throw unsupported(`${privilege} on a ${relation.object}`, at(name));
  }
  const table = requireTable(name, context);
  requirePrivilege(actorOf(context), privilege, table);
  let outer = innerScope(await scopeFor(statement, context));
  const commonTables = bindWith(statement.withClause, outer, (inner) => {
    outer = inner;
    return ONE_ROW;
  });
  const under = (node: Plan, plan: Plan): Plan =>
    node.kind === 'with' ? { ...node, input: under(node.input, plan) } : plan;
  const scan = scanOf(
    { ...withIndexTerms(asTable(table), outer.binder), lock: { mode: 'exclusive', waits: true } },
    outer.binder,
  );
  const { relations, columns } = tableItem(scan, name);
  const scope = { ...outer, relations, columns };
  return { table, scan, outer, scope, underCommonTables: (plan) => under(commonTables, plan) };
}

/** Those of the columns that the expressions use. */
export function columnsUsed(columns: readonly Column[], exprs: readonly Expr[]): Column[] {
  const used = new Set<ColumnId>();
  for (const expr of exprs) referencesOf(expr, used);
  return columns.filter(({ id }) => used.has(id));
}

/** A statement that reads the table's columns, if only to choose rows, needs `SELECT` too. */
export function requireReadable({ table, scan, scope }: Target, exprs: readonly Expr[]): void {
  if (columnsUsed(scan.columns, exprs).length === 0) return;
  requirePrivilege(actorOf(scope.binder.environment), 'SELECT', table);
}

/** Expressions over a row of the table, followed by `others`. */
export function overRow(
  { scan, scope, underCommonTables }: Target,
  others: readonly Column[],
  outputs: readonly Expr[],
): RowExpressions {
  const inputs = [...scan.columns, ...others];
  return { inputs, outputs, ids: scope.binder.ids, underCommonTables };
}
