/** What a Napa table may be, and its options. */
import { columnOf, type TableDefinition } from '../../catalog/schema/objects.ts';
import { intervalSpan } from '../../catalog/values/compare.ts';
import { parseInterval } from '../../catalog/values/interval-input.ts';
import { filterIndexesOf, requireFilterable } from '../segments/filters/methods.ts';
import { requireKeyless } from '../segments/kind.ts';
import {
  ENCODING,
  invalidOption,
  option,
  ORDER_BY,
  orderOf,
  wholeNumber,
  withOrderSettled,
} from '../segments/options.ts';
import type { Arrangement } from '../segments/segment.ts';

const DEFAULT_MAX_DELTAS = 8;
const MOST_DELTAS = 1000;
const MAX_FRESHNESS_MS = 24 * 3_600_000;

function readFreshness(value: string): number {
  const milliseconds = Number(intervalSpan(parseInterval(value))) / 1000;
  if (milliseconds >= 0 && milliseconds <= MAX_FRESHNESS_MS) return milliseconds;
  throw invalidOption('freshness', value, "It is an interval of up to a day, such as '1 second'.");
}

export const NAPA_OPTIONS = new Map([
  ['order_by', ORDER_BY],
  ['encoding', ENCODING],
  ['max_deltas', option('maxDeltas', wholeNumber('max_deltas', MOST_DELTAS))],
  ['freshness', option('freshnessMs', readFreshness)],
]);

export function maxDeltasOf({ options }: TableDefinition): number {
  return options?.maxDeltas ?? DEFAULT_MAX_DELTAS;
}

export function defineNapa(table: TableDefinition): TableDefinition {
  requireFilterable(table);
  requireKeyless(table);
  return withOrderSettled(table);
}

export function needsRewrite(before: TableDefinition, after: TableDefinition): boolean {
  return orderOf(after).some((id, place) => orderOf(before)[place] !== id);
}

export function arrangementOf(table: TableDefinition): Arrangement {
  const order = orderOf(table).map((id) => columnOf(table, id));
  return {
    columns: table.columns,
    order,
    isKeyed: false,
    filtered: filterIndexesOf(table),
    objective: table.options?.encoding,
  };
}
