/** Has a connector cut a scan into the slices that a fragment's tasks share out. */
import type { Value } from '../../catalog/values/value.ts';
import { type Connector, type ConnectorContext, type ScanPlan, scanRequest } from '../connector.ts';
import { and, compare, isNull, literal, nth, or, reference } from '../plan/build.ts';
import type { Expr, ScanNode } from '../plan/nodes.ts';
import { fieldOf, isOneOf, MAX_BATCH_KEYS } from '../plan/placement/key-passing.ts';
import { substitute } from '../plan/traverse.ts';
import type { Slice } from './protocol.ts';

/** `EXPLAIN` shows no more of what a batch of keys asks of a source. */
const MAX_BATCH_SUMMARY = 2000;

export interface SlicedScan {
  /** Disjoint, and in order. */
  readonly slices: readonly (Slice & { readonly affinity?: string })[];
  readonly rows: number;
  readonly digits?: ScanPlan['digits'];
  readonly summary?: string;
}

/** Values that cut a field into ranges. NULLs go with the first. */
export interface KeyRanges {
  readonly bounds: readonly Value[];
  readonly mayBeNull: boolean;
}

/**
 * The scan's filters, and those of `more` that its connector can use. If they would make it apply
 * one of its own less exactly than it has promised, then none of them.
 */
export function withFilters(scan: ScanNode, more: readonly Expr[], connector: Connector) {
  const { table, filters } = scan;
  if (more.length === 0 || !connector.filterSupport) return filters;
  const before = connector.filterSupport(table, filters);
  const all = [...filters, ...more];
  const after = connector.filterSupport(table, all);
  if (before.some((answer, place) => answer === 'exact' && after[place] !== 'exact'))
    return filters;
  return all.filter((_, place) => place < filters.length || after[place] !== 'unsupported');
}

/** One slice's rows: what to ask of the connector, and what keeps other slices' rows out. */
interface Cut {
  readonly asked: readonly Expr[];
  readonly within: readonly Expr[];
}

function rangeCuts(key: Expr, { bounds, mayBeNull }: KeyRanges): Cut[] {
  return [...bounds, undefined].map((high, place) => {
    const low = bounds[place - 1];
    const below = high === undefined ? [] : [compare('<', key, literal(key.type, high))];
    const within =
      low === undefined
        ? below.map((condition) => (mayBeNull ? or([condition, isNull(key)]) : condition))
        : [compare('>=', key, literal(key.type, low)), ...below];
    return { asked: within, within };
  });
}

/** The keys ascend, so each batch lies in a range of its own. */
function lookupCuts(key: Expr, keys: readonly Value[], width: number): Cut[] {
  const size = Math.min(Math.ceil(keys.length / width), MAX_BATCH_KEYS);
  const cuts: Cut[] = [];
  for (let first = 0; first < keys.length; first += size) {
    const batch = keys.slice(first, first + size);
    const bound = (place: number) => literal(key.type, nth(batch, place));
    const within = [compare('>=', key, bound(0)), compare('<=', key, bound(batch.length - 1))];
    cuts.push({ asked: [isOneOf(key, batch)], within });
  }
  return cuts;
}

function cutsOf(scan: ScanNode, width: number, ranges?: KeyRanges): Cut[] | undefined {
  const { share, lookup } = scan.access ?? {};
  if (lookup?.keys) return lookupCuts(fieldOf(scan, lookup.field), lookup.keys, width);
  return typeof share === 'object' && ranges
    ? rangeCuts(fieldOf(scan, share.field), ranges)
    : undefined;
}

function abridged(text: string): string {
  return text.length > MAX_BATCH_SUMMARY ? `${text.slice(0, MAX_BATCH_SUMMARY)}…` : text;
}

export async function sliceScan(
  scan: ScanNode,
  { width, ranges }: { readonly width: number; readonly ranges?: KeyRanges },
  connector: Connector,
  context: ConnectorContext,
): Promise<SlicedScan> {
  const { hints = [], lookup } = scan.access ?? {};
  const plan = async (more: readonly Expr[], splits: number) => {
    const filters = withFilters(scan, [...hints, ...more], connector);
    const planned = await connector.planScan({ ...scanRequest(scan), filters }, splits, context);
    return { ...planned, filters: filters === scan.filters ? undefined : filters };
  };
  // Each batch is a query, for which a source with no index reads its whole table.
  const cuts = cutsOf(scan, connector.isRemote ? 1 : width, ranges);
  if (!cuts) {
    const {
      splits,
      filters,
      affinities,
      estimatedRows: rows,
      digits,
      summary,
    } = await plan([], width);
    const slices = splits.map((split, at) => ({
      splits: [split],
      filters,
      affinity: affinities?.[at],
    }));
    return { slices, rows, digits, summary: lookup && !connector.isRemote ? undefined : summary };
  }
  const asColumns = new Map(scan.columns.map((column) => [column.field, reference(column)]));
  const slices = [];
  let rows = 0;
  let digits: ScanPlan['digits'];
  let sent: string | undefined;
  for (const { asked, within: conditions } of cuts) {
    const {
      splits,
      filters,
      affinities,
      estimatedRows,
      digits: own,
      summary,
    } = await plan(asked, 1);
    if (connector.isRemote && summary) sent ??= `; ${abridged(summary)}`;
    const within = conditions.length > 0 ? substitute(and(conditions), asColumns) : undefined;
    slices.push({ splits, filters, within, affinity: affinities?.[0] });
    rows += estimatedRows;
    digits = digits?.map((most, at) => most && own?.[at] && Math.max(most, own[at])) ?? own;
  }
  const summary = lookup && `keys: ${lookup.count}, batches: ${cuts.length}${sent ?? ''}`;
  return { slices, rows, digits, summary };
}
