/** Kernel SQL that folds the rows of a key into one. */
import { SqlError, sqlError } from '../../catalog/errors.ts';
import type { ColumnDefinition } from '../../catalog/schema/objects.ts';
import { fullTypeName, isInteger, type SqlType } from '../../catalog/types.ts';
import { raise } from '../../engine/sql/functions/definition.ts';
import {
  fromParquet,
  intervalLength,
  kernelLiteral,
  kernelType,
  toParquet,
} from '../../engine/sql/print/kernel-values.ts';

/** It would take ten billion values of this many digits to overflow the kernel's 128 bits. */
const MAX_SAFE_DIGITS = 28;

const INTEGER_BITS: Readonly<Partial<Record<string, bigint>>> = { int2: 15n, int4: 31n, int8: 63n };

/** The greatest magnitude that a type of numbers holds, unscaled. */
export function limitOf(type: SqlType): bigint | number {
  if (type.kind === 'numeric') return 10n ** BigInt(type.precision) - 1n;
  if (isInteger(type)) return 2n ** (INTEGER_BITS[type.kind] ?? 0n) - 1n;
  return type.kind === 'float4' ? 3.4e38 : Number.MAX_VALUE;
}

function overflowMessage({ name, type }: ColumnDefinition): string {
  return `the sum in column "${name}" is out of range for type ${fullTypeName(type)}`;
}

function mayWrap({ fold, type }: ColumnDefinition): boolean {
  return fold === 'sum' && type.kind === 'numeric' && type.precision > MAX_SAFE_DIGITS;
}

/** The kernel may give up on a sum of the widest decimals by itself, without saying which. */
export function nameOverflow(error: unknown, columns: readonly ColumnDefinition[]): unknown {
  const wide = columns.filter(mayWrap);
  const isUnnamed =
    error instanceof SqlError && error.message.startsWith('Overflow in HUGEINT add');
  if (!isUnnamed || wide.length === 0) return error;
  return sqlError('numericOutOfRange', wide.map(overflowMessage).join(', or '));
}

function overflows(column: ColumnDefinition, value: string): string {
  const { type } = column;
  const limit = limitOf(type);
  if (typeof limit === 'number') {
    const fits = `isfinite(TRY_CAST(sum(${value}) AS ${kernelType(type)}))`;
    return `NOT coalesce(${fits}, false) AND bool_and(isfinite(${value}))`;
  }
  if (type.kind !== 'numeric') return `sum(${value}) NOT BETWEEN ${-limit - 1n} AND ${limit}`;
  const outside = `abs(sum(${value})) > ${kernelLiteral(type, limit)}`;
  if (!mayWrap(column)) return outside;
  return `abs(sum(CAST(${value} AS DOUBLE))) > 1.7e${38 - type.scale} OR ${outside}`;
}

/** An aggregate over `value`. The row with the greatest `version` wins a `replace`. */
export function foldOf(column: ColumnDefinition, value: string, version: string): string {
  const { type, fold = 'replace' } = column;
  const typed = (sql: string) => `CAST(${sql} AS ${kernelType(type)})`;
  // The kernel would respell the intervals in an array.
  const latest = `arg_max_null(${toParquet(type, value)}, ${version})`;
  if (fold === 'replace') return typed(fromParquet(type, latest));
  if (fold !== 'sum') {
    const isSpan = type.kind === 'interval';
    return isSpan ? `arg_${fold}(${value}, ${intervalLength(value)})` : `${fold}(${value})`;
  }
  const error = raise('numericOutOfRange', overflowMessage(column));
  const sum = typed(`${type.kind === 'quotient' ? 'fsum' : 'sum'}(${value})`);
  return `CASE WHEN ${overflows(column, value)} THEN ${error} ELSE ${sum} END`;
}

/** With no key there is one group, unless there are no rows. */
export function groupedBy(key: readonly string[]): string {
  return key.length > 0 ? `GROUP BY ${key.join(', ')}` : 'HAVING count(*) > 0';
}
