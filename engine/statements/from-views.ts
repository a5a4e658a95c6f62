/**
 * Answers a query on the coordinator when all that it reads is a little of some views that are in
 * memory. For so few rows, planning and reaching the kernel would take most of the time.
 */
import { SqlError } from '../../catalog/errors.ts';
import { MAX_COLUMN_ROWS } from '../exec/direct/column-scans.ts';
import { allowsFastPath, compileDirect } from '../exec/direct/operators.ts';
import type { Operator } from '../exec/direct/seeks.ts';
import { KnownRows } from '../exec/known-rows.ts';
import type { Rows } from '../exec/query.ts';
import type { Plan } from '../plan/nodes.ts';
import { allNodes, columnsOf } from '../plan/traverse.ts';
import { hasMaintainedViews } from '../views/definitions.ts';
import type { StatementContext } from './context.ts';

const operators = new WeakMap<Plan, Operator | null>();

function operatorOf(
  plan: Plan,
  mostRows: number,
  { catalog, connectors, settings }: StatementContext,
): Operator | null {
  const scans = allNodes(plan).filter((node) => node.kind === 'scan');
  const areOfViews = scans.every(
    ({ table }) => catalog.current.objects.get(table.oid ?? 0)?.object === 'view',
  );
  if (scans.length === 0 || !areOfViews) return null;
  return compileDirect(plan, connectors, settings, 'residentScan', mostRows)?.produce ?? null;
}

/** For an optimized plan. Nothing, if it takes the kernel, which is also left to give any error. */
export async function rowsFromViews(
  plan: Plan,
  context: StatementContext,
  mostRows = MAX_COLUMN_ROWS,
): Promise<Rows | undefined> {
  if (!allowsFastPath(context.settings) || !hasMaintainedViews(context.catalog.current))
    return undefined;
  if (!operators.has(plan)) operators.set(plan, operatorOf(plan, mostRows, context));
  const statistics = { ...context.statistics };
  const rows = await operators
    .get(plan)?.({ ...context, statistics })
    .catch((error: unknown) => {
      if (!(error instanceof SqlError)) throw error;
    });
  if (!rows) return undefined;
  Object.assign(context.statistics, statistics, { fragments: statistics.fragments + 1 });
  return new KnownRows(
    columnsOf(plan).map(({ name, type }) => ({ name, type })),
    rows,
    context,
  );
}
