/** What a Napa table may be, and its options. */
import { sqlError } from '../../catalog/errors.ts';
import { columnOf, type TableDefinition, type TableOptions } from '../../catalog/schema/objects.ts';
import { intervalSpan } from '../../catalog/values/compare.ts';
import { parseInterval } from '../../catalog/values/interval-input.ts';
import type { TableOption } from '../../engine/table-kind.ts';
import { requireKeyless } from '../segments/kind.ts';
import { columnsNamed, invalidOption, requireSortable } from '../segments/options.ts';
import type { Arrangement } from '../segments/segment.ts';

const DEFAULT_MAX_DELTAS = 8;
const MOST_DELTAS = 1000;
const MAX_FRESHNESS_MS = 24 * 3_600_000;

function readOrder(value: string, table: TableDefinition): number[] {
  const ids = columnsNamed(table, value)?.map(({ id }) => id);
  if (!ids) throw invalidOption('order_by', value, "List columns, as in 'shop, at'.");
  if (new Set(ids).size === ids.length) return ids;
  throw sqlError('duplicateColumn', 'option "order_by" names a column more than once');
}

function readMaxDeltas(value: string): number {
  const count = /^\d+$/.test(value) ? Number(value) : 0;
  if (count >= 1 && count <= MOST_DELTAS) return count;
  throw invalidOption('max_deltas', value, `It is a whole number from 1 to ${MOST_DELTAS}.`);
}

function readFreshness(value: string): number {
  const milliseconds = Number(intervalSpan(parseInterval(value))) / 1000;
  if (milliseconds >= 0 && milliseconds <= MAX_FRESHNESS_MS) return milliseconds;
  throw invalidOption('freshness', value, "It is an interval of up to a day, such as '1 second'.");
}

function option<Name extends keyof TableOptions>(
  name: Name,
  read: (value: string, table: TableDefinition) => TableOptions[Name],
): TableOption {
  return (table, value) => {
    const setting = value === undefined ? undefined : read(value, table);
    return { ...table, options: { ...table.options, [name]: setting } };
  };
}

export const NAPA_OPTIONS = new Map([
  ['order_by', option('orderBy', readOrder)],
  ['max_deltas', option('maxDeltas', readMaxDeltas)],
  ['freshness', option('freshnessMs', readFreshness)],
]);

const orderOf = ({ options }: TableDefinition) => options?.orderBy ?? [];

export function maxDeltasOf({ options }: TableDefinition): number {
  return options?.maxDeltas ?? DEFAULT_MAX_DELTAS;
}

/** Once a column of the order is dropped, the rows are sorted only by those before it. */
export function defineNapa(table: TableDefinition): TableDefinition {
  requireKeyless(table);
  const dropped = orderOf(table).findIndex((id) => !table.columns.some((each) => each.id === id));
  const orderBy = dropped < 0 ? orderOf(table) : orderOf(table).slice(0, dropped);
  for (const id of orderBy) requireSortable(columnOf(table, id), table);
  return dropped < 0 ? table : { ...table, options: { ...table.options, orderBy } };
}

export function needsRewrite(before: TableDefinition, after: TableDefinition): boolean {
  return orderOf(after).some((id, place) => orderOf(before)[place] !== id);
}

export function arrangementOf(table: TableDefinition): Arrangement {
  const order = orderOf(table).map((id) => columnOf(table, id));
  return { columns: table.columns, order, isKeyed: false };
}
