/** `EXPLAIN`: a statement's fragments and, with `ANALYZE`, what running them came to. */
import type { ExplainStmt, Node } from 'libpg-query';
import { unsupported } from '../../catalog/errors.ts';
import type { TextSettings } from '../../catalog/values/value.ts';
import type { FragmentProfile, FragmentRun } from '../exec/scheduler.ts';
import { withLocks } from '../locking.ts';
import { planWithPartials } from '../partials/reuse.ts';
import { explainFragment } from '../plan/explain.ts';
import { sourcesOf } from '../plan/fragments.ts';
import { describeKind, match, required } from '../sql/parse.ts';
import type { BoundStatement, Completion, StatementContext } from './context.ts';
import { explainOptimize } from './optimize.ts';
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

function describeProfile(profile: FragmentProfile, written?: number): string {
  const { rows, counters, retries, backups, elapsedMs } = profile;
  const { rowsScanned, rowComparisons, columnComparisons, spilledRows } = counters;
  const figures = [
    counted(rows ?? written ?? 0, 'row'),
    `${rowsScanned} scanned`,
    rowComparisons && `${rowComparisons} row and ${columnComparisons} column comparisons`,
    spilledRows && `${spilledRows} spilled`,
    counters.bytesExchanged && `${counters.bytesExchanged} bytes exchanged`,
    counters.bytesFetched && `${counters.bytesFetched} bytes fetched`,
    retries && `${retries} retried`,
    backups && `${backups} backed up`,
    `${elapsedMs.toFixed(1)} ms`,
  ];
  return figures.filter(Boolean).join(', ');
}

/** The root and what it reads, depth first, and then what was run only to plan them. */
function inReadingOrder(runs: readonly FragmentRun[]): FragmentRun[] {
  const ordered = new Set<FragmentRun>();
  const visit = (run?: FragmentRun): void => {
    if (!run || ordered.has(run)) return;
    ordered.add(run);
    for (const id of sourcesOf(run.stage.fragment))
      visit(runs.find(({ stage }) => stage.fragment.id === id));
  };
  [runs.at(-1), ...runs.filter(({ purpose }) => purpose), ...runs].forEach(visit);
  return [...ordered];
}

function describeRuns(all: readonly FragmentRun[], settings: TextSettings, written?: number) {
  const runs = inReadingOrder(all);
  return runs.flatMap(({ stage, profile, purpose }, number) => {
    const facts = [
      counted(stage.tasks.length, stage.isRemote ? 'remote task' : 'task'),
      purpose && `for the planner: ${purpose}`,
      profile && describeProfile(profile, written),
    ];
    return [
      `Fragment ${number}: ${facts.filter(Boolean).join('; ')}`,
      ...explainFragment(stage.fragment, {
        settings,
        scanSummary: ({ id }) => stage.scans.get(id)?.summary,
        numberOf: (id) => runs.findIndex((run) => run.stage.fragment.id === id),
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
  const optimize = match(explained, 'OptimizeStmt');
  if (optimize && isAnalyzed(statement)) throw unsupported('EXPLAIN ANALYZE of OPTIMIZE');
  if (optimize) return explainOptimize(optimize, context);
  const bound = await bind(explained, context);
  if (!bound) throw unsupported(`EXPLAIN of ${describeKind(explained)}`);
  const plan = isAnalyzed(statement) ? bound.plan : withLocks(bound.plan, () => undefined);
  const query = await planWithPartials(plan, bound.binder.ids, context, { learns: false });
  const planned = performance.now();
  const completion = isAnalyzed(statement)
    ? await bound.run(query, { ...context, output: undefined })
    : undefined;
  const runs = query.runs.length > 0 ? query.runs : await query.expectedRuns();
  const lines = [
    ...(bound.action ? [bound.action] : []),
    ...describeRuns(runs, context.settings, completion?.rowCount),
  ];
  if (completion) {
    lines.push(`Planning: ${(planned - start).toFixed(1)} ms`);
    lines.push(`Execution: ${(performance.now() - planned).toFixed(1)} ms`);
  }
  const rows = lines.map((line) => [line]);
  return { command: 'EXPLAIN', rowCount: await returnText([PLAN_COLUMN], rows, context) };
}
