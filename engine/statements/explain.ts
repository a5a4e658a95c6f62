/** `EXPLAIN`: a statement's fragments and, with `ANALYZE`, what running them came to. */
import type { ExplainStmt, Node } from 'libpg-query';
import { unsupported } from '../../catalog/errors.ts';
import { Query } from '../exec/query.ts';
import { type FragmentProfile, widthOf } from '../exec/scheduler.ts';
import { explainPlan } from '../plan/explain.ts';
import { describeKind, required } from '../sql/parse.ts';
import type { BoundStatement, Completion, StatementContext } from './context.ts';
import { readOptions } from './options.ts';
import { returnText } from './select.ts';

/** Options that only add or remove detail that we do not show anyway. */
const IGNORED_OPTIONS = ['verbose', 'costs', 'buffers', 'timing', 'summary'];

export const PLAN_COLUMN = 'QUERY PLAN';

export function isAnalyzed({ options }: ExplainStmt): boolean {
  return /^(true|on|1)$/i.test(String(readOptions(options).get('analyze')));
}

function counted(count: number, noun: string): string {
  return `${count} ${noun}${count === 1 ? '' : 's'}`;
}

function describeRun({ rows, counters, elapsedMs }: FragmentProfile, written?: number): string {
  const { rowsScanned, rowComparisons, columnComparisons, spilledRows } = counters;
  const figures = [
    counted(rows ?? written ?? 0, 'row'),
    `${rowsScanned} scanned`,
    rowComparisons > 0 && `${rowComparisons} row and ${columnComparisons} column comparisons`,
    spilledRows > 0 && `${spilledRows} spilled`,
    `${elapsedMs.toFixed(1)} ms`,
  ];
  return `; ${figures.filter(Boolean).join(', ')}`;
}

function describeQuery(query: Query, context: StatementContext, written?: number): string[] {
  const { plan, profiles } = query;
  return plan.fragments.flatMap((fragment) => {
    const profile = profiles[fragment.id];
    const tasks = counted(widthOf(fragment, plan), 'task');
    return [
      `Fragment ${fragment.id}: ${tasks}${profile ? describeRun(profile, written) : ''}`,
      ...explainPlan(fragment.plan, {
        settings: context.settings,
        scanSummary: ({ id }) => plan.scans.get(id)?.summary,
      }),
    ];
  });
}

export async function runExplain(
  statement: ExplainStmt,
  context: StatementContext,
  bind: (node: Node, context: StatementContext) => Promise<BoundStatement | undefined>,
): Promise<Completion> {
  const options = readOptions(statement.options);
  for (const [name, value] of options) {
    const isKnown = name === 'analyze' || IGNORED_OPTIONS.includes(name) || value === 'text';
    if (!isKnown) throw unsupported(`the EXPLAIN option ${name.toUpperCase()}`);
  }
  const start = performance.now();
  const explained = required(statement.query);
  const bound = await bind(explained, { ...context, output: undefined });
  if (!bound) throw unsupported(`EXPLAIN of ${describeKind(explained)}`);
  const query = await Query.plan(bound.plan, bound.binder.ids, context);
  const planned = performance.now();
  const completion = isAnalyzed(statement) ? await bound.run(query) : undefined;
  const lines = [
    ...(bound.action ? [bound.action] : []),
    ...describeQuery(query, context, completion?.rowCount),
  ];
  if (completion) {
    lines.push(`Planning: ${(planned - start).toFixed(1)} ms`);
    lines.push(`Execution: ${(performance.now() - planned).toFixed(1)} ms`);
  }
  const rows = lines.map((line) => [line]);
  return { command: 'EXPLAIN', rowCount: await returnText([PLAN_COLUMN], rows, context) };
}
