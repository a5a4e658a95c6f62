/** Computes an aggregate's partial step over each of some parts, in one query. */
import { INT4 } from '../../catalog/types.ts';
import { rowsOfBatch } from '../../catalog/values/value.ts';
import type { Row, ScanPart } from '../connector.ts';
import { Query, type QueryContext } from '../exec/query.ts';
import { type Ids, literal, nth, passThrough, project } from '../plan/build.ts';
import type { Column, PartChoice, Plan } from '../plan/nodes.ts';
import { columnsOf, mapInputs, numberScans } from '../plan/traverse.ts';
import { passes } from '../views/fallibility.ts';
import type { Entry } from './cache.ts';
import type { Site } from './sites.ts';

/** Handing a kept row to the kernel costs about as much as scanning this many. */
const ROWS_PER_GROUP = 512;
const FEW_GROUPS = 8;

/** Where sums come this near to 38 digits, it depends on the parts whether one overflows. */
const HUGE = 10n ** 30n;

export function renamed(columns: readonly Column[], ids: Ids): Column[] {
  return columns.map(({ name, type }) => ids.column(name, type));
}

/** The site's partial step over some of its rows, with columns of its own. */
export function partialOver({ partial, scan }: Site, parts: PartChoice, ids: Ids): Plan {
  const swap = (node: Plan): Plan =>
    node === scan ? { ...scan, table: { ...scan.table, parts } } : mapInputs(node, swap);
  const own = <T extends { readonly column: Column }>(item: T): T => ({
    ...item,
    column: ids.column(item.column.name, item.column.type),
  });
  const { input, keys, aggregates } = partial;
  return { ...partial, input: swap(input), keys: keys.map(own), aggregates: aggregates.map(own) };
}

function mostGroups({ rows }: ScanPart): number {
  return Math.max(FEW_GROUPS, Math.floor(rows / ROWS_PER_GROUP));
}

function isHuge(row: Row): boolean {
  return row.some((value) => typeof value === 'bigint' && (value > HUGE || value < -HUGE));
}

/**
 * An entry for each part. Nothing, if some value raises an error: the query may never come to
 * compute that value, so it is left to find out for itself.
 */
export async function computeParts(
  site: Site,
  parts: readonly ScanPart[],
  ids: Ids,
  context: QueryContext,
): Promise<Entry[] | undefined> {
  const inputs = parts.map((part, place) => {
    const input = partialOver(site, { which: 'only', names: [part.name] }, ids);
    return project({ kind: 'limit', input, count: mostGroups(part) + 1, offset: 0 }, [
      ids.assign('part', literal(INT4, place)),
      ...columnsOf(input).map(passThrough),
    ]);
  });
  const columns = renamed(columnsOf(nth(inputs, 0)), ids);
  const plan = numberScans({ kind: 'unionAll', columns, inputs });
  const settings = { ...context.settings, execution_mode: 'central' } as const;
  const query = await Query.ofOptimized(plan, ids, { ...context, settings });
  const groups = parts.map((): Row[] => []);
  const work = query.forEachBatch((batch) => {
    for (const [place, ...row] of rowsOfBatch(batch)) nth(groups, place as number).push(row);
  });
  if (!(await passes(work))) return undefined;
  return groups.map((rows, place) =>
    rows.length > mostGroups(nth(parts, place)) || rows.some(isHuge) ? 'refused' : rows,
  );
}
