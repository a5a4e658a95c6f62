/** Which types can become which, and what that does to a value. */
import { sqlError, unsupported } from '../../catalog/errors.ts';
import {
  type RecordType,
  secondDigits,
  typeName,
  isFloat,
  isInteger,
  type SqlType,
  type TypeKind,
} from '../../catalog/types.ts';
import { fitText, roundSeconds } from '../../catalog/values/fit.ts';
import { formatValue } from '../../catalog/values/format.ts';
import { checkInteger, rescale, toQuotient } from '../../catalog/values/number.ts';
import { parseValue } from '../../catalog/values/parse.ts';
import { localToZoned, zonedToLocal } from '../../catalog/values/time-zone.ts';
import {
  DATE_INFINITY,
  type Interval,
  MICROS_PER_DAY,
  type TextSettings,
  TIMESTAMP_INFINITY,
  type Value,
} from '../../catalog/values/value.ts';
import { nth } from '../plan/build.ts';
import { asNumeric, numericOf } from './functions/numeric-types.ts';

/** Where a cast may happen: anywhere, when storing into a column, or only when it is written. */
export type CastContext = 'implicit' | 'assignment' | 'explicit';

/** Along each ladder a cast upward is implicit, and one downward needs an assignment. */
const LADDERS: readonly (readonly TypeKind[])[] = [
  ['int2', 'int4', 'int8', 'numeric', 'quotient', 'float4', 'float8'],
  ['date', 'timestamp', 'timestamptz'],
  ['time', 'interval'],
];

const OTHER_CASTS: Readonly<Record<string, CastContext>> = {
  'timestamp time': 'assignment',
  'timestamptz time': 'assignment',
  'json jsonb': 'assignment',
  'jsonb json': 'assignment',
  'int4 bool': 'explicit',
  'bool int4': 'explicit',
  ...Object.fromEntries(
    'bool int2 int4 int8 numeric float4 float8'
      .split(' ')
      .map((kind) => [`jsonb ${kind}`, 'explicit']),
  ),
};

const JSON_KINDS: Readonly<Record<string, string>> = {
  '"': 'string',
  '[': 'array',
  '{': 'object',
  n: 'null',
  t: 'boolean',
  f: 'boolean',
};

/** How many rungs lie between two kinds, upward, if they share a ladder. */
export function rungsBetween(from: TypeKind, to: TypeKind): number | undefined {
  const ladder = LADDERS.find((kinds) => kinds.includes(from) && kinds.includes(to));
  return ladder && ladder.indexOf(to) - ladder.indexOf(from);
}

/** One composite type never becomes another. A record with no name goes field by field. */
function recordContext(from: RecordType, to: RecordType): CastContext | undefined {
  const areOthers = from.composite && to.composite && from.composite.id !== to.composite.id;
  if (areOthers || from.fields.length !== to.fields.length) return undefined;
  const needs = from.fields.map(({ type }, place) => castContext(type, nth(to.fields, place).type));
  if (needs.includes(undefined)) return undefined;
  if (needs.includes('explicit')) return 'explicit';
  return needs.includes('assignment') ? 'assignment' : 'implicit';
}

export function castContext(from: SqlType, to: SqlType): CastContext | undefined {
  if (from.kind === 'array' && to.kind === 'array') return castContext(from.element, to.element);
  if (from.kind === 'record' && to.kind === 'record') return recordContext(from, to);
  if (from.kind === to.kind || from.kind === 'unknown') return 'implicit';
  if (to.kind === 'text') return 'assignment';
  if (from.kind === 'text') return 'explicit';
  const rungs = rungsBetween(from.kind, to.kind);
  if (rungs !== undefined) return rungs > 0 ? 'implicit' : 'assignment';
  return OTHER_CASTS[`${from.kind} ${to.kind}`];
}

export interface Cast {
  readonly from: SqlType;
  readonly to: SqlType;
  readonly explicit: boolean;
}

export function castValue(value: Value, cast: Cast, settings: TextSettings): Value {
  const converted = convert(value, cast, settings);
  const digits = secondDigits(cast.to);
  return digits === undefined || converted === null
    ? converted
    : roundSeconds(converted as bigint, digits);
}

/** Only a JSON number becomes a number, and only a JSON boolean a boolean. */
function castJsonScalar(json: string, cast: Cast, settings: TextSettings): Value {
  const { to } = cast;
  if (!(to.kind === 'bool' ? /^[tf]/ : /^[-\d]/).test(json)) {
    const found = JSON_KINDS[json.charAt(0)] ?? 'numeric';
    throw sqlError('invalidParameterValue', `cannot cast jsonb ${found} to type ${typeName(to)}`);
  }
  if (!isInteger(to)) return parseValue(to, json, settings);
  return checkInteger(to, parseValue(numericOf(38, 0), json, settings) as bigint);
}

