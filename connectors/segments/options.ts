/** What the kinds share in reading their options and choosing the columns that they sort by. */
import { sqlError, unsupported } from '../../catalog/errors.ts';
import {
  type ColumnDefinition,
  columnOf,
  type TableDefinition,
  type TableOptions,
} from '../../catalog/schema/objects.ts';
import { someType, type SqlType, typeName } from '../../catalog/types.ts';
import { isKeyType } from '../../catalog/values/key-codec.ts';
import type { Environment } from '../../engine/environment.ts';
import { splitIdentifiers } from '../../engine/sql/identifiers.ts';
import { nearMiss } from '../../engine/sql/near-miss.ts';
import type { TableOption } from '../../engine/table-kind.ts';

export function invalidOption(option: string, value: string, hint: string) {
  return sqlError('invalidParameterValue', `invalid value for option "${option}": "${value}"`, {
    hint,
  });
}

export function option<Name extends keyof TableOptions>(
  name: Name,
  read: (value: string, table: TableDefinition, environment: Environment) => TableOptions[Name],
): TableOption {
  return (table, value, environment) => {
    const setting = value === undefined ? undefined : read(value, table, environment);
    return { ...table, options: { ...table.options, [name]: setting } };
  };
}

export function wholeNumber(name: string, most: number): (value: string) => number {
  return (value) => {
    const count = /^\d+$/.test(value) ? Number(value) : 0;
    if (count >= 1 && count <= most) return count;
    throw invalidOption(name, value, `It is a whole number from 1 to ${most}.`);
  };
}

export function onOrOff(name: string): (value: string) => boolean {
  return (value) => {
    if (/^(on|true|yes|1)$/i.test(value)) return true;
    if (/^(off|false|no|0)$/i.test(value)) return false;
    throw invalidOption(name, value, 'It is on or off.');
  };
}

/** The columns of a list such as `a, "B"`, or nothing if it is no such list. */
export function columnsNamed({ columns }: TableDefinition, list: string) {
  const names = splitIdentifiers(list, ',');
  if (names.length === 0) return undefined;
  return names.map((name) => {
    const column = columns.find((each) => each.name === name);
    if (column) return column;
    const known = columns.map((each) => each.name);
    throw sqlError('undefinedColumn', `column "${name}" does not exist`, nearMiss(name, known));
  });
}

export function isSortable(type: SqlType): boolean {
  return isKeyType(type) && !someType(type, ({ kind }) => kind === 'interval');
}

/** Equal intervals may be written differently, so one key would stand for several values. */
export function requireSortable({ name, type }: ColumnDefinition, { kind }: TableDefinition): void {
  if (isSortable(type)) return;
  throw unsupported(`sorting a ${kind} table by column "${name}" of type ${typeName(type)}`);
}

export const ORDER_BY = option('orderBy', (value, table) => {
  const ids = columnsNamed(table, value)?.map(({ id }) => id);
  if (!ids) throw invalidOption('order_by', value, "List columns, as in 'shop, at'.");
  if (new Set(ids).size === ids.length) return ids;
  throw sqlError('duplicateColumn', 'option "order_by" names a column more than once');
});

export const ENCODING = option('encoding', (value) => {
  const objective = (['size', 'speed', 'balanced'] as const).find(
    (each) => each === value.toLowerCase(),
  );
  if (objective) return objective;
  throw invalidOption('encoding', value, 'It is size, speed or balanced.');
});

export const orderOf = ({ options }: TableDefinition) => options?.orderBy ?? [];

/** Once a column of the order is dropped, the rows are sorted only by those before it. */
export function withOrderSettled(table: TableDefinition): TableDefinition {
  const dropped = orderOf(table).findIndex((id) => !table.columns.some((each) => each.id === id));
  const orderBy = dropped < 0 ? orderOf(table) : orderOf(table).slice(0, dropped);
  for (const id of orderBy) requireSortable(columnOf(table, id), table);
  return dropped < 0 ? table : { ...table, options: { ...table.options, orderBy } };
}
