/** The kernel's SQL that turns spooled text into values: exactly, or failing with the column's name. */
import type { Condition } from '../../catalog/errors.ts';
import { isFloat, isInteger, type NumericType, type SqlType } from '../../catalog/types.ts';
import type { KernelQuery } from '../../engine/worker-connector.ts';
import { raise } from '../../engine/sql/functions/definition.ts';
import { significant } from '../../engine/sql/functions/numeric-types.ts';
import {
  constantQuery,
  fieldList,
  kernelLiteral,
  kernelType,
} from '../../engine/sql/print/kernel-values.ts';
import { kernelPaths } from '../files/source-file.ts';
import { unreadable } from './errors.ts';
import type { RemoteOutput } from './pushdown.ts';
import { type ForeignSplit, lineWidth, type Source } from './source.ts';
import type { SpoolFile } from './spool.ts';

const MIN_BUFFER_BYTES = 2 ** 22;
const ESCAPES = { b: 8, t: 9, n: 10, v: 11, f: 12, r: 13 };
const DATED = new Set(['date', 'timestamp', 'timestamptz']);

/** As PostgreSQL writes ISO 8601, with a sign on each part. */
const INTERVAL =
  String.raw`^P(?:(-?\d+)Y)?(?:(-?\d+)M)?(?:(-?\d+)D)?` +
  String.raw`(?:T(?:(-?\d+)H)?(?:(-?\d+)M)?(?:(-?[\d.]+)S)?)?$`;

/** No field has a NUL, so one can stand in for the backslashes that are meant. */
function unescaped(field: string): string {
  const replaced = Object.entries(ESCAPES).reduce(
    (sql, [letter, code]) => `replace(${sql}, '\\${letter}', chr(${code}))`,
    `replace(${field}, '\\\\', chr(0))`,
  );
  return `CASE WHEN contains(${field}, '\\') THEN replace(${replaced}, chr(0), '\\') ELSE ${field} END`;
}

function where(text: string, pattern: string | undefined, sql: string): string {
  return pattern ? `CASE WHEN regexp_full_match(${text}, '${pattern}') THEN ${sql} END` : sql;
}

/** The kernel reads 18 digits several times faster than more. */
function decimal(text: string, type: NumericType): string {
  const wide = `TRY_CAST(${text} AS ${kernelType(type)})`;
  if (type.precision <= 18 || type.scale > 9) return wide;
  const narrow = `TRY_CAST(${text} AS ${kernelType({ ...type, precision: 18 })})`;
  return `coalesce(CAST(${narrow} AS ${kernelType(type)}), ${wide})`;
}

/** A source with no decimals of its own sends those that it computes as digits and an exponent. */
function scaledDecimal(text: string, type: NumericType): string {
  const digits = `TRY_CAST(split_part(${text}, 'e', 1) AS DECIMAL(38,0))`;
  const unit = kernelLiteral({ ...type, precision: Math.max(type.scale, 1) }, 1n);
  const scaled = `TRY_CAST(${digits} * ${unit} AS ${kernelType(type)})`;
  return `CASE WHEN contains(${text}, 'e') THEN ${scaled} ELSE ${decimal(text, type)} END`;
}

function interval(text: string): string {
  const part = (group: number, type = 'BIGINT') =>
    `CAST(coalesce(nullif(regexp_extract(${text}, '${INTERVAL}', ${group}), ''), '0') AS ${type})`;
  const seconds = `CAST(${part(6, 'DECIMAL(8,6)')} * 1000000 AS BIGINT)`;
  return (
    `to_months(CAST(${part(1)} * 12 + ${part(2)} AS INTEGER)) + to_days(${part(3, 'INTEGER')})` +
    ` + to_microseconds((${part(4)} * 60 + ${part(5)}) * 60000000 + ${seconds})`
  );
}

/** For a source that speaks UTC, which spares the kernel its slow reading of time zones. */
function dated(text: string, { kind }: SqlType): string {
  const moved = `regexp_replace(${text}, '^(\\S+)(.*) BC$', '\\1 (BC)\\2')`;
  const spelled = `CASE WHEN suffix(${text}, 'BC') THEN ${moved} ELSE ${text} END`;
  if (kind === 'date') return `TRY_CAST(${spelled} AS DATE)`;
  const plain = `TRY_CAST(${spelled} AS TIMESTAMP)`;
  if (kind === 'timestamp') return plain;
  const infinite = `TRY_CAST(${text} AS TIMESTAMPTZ)`;
  return `CASE WHEN suffix(${text}, 'y') THEN ${infinite} ELSE make_timestamptz(epoch_us(${plain})) END`;
}

/** For text as some program stored it. It is in UTC unless it ends in an offset. */
function storedDated(text: string, type: SqlType): string {
  if (type.kind === 'date') return `TRY_CAST(left(${text}, 10) AS DATE)`;
  const withSeconds = `regexp_replace(regexp_replace(${text}, ' ([Z+-])', '\\1'), '^(.{16})([Z+-])', '\\1:00\\2')`;
  const zoned = `epoch_us(TRY_CAST(${withSeconds} AS TIMESTAMPTZ))`;
  const plain = `epoch_us(TRY_CAST(${text} AS TIMESTAMP))`;
  return `make_${type.kind}(CASE WHEN regexp_matches(${text}, ':.*[Z+-]') THEN ${zoned} ELSE ${plain} END)`;
}