function convert(value: Value, cast: Cast, settings: TextSettings): Value {
  const { from, to, explicit } = cast;
  if (value === null) return null;
  if (from.kind === 'array' && to.kind === 'array') {
    const ofElement = { from: from.element, to: to.element, explicit };
    return (value as Value[]).map((element) => castValue(element, ofElement, settings));
  }
  if (from.kind === 'record' && to.kind === 'record') {
    const ofField = (place: number) => ({
      from: nth(from.fields, place).type,
      to: nth(to.fields, place).type,
      explicit,
    });
    return (value as Value[]).map((field, place) => castValue(field, ofField(place), settings));
  }
  if (from.kind === 'jsonb' && !['text', 'json', 'jsonb'].includes(to.kind)) {
    return castJsonScalar(value as string, cast, settings);
  }
  if (to.kind === 'text') {
    const text = typeof value === 'boolean' ? String(value) : formatValue(from, value, settings);
    return fitText(text, to, explicit);
  }
  if (from.kind === 'text' || from.kind === 'unknown' || from.kind === 'json') {
    const parsed = parseValue(to, value as string, settings);
    const hasLength = to.kind === 'array' && to.element.kind === 'text';
    return hasLength ? castValue(parsed, { from: to, to, explicit }, settings) : parsed;
  }
  if (from.kind === 'bool' && to.kind === 'int4') return Number(value);
  if (from.kind === 'int4' && to.kind === 'bool') return value !== 0;
  if (rungsBetween(from.kind, 'numeric') !== undefined) {
    return castNumber(value as number | bigint, cast, settings);
  }
  if (from.kind === to.kind || from.kind === 'jsonb') return value;
  if (from.kind === 'time') return { months: 0, days: 0, micros: value as bigint };
  if (from.kind === 'interval') return timeOfDay((value as Interval).micros);
  return castInstant(value as number | bigint, cast, settings);
}

function castNumber(value: number | bigint, { from, to }: Cast, settings: TextSettings): Value {
  if (isInteger(from) || from.kind === 'numeric') {
    const { scale } = asNumeric(from);
    if (to.kind === 'numeric') return rescale(BigInt(value), scale, to);
    if (isInteger(to)) return checkInteger(to, rescale(BigInt(value), scale, numericOf(38, 0)));
    return castNumberAsDouble(Number(`${value}e-${scale}`), to);
  }
  const double = Number(value);
  if (isFloat(to)) return castNumberAsDouble(double, to);
  if (isInteger(to) && isFloat(from)) {
    if (!Number.isFinite(double)) return checkInteger(to, 1n << 64n);
    const nearest = Math.round(double);
    const tieToEven = nearest - double === 0.5 && nearest % 2 !== 0;
    return checkInteger(to, BigInt(tieToEven ? nearest - 1 : nearest));
  }
  if (!Number.isFinite(double)) throw unsupported(`a numeric that is ${double}`);
  const digits = double.toPrecision(from.kind === 'float4' ? 6 : 15);
  if (to.kind === 'quotient') return toQuotient(Number(digits));
  if (to.kind === 'numeric') return parseValue(to, digits, settings);
  return checkInteger(to, parseValue(numericOf(38, 0), digits, settings) as bigint);
}

function castNumberAsDouble(double: number, to: SqlType): number {
  if (to.kind !== 'float4') return double;
  const single = Math.fround(double);
  if (Number.isFinite(double) && !Number.isFinite(single)) {
    throw sqlError('numericOutOfRange', 'value out of range: overflow');
  }
  return single;
}

function timeOfDay(micros: bigint): bigint {
  return ((micros % MICROS_PER_DAY) + MICROS_PER_DAY) % MICROS_PER_DAY;
}

/** Casts among date, timestamp and timestamptz, and from those to time, by way of local time. */
function castInstant(value: number | bigint, { from, to }: Cast, settings: TextSettings): Value {
  const infinity = from.kind === 'date' ? BigInt(DATE_INFINITY) : TIMESTAMP_INFINITY;
  let local = BigInt(value);
  if (local === infinity || local === -infinity) {
    const sign = local / infinity;
    if (to.kind === 'time') return null;
    return to.kind === 'date' ? Number(sign) * DATE_INFINITY : sign * TIMESTAMP_INFINITY;
  }
  if (from.kind === 'date') local *= MICROS_PER_DAY;
  if (local >= TIMESTAMP_INFINITY) {
    throw sqlError('datetimeOverflow', 'date out of range for timestamp');
  }
  if (from.kind === 'timestamptz') local = zonedToLocal(local, settings.timezone);
  if (to.kind === 'date') return Number((local - timeOfDay(local)) / MICROS_PER_DAY);
  if (to.kind === 'time') return timeOfDay(local);
  return to.kind === 'timestamptz' ? localToZoned(local, settings.timezone) : local;
}
