/** The index methods that make filters, and what an index of one may be. */
import { sqlError, unsupported } from '../../../catalog/errors.ts';
import {
  columnOf,
  type IndexDefinition,
  type TableDefinition,
} from '../../../catalog/schema/objects.ts';
import { typeName } from '../../../catalog/types.ts';
import { fiting } from '../fiting/method.ts';
import { bloom } from './bloom/method.ts';
import { inverted } from './inverted.ts';
import type { FilterIndex } from './filter-index.ts';
import type { FilterMethod } from './method.ts';
import { snarf } from './snarf/snarf.ts';

const METHODS: readonly FilterMethod[] = [inverted, snarf, bloom, fiting];

export const FILTER_METHODS = METHODS.map(({ name }) => name);

export function methodNamed(name: string): FilterMethod {
  const found = METHODS.find((method) => method.name === name);
  if (found) return found;
  throw unsupported(`the index method "${name}"`);
}

export function filterIndexesOf(table: TableDefinition, indexes = table.indexes): FilterIndex[] {
  return indexes.flatMap(({ id, method, options, keys: [key] }) =>
    method && key && 'column' in key
      ? { id, method, options, column: columnOf(table, key.column) }
      : [],
  );
}

/** Those with a filter that can rule out blocks. */
export function probedColumnsOf(table: TableDefinition): FilterIndex['column'][] {
  return filterIndexesOf(table).flatMap(({ method, column }) =>
    methodNamed(method).keepsAllBlocks ? [] : column,
  );
}

function requireSimple({ method, keys, include, unique, predicate }: IndexDefinition): void {
  const features = {
    UNIQUE: unique,
    WHERE: predicate !== undefined,
    INCLUDE: include.length > 0,
    'more than one column': keys.length > 1,
    'an expression': keys.some((key) => 'expression' in key),
    'an order': keys.some(({ descending, nullsFirst }) => descending || nullsFirst),
  };
  const [feature] = Object.entries(features).find(([, isUsed]) => isUsed) ?? [];
  if (!feature) return;
  throw unsupported(`${feature} in an index USING ${method}`, {
    hint: 'Give each column a plain index of its own. A query combines them.',
  });
}

function requireOptions({ method, options = {} }: FilterIndex): void {
  const known = methodNamed(method).options;
  for (const [name, value] of Object.entries(options)) {
    const check = known?.get(name);
    if (!check) {
      throw sqlError('invalidParameterValue', `unrecognized parameter "${name}"`, {
        hint: `An index USING ${method} takes ${known ? [...known.keys()].join(', ') : 'none'}.`,
      });
    }
    check(value);
  }
}

export function requireFilterable(table: TableDefinition): void {
  for (const index of table.indexes) if (index.method) requireSimple(index);
  for (const index of filterIndexesOf(table)) {
    const { method, column } = index;
    requireOptions(index);
    if (!methodNamed(method).takes(column.type))
      throw unsupported(`an index USING ${method} on type ${typeName(column.type)}`);
  }
}
