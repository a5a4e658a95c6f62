/** How our types and values are spelled in the kernel's SQL. */
import type { Field, RecordType, SqlType, TypeKind } from '../../../catalog/types.ts';
import { formatDecimal } from '../../../catalog/values/number.ts';
import {
  DATE_INFINITY,
  type Interval,
  MICROS_PER_DAY,
  TIMESTAMP_INFINITY,
  type Value,
} from '../../../catalog/values/value.ts';
import type { Wanted } from '../../plan/nodes.ts';

const KERNEL_TYPES: Readonly<Record<Exclude<TypeKind, 'array' | 'record' | 'numeric'>, string>> = {
  bool: 'BOOLEAN',
  int2: 'SMALLINT',
  int4: 'INTEGER',
  int8: 'BIGINT',
  float4: 'FLOAT',
  float8: 'DOUBLE',
  quotient: 'DOUBLE',
  text: 'VARCHAR',
  unknown: 'VARCHAR',
  json: 'VARCHAR',
  jsonb: 'VARCHAR',
  bytea: 'BLOB',
  uuid: 'UUID',
  date: 'DATE',
  time: 'TIME',
  timestamp: 'TIMESTAMP',
  timestamptz: 'TIMESTAMPTZ',
  interval: 'INTERVAL',
};

export function kernelType(type: SqlType): string {
  if (type.kind === 'array') return `${kernelType(type.element)}[]`;
  if (type.kind === 'numeric') return `DECIMAL(${type.precision},${type.scale})`;
  if (type.kind === 'record') {
    return `STRUCT(${type.fields.map((field, place) => `f${place} ${kernelType(field.type)}`).join(', ')})`;
  }
  return KERNEL_TYPES[type.kind];
}

export function quoteString(text: string): string {
  return `'${text.replaceAll("'", "''")}'`;
}

export function quoteName(name: string): string {
  return `"${name.replaceAll('"', '""')}"`;
}

/** The select list of a `KernelQuery` with these expressions. */
export function fieldList(expressions: readonly string[]): string {
  return expressions.map((sql, index) => `${sql} AS f${index}`).join(', ') || 'true AS present';
}

/** A record with these fields. */
export function structOf(fields: readonly string[]): string {
  return `{${fields.map((sql, place) => `f${place}: ${sql}`).join(', ')}}`;
}

export function kernelLiteral(type: SqlType, value: Value): string {
  const cast = (sql: string) => `CAST(${sql} AS ${kernelType(type)})`;
  const infinity = (positive: boolean) => cast(positive ? "'infinity'" : "'-infinity'");
  if (value === null) return cast('NULL');
  switch (type.kind) {
    case 'bool':
      return value ? 'true' : 'false';
    case 'int2':
    case 'int4':
    case 'int8':
      return cast(String(value));
    case 'float4':
    case 'float8':
    case 'quotient':
      return cast(`'${Object.is(value, -0) ? '-0' : (value as number)}'`);
    case 'numeric':
      return cast(`'${formatDecimal(value as bigint, type.scale)}'`);
    case 'text':
    case 'unknown':
    case 'json':
    case 'jsonb':
    case 'uuid':
      return cast(quoteString(value as string));
    case 'bytea':
      return `unhex('${Buffer.from(value as Uint8Array).toString('hex')}')`;
    case 'date': {
      const days = value as number;
      return Math.abs(days) === DATE_INFINITY ? infinity(days > 0) : `make_date(${days})`;
    }
    case 'time': {
      const micros = value as bigint;
      const [hours, minutes] = [micros / 3_600_000_000n, (micros / 60_000_000n) % 60n];
      return cast(`'${hours}:${minutes}:${formatDecimal(micros % 60_000_000n, 6)}'`);
    }
    case 'timestamp':
    case 'timestamptz': {
      const micros = value as bigint;
      if (micros === TIMESTAMP_INFINITY || micros === -TIMESTAMP_INFINITY) {
        return infinity(micros > 0n);
      }
      return `make_${type.kind}(CAST(${micros} AS BIGINT))`;
    }
    case 'interval': {
      const { months, days, micros } = value as Interval;
      return `(to_months(${months}) + to_days(${days}) + to_microseconds(${micros}))`;
    }
    case 'record':
      return structOf(
        type.fields.map((field, place) =>
          kernelLiteral(field.type, (value as Value[])[place] ?? null),
        ),
      );
    case 'array': {
      const elements = (value as Value[]).map((element) => kernelLiteral(type.element, element));
      return cast(`[${elements.join(', ')}]`);
    }
  }
}

