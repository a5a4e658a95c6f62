/** What the kinds share in reading their options and choosing the columns that they sort by. */
import { sqlError, unsupported } from '../../catalog/errors.ts';
import type { ColumnDefinition, TableDefinition } from '../../catalog/schema/objects.ts';
import { type SqlType, typeName } from '../../catalog/types.ts';
import { isKeyType } from '../../catalog/values/key-codec.ts';
import { splitIdentifiers } from '../../engine/sql/identifiers.ts';
import { nearMiss } from '../../engine/sql/near-miss.ts';

export function invalidOption(option: string, value: string, hint: string) {
  return sqlError('invalidParameterValue', `invalid value for option "${option}": "${value}"`, {
    hint,
  });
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
  return type.kind === 'array'
    ? isSortable(type.element)
    : isKeyType(type) && type.kind !== 'interval';
}

/** Equal intervals may be written differently, so one key would stand for several values. */
export function requireSortable({ name, type }: ColumnDefinition, { kind }: TableDefinition): void {
  if (isSortable(type)) return;
  throw unsupported(`sorting a ${kind} table by column "${name}" of type ${typeName(type)}`);
}
