/**
 * A view computes on rows that its tables' readers never see: groups that have lost all their rows,
 * rows that came and went, and pairs of a new row with an old one. An error there is nobody's answer.
 */
import { SqlError } from '../../catalog/errors.ts';
import { expressionsOfCall } from '../plan/blocks.ts';
import type { CallExpr, Expr, Plan } from '../plan/nodes.ts';
import { allNodes, someExpr } from '../plan/traverse.ts';
import { UNBOUNDED } from '../sql/functions/date-fields.ts';
import { constantUnit } from '../sql/functions/date-units.ts';
import { resultColumn, type Shape } from './shape.ts';

/** Not `time_bucket` or `date_bin`, whose first bucket may start before the earliest value. */
const TOTAL_FUNCTIONS = /^(lower|upper|length|\|\|)\(/;
const FUNCTIONS_OF_UNITS = /^(date_trunc|date_part|extract)\(text, \w+\)/;

/** A unit that comes from a row may be no unit, and a numeric cannot hold the year of infinity. */
function isTotalCall({ signature, args: [first] }: CallExpr): boolean {
  if (!FUNCTIONS_OF_UNITS.test(signature)) return TOTAL_FUNCTIONS.test(signature);
  const unit = first?.kind === 'literal' ? constantUnit(first) : undefined;
  return unit !== undefined && !(signature.startsWith('extract') && UNBOUNDED.has(unit));
}

function isTotal(expr: Expr): boolean {
  if (expr.kind === 'call') return isTotalCall(expr);
  if (expr.kind !== 'cast') return expr.kind !== 'subquery';
  const cast = `${expr.args[0]?.type.kind} ${expr.type.kind}`;
  return /^(\w+ text|int[24] int8|int\d float8|timestamp(tz)? date|date timestamp(tz)?)$/.test(
    cast,
  );
}

/** False only if no value of its columns makes it raise an error. */
export function mayFail(expr: Expr): boolean {
  const isOfRows = ({ kind }: Expr) => kind === 'column' || kind === 'subquery';
  return someExpr(expr, (part) => !isTotal(part) && someExpr(part, isOfRows));
}

export function changeMayFail({ conditions, keys, grouping }: Shape): boolean {
  const measures = grouping?.measures.flatMap(({ call }) => expressionsOfCall(call)) ?? [];
  return [...conditions, ...keys, ...measures].some(mayFail);
}

/** The optimizer may move any of these beneath the test of whether a group has rows. */
export function conditionsMayFail(root: Plan): boolean {
  return allNodes(root).some(
    (node) => (node.kind === 'filter' || node.kind === 'join') && mayFail(node.condition),
  );
}

/** The same goes for what a view makes of its keys alone when it is read. */
export function finishMayFail({ keys, having, outputs }: Shape): boolean {
  const isAggregate = (part: Expr) =>
    part.kind === 'column' && part.id <= resultColumn(keys.length);
  return [...having, ...outputs].some((expr) => mayFail(expr) && !someExpr(expr, isAggregate));
}

/** A value may be bad, unsupported (as the date `'now'` is), or past a limit. */
export function isDueToValue({ code }: SqlError): boolean {
  return /^(22|0A|54)/.test(code);
}

/** `OPTIMIZE` leaves out a view that fails so, and goes on. */
export function rulesOutView(error: SqlError): boolean {
  return isDueToValue(error) || error.code === '53200';
}

/** Whether the work ended without an error of the kind that is expected. Any other is thrown. */
export async function passes(work: Promise<unknown>, isExpected = isDueToValue): Promise<boolean> {
  try {
    await work;
    return true;
  } catch (error) {
    if (error instanceof SqlError && isExpected(error)) return false;
    throw error;
  }
}
