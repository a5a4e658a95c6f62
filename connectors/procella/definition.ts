/** What a Procella table may be, its options, and how its rows lie in segments. */
import { sqlError } from '../../catalog/errors.ts';
import { columnOf, type TableDefinition } from '../../catalog/schema/objects.ts';
import { FLOAT8 } from '../../catalog/types.ts';
import type { Environment } from '../../engine/environment.ts';
import type { TableOption } from '../../engine/table-kind.ts';
import { filterIndexesOf, requireFilterable } from '../segments/filters/methods.ts';
import { requireKeyless } from '../segments/kind.ts';
import { LAYOUTS } from '../segments/layouts/registry.ts';
import {
  ENCODING,
  invalidOption,
  onOrOff,
  option,
  ORDER_BY,
  orderOf,
  wholeNumber,
  withOrderSettled,
} from '../segments/options.ts';
import type { Arrangement } from '../segments/segment.ts';
import {
  bindCondition,
  bindPartitionKeys,
  checkCompaction,
  readCompaction,
  readCondition,
  readPartitionKeys,
} from './expressions.ts';

const MOST_TAIL_ROWS = 2 ** 24;

/** Each key takes a new id, so that what older segments hold is never mistaken for it. */
const partitionBy: TableOption = (table, value, environment) => {
  const keys = value === undefined ? undefined : readPartitionKeys(value, table, environment);
  const numbered = keys?.map((key, place) => ({ id: table.lastColumnId + 1 + place, key }));
  const lastColumnId = table.lastColumnId + (keys?.length ?? 0);
  return { ...table, lastColumnId, options: { ...table.options, partitionBy: numbered } };
};

export const AUTO = 'auto';

function withoutLayout(table: TableDefinition): TableDefinition {
  return { ...table, options: { ...table.options, layoutKey: undefined, laidOut: undefined } };
}

const wishForLayout = option('layout', (value) => {
  const names = [AUTO, ...LAYOUTS.map(({ name }) => name)];
  if (names.includes(value.toLowerCase())) return value.toLowerCase();
  throw invalidOption('layout', value, `It is one of ${names.join(', ')}.`);
});

const layout: TableOption = (table, value, environment) =>
  wishForLayout(value === undefined ? withoutLayout(table) : table, value, environment);

/** Nothing, for a table that has been given an order of its own. */
export function wishOf(table: TableDefinition): string | undefined {
  return table.options?.layout ?? (orderOf(table).length > 0 ? undefined : AUTO);
}

/** A layout goes with any of its columns, and with the storage whose rows it was learned from. */
function withLayoutSettled(table: TableDefinition): TableDefinition {
  const key = table.options?.layoutKey;
  if (!key) return table;
  const hasColumns = key.columns.every((id) => table.columns.some((column) => column.id === id));
  return hasColumns && key.storage === table.storage && wishOf(table)
    ? table
    : withoutLayout(table);
}

export const PROCELLA_OPTIONS = new Map([
  ['partition_by', partitionBy],
  ['order_by', ORDER_BY],
  ['encoding', ENCODING],
  ['layout', layout],
  ['expire_when', option('expireWhen', (...read) => readCondition('expire_when', ...read))],
  ['compact_with', option('compactWith', readCompaction)],
  ['compact_when', option('compactWhen', (...read) => readCondition('compact_when', ...read))],
  ['max_tail_rows', option('maxTailRows', wholeNumber('max_tail_rows', MOST_TAIL_ROWS))],
  ['point_index', option('pointIndex', onOrOff('point_index'))],
]);

function requireColumnsOfOptions({ options = {}, columns }: TableDefinition): void {
  const uses = {
    partition_by: options.partitionBy?.flatMap(({ key }) => key.columns),
    expire_when: options.expireWhen?.columns,
    compact_when: options.compactWhen?.columns,
  };
  for (const [name, pins = []] of Object.entries(uses)) {
    const lost = pins.find((pin) => !columns.some(({ id }) => id === pin.id));
    if (!lost) continue;
    const message = `cannot drop column "${lost.name}" because option "${name}" depends on it`;
    throw sqlError('dependentObjectsExist', message, { hint: 'Change or reset the option first.' });
  }
}

export function defineProcella(table: TableDefinition): TableDefinition {
  requireFilterable(table);
  requireKeyless(table);
  requireColumnsOfOptions(table);
  return withLayoutSettled(withOrderSettled(table));
}

export function checkOptions(table: TableDefinition, environment: Environment): void {
  const { expireWhen, compactWhen, compactWith } = table.options ?? {};
  bindPartitionKeys(table, environment);
  for (const condition of [expireWhen, compactWhen])
    if (condition) bindCondition(condition, table, environment);
  if (compactWith) checkCompaction(compactWith, table, environment);
}

const arrangements = new WeakMap<TableDefinition, Arrangement>();

/** It holds within each segment. A delta as a whole is in no order. */
export function arrangementOf(table: TableDefinition, environment: Environment): Arrangement {
  let arrangement = arrangements.get(table);
  if (!arrangement) {
    const derived = bindPartitionKeys(table, environment);
    const key = table.options?.layoutKey;
    const layoutKey = key && {
      id: key.id,
      name: 'layout',
      type: FLOAT8,
      notNull: true,
      derivation: undefined,
    };
    const sorted = orderOf(table).map((id) => columnOf(table, id));
    const order = [...derived, ...(layoutKey ? [layoutKey] : []), ...sorted];
    const { columns } = table;
    arrangement = {
      columns,
      order,
      isKeyed: false,
      objective: table.options?.encoding,
      derived,
      layoutKey,
      partitionKeys: derived.length,
      filtered: filterIndexesOf(table),
    };
    arrangements.set(table, arrangement);
  }
  return arrangement;
}
