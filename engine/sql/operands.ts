/**
 * Finds the constants and parameters of a simple statement whose values decide nothing about its
 * plan: what a column is compared with or set to. Elsewhere, as in `LIMIT 5` or `round(x, 2)`, they may.
 */
import type { Node, SelectStmt } from 'libpg-query';
import { itemsOf, match, namesOf } from './parse.ts';

const OPERATORS = new Set(['=', '<>', '<', '<=', '>', '>=', '+', '-', 'BETWEEN', 'NOT BETWEEN']);
const KINDS = new Set(['AEXPR_OP', 'AEXPR_IN', 'AEXPR_BETWEEN', 'AEXPR_NOT_BETWEEN']);

const MOMENT_TYPES = /^(pg_catalog\.)?(date|timestamp|timestamptz)$/;

function operandsIn(node: Node | undefined): Node[] {
  if (!node) return [];
  if ('A_Const' in node || 'ParamRef' in node) return [node];
  const { arg, typeName } = match(node, 'TypeCast') ?? {};
  const isMoment = MOMENT_TYPES.test(namesOf(typeName?.names).join('.'));
  if (isMoment && !typeName?.typmods && !typeName?.arrayBounds) return operandsIn(arg);
  if ('List' in node) return itemsOf(node).flatMap(operandsIn);
  if ('ResTarget' in node) return operandsIn(node.ResTarget.val);
  if ('BoolExpr' in node) return (node.BoolExpr.args ?? []).flatMap(operandsIn);
  const { kind = '', name, lexpr, rexpr } = match(node, 'A_Expr') ?? {};
  const isPlain = lexpr && KINDS.has(kind) && OPERATORS.has(namesOf(name).join());
  return isPlain ? [lexpr, rexpr].flatMap(operandsIn) : [];
}

function isOfTables(item: Node | undefined): boolean {
  const join = match(item, 'JoinExpr');
  return join ? [join.larg, join.rarg].every(isOfTables) : match(item, 'RangeVar') !== undefined;
}

function readsOnlyTables({
  fromClause = [],
  withClause,
  larg,
  distinctClause,
  intoClause,
}: SelectStmt) {
  if (withClause ?? larg ?? distinctClause ?? intoClause) return false;
  return fromClause.every(isOfTables);
}

function clausesOf(statement: Node): (Node | undefined)[] | undefined {
  const query = match(statement, 'SelectStmt');
  if (query) return readsOnlyTables(query) ? [query.whereClause] : undefined;
  const update = match(statement, 'UpdateStmt');
  if (update)
    return (update.withClause ?? update.fromClause)
      ? undefined
      : [update.whereClause, ...(update.targetList ?? [])];
  const removal = match(statement, 'DeleteStmt');
  if (removal)
    return (removal.withClause ?? removal.usingClause) ? undefined : [removal.whereClause];
  const insert = match(statement, 'InsertStmt');
  if (!insert || insert.withClause) return undefined;
  const source = match(insert.selectStmt, 'SelectStmt') ?? {};
  if (!readsOnlyTables(source)) return undefined;
  return [
    source.whereClause,
    ...(source.valuesLists ?? []),
    ...(insert.onConflictClause?.targetList ?? []),
  ];
}

/** Nothing, for a statement that is more than a query of some tables, or a change of one. */
export function plainOperands(statement: Node): Node[] | undefined {
  return clausesOf(statement)?.flatMap(operandsIn);
}
