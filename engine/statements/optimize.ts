/** `OPTIMIZE`, which starts a job and reports on it, and `EXPLAIN OPTIMIZE`, which only proposes. */
import { sqlError } from '../../catalog/errors.ts';
import { requireOwner, requireSuperuser } from '../../catalog/schema/privileges.ts';
import { type Field, FLOAT8, INT8, TEXT } from '../../catalog/types.ts';
import { actorOf } from '../environment.ts';
import { readSize } from '../setting-types.ts';
import type { OptimizeStmt } from '../sql/optimize-syntax.ts';
import { at } from '../sql/parse.ts';
import type { Scope } from '../tuning/advisor.ts';
import { agendaFor, type Outcome, rehearse, roundGain } from '../tuning/agenda.ts';
import { beginOptimizing } from '../tuning/runner.ts';
import type { Completion, StatementContext } from './context.ts';
import { runAfterCommit } from './following.ts';
import { returnValues } from './select.ts';
import { requireTable } from './tables.ts';

export const OPTIMIZE_FIELDS: readonly Field[] = [
  ...['action', 'kind', 'name', 'tables', 'definition'].map((name) => ({ name, type: TEXT })),
  { name: 'bytes', type: INT8 },
  { name: 'expected_gain', type: FLOAT8 },
  { name: 'note', type: TEXT },
];

function returnOutcomes(outcomes: readonly Outcome[], context: StatementContext) {
  const rows = outcomes.map(({ action, kind, name, tables, definition, bytes, gain, note }) =>
    [
      ...[action, kind, name, tables, definition],
      bytes === undefined ? null : BigInt(Math.round(bytes)),
      gain && roundGain(gain),
      note,
    ].map((value) => value ?? null),
  );
  return returnValues(OPTIMIZE_FIELDS, rows, context);
}

function scopeOf({ relation, budget }: OptimizeStmt, context: StatementContext): Scope {
  const table = relation && requireTable(relation, context);
  if (table) requireOwner(actorOf(context), table);
  else requireSuperuser(actorOf(context), 'optimize all tables');
  const bytes = budget && readSize(budget.text.trim());
  if (budget && bytes === undefined) {
    throw sqlError('invalidParameterValue', `invalid size: "${budget.text}"`, {
      ...at(budget),
      hint: "Give a size such as '500MB' or '2GB'.",
    });
  }
  return { table: table?.id, budget: bytes };
}

export async function runOptimize(
  statement: OptimizeStmt,
  context: StatementContext,
): Promise<Completion> {
  if (!context.afterCommit) {
    throw sqlError('activeTransaction', 'OPTIMIZE cannot run inside a transaction block', {
      hint: 'Send it alone. Statements sent together are one transaction.',
    });
  }
  const id = await beginOptimizing(scopeOf(statement, context), context);
  runAfterCommit(id, context, ({ result }) => returnOutcomes(result as Outcome[], context));
  return { command: 'OPTIMIZE' };
}

export async function explainOptimize(
  statement: OptimizeStmt,
  context: StatementContext,
): Promise<Completion> {
  const agenda = await agendaFor(scopeOf(statement, context), context);
  return { command: 'EXPLAIN', rowCount: await returnOutcomes(rehearse(agenda, context), context) };
}
