/** `RETURNING`. Its subqueries see the tables as they were before the statement. */
import type { ReturningClause } from 'libpg-query';
import type { Field } from '../../../catalog/types.ts';
import type { Row } from '../../connector.ts';
import { KnownRows } from '../../exec/known-rows.ts';
import { readsLatestValue, staleLatestValue } from '../../exec/session-calls.ts';
import { nth, ONE_ROW, project } from '../../plan/build.ts';
import type { Column } from '../../plan/nodes.ts';
import { columnsOf, expressionsOf, someExpr, substitute } from '../../plan/traverse.ts';
import { resultOf } from '../../sql/bind/outputs.ts';
import { forClause, type Scope } from '../../sql/bind/scope.ts';
import { bindTargets } from '../../sql/bind/select.ts';
import { refuse } from '../../sql/parse.ts';
import type { StatementContext } from '../context.ts';
import { returnRows } from '../select.ts';
import { Holding } from './holding.ts';
import { type RowExpressions, rowFunction } from './row-function.ts';
import { columnsUsed, overRow, requireReadable, type Target } from './target.ts';

export interface Returning {
  readonly fields: readonly Field[];
  /** The columns of other tables that must follow each changed row. */
  readonly joined: readonly Column[];
  readonly expressions: RowExpressions;
  /** It calls `currval` or `lastval`, and does so only once a whole batch of rows has been made. */
  readonly readsSequences: boolean;
}

/** Is shown the rows that a statement has changed, if anything needs them. */
export type OnChanged = ((rows: readonly Row[]) => Promise<void>) | undefined;

export function bindReturning(
  clause: ReturningClause | undefined,
  target: Target,
  scope: Scope = target.scope,
  others: readonly Column[] = [],
): Returning | undefined {
  if (!clause) return undefined;
  refuse({ 'RETURNING WITH': clause.options });
  const { binder } = scope;
  const outputs = bindTargets(clause.exprs, forClause(scope, 'RETURNING')).map(({ name, expr }) => {
    const plain = project(ONE_ROW, [binder.ids.assign(name, expr)]);
    const shown = resultOf(plain, binder);
    const written = new Map(columnsOf(plain).map(({ id }) => [id, expr]));
    return { name, expr: substitute(nth(expressionsOf(shown), 0), written) };
  });
  const exprs = outputs.map(({ expr }) => expr);
  requireReadable(target, exprs);
  const joined = columnsUsed(others, exprs);
  const fields = outputs.map(({ name, expr }) => ({ name, type: expr.type }));
  const readsSequences = exprs.some((expr) => someExpr(expr, readsLatestValue));
  return { fields, joined, expressions: overRow(target, joined, exprs), readsSequences };
}

/** Makes a statement's changes, and sends what it returns only once they have all succeeded. */
export async function withReturning(
  returning: Returning | undefined,
  context: StatementContext,
  change: (onChanged: OnChanged) => Promise<number>,
): Promise<number> {
  if (!returning) return change(undefined);
  const compute = await rowFunction(returning.expressions, context);
  const batches: Row[][] = [];
  const latestValues = () =>
    returning.readsSequences ? [...context.session.sequenceValues].join() : '';
  const before = latestValues();
  const holding = new Holding('the rows that it returns');
  const count = await change(async (rows) => {
    const returned = await compute(rows);
    for (const row of returned) holding.add(row);
    batches.push(returned);
  });
  if (count > 1 && latestValues() !== before) throw staleLatestValue();
  await returnRows(new KnownRows(returning.fields, batches.flat(), context), context);
  return count;
}