export function intervalParts(interval: string) {
  // To the kernel, a field of a record that is a constant NULL has no type.
  const part = (name: string) => `datepart('${name}', CAST(${interval} AS INTERVAL))`;
  return {
    months: `${part('year')} * 12 + ${part('month')}`,
    days: part('day'),
    micros: `(${part('hour')} * 60 + ${part('minute')}) * 60000000 + ${part('microsecond')}`,
  };
}

/** In microseconds, at 30 days a month, which is how intervals compare. */
export function intervalLength(interval: string): string {
  const { months, days, micros } = intervalParts(interval);
  return `(CAST((${months}) * 30 + ${days} AS HUGEINT) * ${MICROS_PER_DAY} + (${micros}))`;
}

/** The kernel misjudges an interval whose parts differ in sign, such as `1 day -1 hour`. */
export function toComparable(type: SqlType, sql: string): string {
  return convertIntervals(type, sql, intervalLength);
}

/**
 * Parquet's own interval has no sign and no microseconds, so in segments and exchanges an
 * interval is a struct of three integers. Every other type is stored as it is.
 */
export function toParquet(type: SqlType, sql: string): string {
  return convertIntervals(type, sql, (interval) => {
    const { months, days, micros } = intervalParts(interval);
    const struct = `{months: ${months}, days: ${days}, micros: ${micros}}`;
    return `CASE WHEN ${interval} IS NOT NULL THEN ${struct} END`;
  });
}

export function fromParquet(type: SqlType, sql: string): string {
  return convertIntervals(
    type,
    sql,
    (struct) =>
      `(to_months(CAST(${struct}.months AS INTEGER)) + to_days(CAST(${struct}.days AS INTEGER))` +
      ` + to_microseconds(${struct}.micros))`,
  );
}

type Conversions = Readonly<Partial<Record<TypeKind, (sql: string) => string>>>;

/** Converts the values of some kinds, wherever they lie in arrays and records. */
export function convertParts(type: SqlType, sql: string, conversions: Conversions): string {
  if (type.kind === 'array') {
    const element = convertParts(type.element, 'element', conversions);
    return element === 'element' ? sql : `list_transform(${sql}, lambda element: ${element})`;
  }
  if (type.kind !== 'record') return conversions[type.kind]?.(sql) ?? sql;
  const field = (place: number) => `(${sql}).f${place}`;
  const fields = type.fields.map((each, place) =>
    convertParts(each.type, field(place), conversions),
  );
  if (fields.every((converted, place) => converted === field(place))) return sql;
  return `CASE WHEN ${sql} IS NOT NULL THEN ${structOf(fields)} END`;
}

/** As `fromParquet`, with NULL for the fields that are not wanted, which it does not touch. */
export function wantedParts(
  type: SqlType,
  sql: string,
  wanted: Wanted = 'all',
  whole = fromParquet,
): string {
  if (wanted === 'all') return whole(type, sql);
  if (type.kind === 'array')
    return `list_transform(${sql}, lambda element: ${wantedParts(type.element, 'element', wanted, whole)})`;
  return recordLike(type as RecordType, sql, wanted, (field, place, part) =>
    wantedParts(field.type, `(${sql}).f${place}`, part, whole),
  );
}

/** A record that is NULL where `source` is, as far as it is wanted. */
export function recordLike(
  { fields }: RecordType,
  source: string,
  wanted: Wanted,
  valueOf: (field: Field, place: number, wanted: Wanted) => string | undefined,
): string {
  const values = fields.map((field, place) => {
    const part = wanted === 'all' ? wanted : wanted.fields[place];
    return (part && valueOf(field, place, part)) ?? kernelLiteral(field.type, null);
  });
  if (wanted !== 'all' && !wanted.isTested) return structOf(values);
  return `CASE WHEN ${source} IS NOT NULL THEN ${structOf(values)} END`;
}

function convertIntervals(type: SqlType, sql: string, interval: (sql: string) => string): string {
  return convertParts(type, sql, { interval });
}

/** A table function over exactly these files, whatever characters their paths hold. */
export function parquetFiles(paths: readonly string[]): string {
  const exact = paths.map((path) => quoteString(path.replace(/[*?[]/g, '[$&]')));
  return `read_parquet([${exact.join(', ')}], hive_partitioning = false)`;
}

/** A `KernelQuery` that yields these rows. */
export function constantQuery(
  types: readonly SqlType[],
  rows: readonly (readonly Value[])[],
): string {
  const printed = (rows.length > 0 ? rows : [[]]).map(
    (row) =>
      `(${[...types.map((type, place) => kernelLiteral(type, row[place] ?? null)), 'true'].join(', ')})`,
  );
  const names = [...types.map((_, place) => `f${place}`), 'present'].join(', ');
  return `SELECT * FROM (VALUES ${printed.join(', ')}) AS constants(${names})${rows.length > 0 ? '' : ' WHERE false'}`;
}
