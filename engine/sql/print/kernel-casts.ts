/**
 * Casts as kernel SQL. The kernel is laxer than PostgreSQL and spells some values differently, so
 * it takes only the cases where the two agree, and `castValue` takes the rest.
 */
import {
  isFloat,
  isInteger,
  type NumericType,
  sameType,
  secondDigits,
  type SqlType,
  type TextType,
} from '../../../catalog/types.ts';
import { nth } from '../../plan/build.ts';
import type { Cast } from '../casts.ts';
import type { Template } from '../functions/definition.ts';
import { significant } from '../functions/numeric-types.ts';
import { kernelType } from './kernel-values.ts';

const DATE = '[1-9][0-9]{3}-[0-9]{2}-[0-9]{2}';
const TIME = '[0-2][0-9]:[0-5][0-9]:[0-5][0-9](\\.[0-9]{1,6})?';
const DECIMAL = '-?[0-9]{1,30}(\\.[0-9]{1,30})?';

/** Spellings that the kernel reads as PostgreSQL does. */
const PLAIN_SPELLINGS: Readonly<Partial<Record<SqlType['kind'], string>>> = {
  bool: 't|f|true|false',
  int2: '-?[0-9]+',
  int4: '-?[0-9]+',
  int8: '-?[0-9]+',
  float4: DECIMAL,
  float8: DECIMAL,
  numeric: DECIMAL,
  date: DATE,
  time: TIME,
  timestamp: `${DATE}[ T]${TIME}`,
  timestamptz: `${DATE}[ T]${TIME}(Z|[+-](0[0-9]|1[0-5])(:[0-5][0-9])?)`,
  uuid: '[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}',
};

/** A double holds every integer of this many digits. */
const EXACT_DIGITS = 15;

const HELD_AS_TEXT = new Set<SqlType['kind']>(['text', 'unknown', 'json', 'jsonb']);

/** Tries the kernel's cast where `condition` holds, and leaves the rest to JavaScript. */
function attempt(condition: Template, operand: Template, to: SqlType): Template {
  const tried = `CASE WHEN ${condition} THEN TRY_CAST(${operand} AS ${kernelType(to)}) END`;
  return `coalesce(${tried}, CASE WHEN $1 IS NOT NULL THEN $? END)`;
}

function spell(from: SqlType): Template | undefined {
  if (HELD_AS_TEXT.has(from.kind)) return '$1';
  if (isInteger(from) || from.kind === 'bool' || from.kind === 'uuid') return 'CAST($1 AS VARCHAR)';
  if (from.kind === 'numeric' && !from.trimmed && from.scale < 38) {
    // With no whole digits in its type, the kernel would leave out the leading zero.
    return `CAST(CAST($1 AS ${kernelType({ ...from, precision: 38 })}) AS VARCHAR)`;
  }
  return undefined;
}

function toText(from: SqlType, to: TextType): Template | undefined {
  if ((from.kind === 'date' || from.kind === 'timestamp') && !to.declared) {
    return "CASE WHEN $1 < DATE '0001-01-01' THEN $? ELSE CAST($1 AS VARCHAR) END";
  }
  const spelled = spell(from);
  if (!spelled) return undefined;
  const text = to.declared === 'char' ? `rtrim(${spelled}, ' ')` : spelled;
  const fits = from.kind === 'text' && (from.length ?? Infinity) <= (to.length ?? 0);
  if (to.length === undefined || fits) return text;
  return `CASE WHEN length(${text}) > ${to.length} THEN $? ELSE ${text} END`;
}

/** The kernel divides one double by another, which rounds twice unless both are exact. */
function nearestDouble({ precision, scale }: NumericType): Template {
  const divided = 'CAST($1 AS DOUBLE)';
  if (precision <= EXACT_DIGITS) return divided;
  const read = 'CAST(CAST($1 AS VARCHAR) AS DOUBLE)';
  if (scale > EXACT_DIGITS) return read;
  return `CASE WHEN abs($1) < ${10 ** (EXACT_DIGITS - scale)} THEN ${divided} ELSE ${read} END`;
}

function betweenNumbers(from: SqlType, to: SqlType): Template | undefined {
  if (from.kind === 'quotient' && !isFloat(to)) {
    // The shortest spelling of a quotient is its exact decimal. This range has no exponent.
    const isPlain = '(abs($1) BETWEEN 1e-4 AND 1e15 OR $1 = 0)';
    return attempt(isPlain, 'CAST($1 AS VARCHAR)', to);
  }
  if (isFloat(from) && to.kind === 'quotient') {
    if (from.kind === 'float4') return undefined;
    return `CASE WHEN NOT isfinite($1) THEN $? ELSE ${significant('$1')} END`;
  }
  const viaDouble = from.kind === 'numeric' && isFloat(to);
  return `CAST(${viaDouble ? nearestDouble(from) : '$1'} AS ${kernelType(to)})`;
}

function isNumber(type: SqlType): boolean {
  return isInteger(type) || isFloat(type) || type.kind === 'numeric' || type.kind === 'quotient';
}

const NATIVE_CASTS = new Set([
  'bool int4',
  'int4 bool',
  'date timestamp',
  'date timestamptz',
  'timestamp date',
  'timestamp timestamptz',
  'timestamptz date',
  'timestamptz timestamp',
]);

function isPlainCast(cast: Cast): boolean {
  const template = sameType(cast.from, cast.to) ? '$1' : castTemplate(cast);
  return template === '$1' || template === `CAST($1 AS ${kernelType(cast.to)})`;
}

/** Nothing, where the whole cast is left to JavaScript. */
export function castTemplate({ from, to, explicit }: Cast): Template | undefined {
  if (from.kind === 'record' && to.kind === 'record') {
    const isPlain = to.fields.every(({ type }, place) =>
      isPlainCast({ from: nth(from.fields, place).type, to: type, explicit }),
    );
    return isPlain ? `CAST($1 AS ${kernelType(to)})` : undefined;
  }
  if (from.kind === 'array' && to.kind === 'array') {
    const isPlain = isPlainCast({ from: from.element, to: to.element, explicit });
    return isPlain ? `CAST($1 AS ${kernelType(to)})` : undefined;
  }
  if (to.kind === 'text') return toText(from, to);
  if ((secondDigits(to) ?? 6) < 6) return undefined;
  if (from.kind === to.kind && (from.kind === 'int4' || from.kind.startsWith('time'))) return '$1';
  if (from.kind === 'text' || from.kind === 'unknown') {
    const spelling = PLAIN_SPELLINGS[to.kind];
    return spelling && attempt(`regexp_full_match($1, '${spelling}')`, '$1', to);
  }
  if (isNumber(from) && isNumber(to)) return betweenNumbers(from, to);
  if (from.kind === 'jsonb' && to.kind === 'json') return '$1';
  return NATIVE_CASTS.has(`${from.kind} ${to.kind}`) ? `CAST($1 AS ${kernelType(to)})` : undefined;
}