class Reading {
  constructor(
    private readonly output: RemoteOutput,
    private readonly server: string,
    private readonly spellings: Source['spellings'],
  ) {}

  /** The kernel's reader may take a column's values itself, where none can be wrong. */
  get isDirect(): boolean {
    const { origin, type } = this.output;
    return origin !== undefined && (isInteger(type) || type.kind === 'float8');
  }

  of(field: string, hasEscapes: boolean): string {
    const { type } = this.output;
    if (this.isDirect) return field;
    const isString = kernelType(type) === 'VARCHAR' || type.kind === 'array';
    return this.#value(isString && hasEscapes ? unescaped(field) : field, type);
  }

  #value(text: string, type: SqlType): string {
    if (kernelType(type) === 'VARCHAR') return text;
    if (type.kind === 'bytea') return `unhex(ltrim(${text}, '\\x'))`;
    // MySQL's dates with a zero for a month or a day are NULL.
    const mayBeZero = DATED.has(type.kind) && !this.spellings;
    const unlessZero = mayBeZero ? ` AND NOT regexp_matches(${text}, '^\\d{4}-(\\d\\d-)?00')` : '';
    const failure = `CASE WHEN ${text} IS NOT NULL${unlessZero} THEN ${this.#failure(type)} END`;
    return `coalesce(${where(text, this.#spelling(type), this.#attempt(text, type))}, ${failure})`;
  }

  /** Keeps out what the kernel's cast would round or cut short. */
  #spelling(type: SqlType): string | undefined {
    if (isInteger(type)) return '-?\\d+(\\.0*)?';
    if (type.kind === 'interval') return INTERVAL;
    if (type.kind === 'array') return '(?s)\\[.*';
    if (type.kind !== 'numeric') return this.spellings?.[type.kind];
    const hasItsScale = this.output.origin && !type.trimmed && !this.spellings;
    return hasItsScale ? undefined : `-?\\d+(\\.\\d{0,${type.scale}}0*|e-${type.scale})?`;
  }

  /** NULL, where the text is no value of the type. */
  #attempt(text: string, type: SqlType): string {
    const double = `TRY_CAST(${text} AS DOUBLE)`;
    if (type.kind === 'numeric') return (this.spellings ? scaledDecimal : decimal)(text, type);
    if (type.kind === 'interval') return interval(text);
    if (type.kind === 'quotient')
      return `CASE WHEN isfinite(${double}) THEN ${significant(double)} END`;
    if (DATED.has(type.kind)) return (this.spellings ? storedDated : dated)(text, type);
    if (type.kind !== 'array') return `TRY_CAST(${text} AS ${kernelType(type)})`;
    const element = this.#value('element', type.element);
    return `list_transform(from_json(${text}, '["VARCHAR"]'), lambda element: ${element})`;
  }

  #failure(type: SqlType): string {
    let condition: Condition = 'invalidText';
    if (isInteger(type) || isFloat(type) || type.kind === 'numeric')
      condition = 'numericOutOfRange';
    if (DATED.has(type.kind) || type.kind === 'time') condition = 'datetimeOverflow';
    const what =
      type.kind === 'array' ? 'an array of several dimensions, or not counted from 1,' : undefined;
    return raise(condition, `server "${this.server}": ${unreadable(this.output, what)}`);
  }
}

export function spoolQuery(
  files: readonly SpoolFile[],
  { outputs, server }: ForeignSplit,
  { spellings }: Source,
): KernelQuery {
  const types = outputs.map(({ type }) => type);
  if (files.length === 0) return constantQuery(types, []);
  const readings = outputs.map((output) => new Reading(output, server.name, spellings));
  const columns = Array.from({ length: lineWidth(outputs) }, (_, place) => {
    const type = readings[place]?.isDirect && types[place];
    return `c${place}: '${type ? kernelType(type) : 'VARCHAR'}'`;
  });
  const longest = Math.max(...files.map((file) => file.longest)) + columns.length + 16;
  const options = [
    `columns = {${columns.join(', ')}}`,
    `max_line_size = ${longest}`,
    `buffer_size = ${Math.max(MIN_BUFFER_BYTES, 2 * longest)}`,
    "delim = '\\t', new_line = '\\n', nullstr = '\\N', quote = '', escape = '', header = true",
    "auto_detect = false, compression = 'none', hive_partitioning = false",
  ];
  const relation = `read_csv(${kernelPaths(files.map(({ path }) => path))}, ${options.join(', ')})`;
  const hasEscapes = files.some((file) => file.hasEscapes);
  const values = readings.map((each, place) => each.of(`c${place}`, hasEscapes));
  return `SELECT ${fieldList(values)} FROM ${relation}`;
}
