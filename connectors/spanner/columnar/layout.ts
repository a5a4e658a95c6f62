/** How a Spanner table's rows lie in its columnar copy, and which definitions a copy can serve. */
import { isDeepStrictEqual } from 'node:util';
import {
  type ColumnDefinition,
  columnOf,
  type TableDefinition,
} from '../../../catalog/schema/objects.ts';
import type { Timestamp } from '../../../catalog/txn/transaction.ts';
import { BOOL, isFloat, isNested, someType, type SqlType } from '../../../catalog/types.ts';
import type { Batch } from '../../../catalog/values/value.ts';
import { nth } from '../../../engine/plan/build.ts';
import type { Delta } from '../../segments/deltas.ts';
import type { Manifest } from '../../segments/manifest.ts';
import { isSortable } from '../../segments/options.ts';
import type { Arrangement } from '../../segments/segment.ts';

/** Past every column id. */
const SIGN_IDS = 2 ** 30;

/** What the manifest records of the table that was copied. */
interface Origin {
  /** The copy holds the commits up to this one. */
  readonly timestamp: Timestamp;
  /** The version of the definition that it was last written under, and that one's columns. */
  readonly definition: number;
  readonly lastColumnId: number;
  readonly columns: readonly Pick<ColumnDefinition, 'id' | 'type' | 'missing'>[];
}

/** A delta has the rows that a span of commits added, and retracts those that it replaced or deleted. */
export interface Copy extends Origin {
  /** Oldest first. */
  readonly deltas: readonly Delta[];
}

export function copyIn({ origin, table }: Manifest): Copy | undefined {
  return origin === undefined ? undefined : { ...(origin as Origin), deltas: table.roots };
}

export function hasSignedZero(type: SqlType): boolean {
  return isFloat(type) || type.kind === 'quotient';
}

/** Segments may lose the sign of a zero, and only a whole column's signs are kept apart. */
export function isCopied({ type }: ColumnDefinition): boolean {
  return !isNested(type) || !someType(type, hasSignedZero);
}

export function keyOf(table: TableDefinition): ColumnDefinition[] {
  return table.rowKey.map((id) => columnOf(table, id));
}

/** True in the rows where the column is minus zero, which it stores as zero. Elsewhere NULL. */
export function signOf({ id, name, missing }: ColumnDefinition): ColumnDefinition {
  const isMinus = Object.is(missing, -0) || undefined;
  return { id: SIGN_IDS + id, name, type: BOOL, notNull: false, missing: isMinus };
}

export function unsigned(column: ColumnDefinition): ColumnDefinition {
  return Object.is(column.missing, -0) ? { ...column, missing: 0 } : column;
}

/** The copied columns and then their signs, in the order of the key as far as segments can sort. */
export function arrangementOf(table: TableDefinition): Arrangement {
  const copied = table.columns.filter(isCopied);
  const signs = copied.filter(({ type }) => hasSignedZero(type)).map(signOf);
  const key = keyOf(table);
  const end = key.findIndex(({ type }) => !isSortable(type));
  const order = end < 0 ? key : key.slice(0, end);
  return { columns: [...copied.map(unsigned), ...signs], order, isKeyed: false };
}

/** Turns a batch of the copied columns into one of the arrangement's. */
export function asStored(copied: readonly ColumnDefinition[], { rowCount, columns }: Batch): Batch {
  const isSigned = (_: unknown, place: number) => hasSignedZero(nth(copied, place).type);
  const values = columns.map((column, place) =>
    isSigned(column, place) ? column.map((value) => (value === 0 ? 0 : value)) : column,
  );
  const signs = columns
    .filter(isSigned)
    .map((column) => column.map((value) => Object.is(value, -0) || null));
  return { rowCount, columns: [...values, ...signs] };
}

export function originOf(table: TableDefinition, timestamp: Timestamp): Origin {
  const { version: definition, lastColumnId } = table;
  const columns = table.columns.map(({ id, type, missing }) => ({ id, type, missing }));
  return { timestamp, definition, lastColumnId, columns };
}

/** Each column must be as it was copied, or so new that no copied row can hold it. */
export function fits(origin: Origin, table: TableDefinition): boolean {
  const isKnown = ({ id, type, missing = null }: ColumnDefinition) => {
    const copied = origin.columns.find((column) => column.id === id);
    if (!copied) return id > origin.lastColumnId;
    return isDeepStrictEqual([copied.type, copied.missing ?? null], [type, missing]);
  };
  if (table.version === origin.definition) return true;
  return table.version > origin.definition && table.columns.every(isKnown);
}
