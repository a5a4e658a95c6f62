/**
 * GoogleSQL's date and time functions. Its `DATETIME` is our `timestamp`, and its `TIMESTAMP` our
 * `timestamptz`. A function takes any of the types, and reads a string as the one in its own name.
 */
import { sqlError } from '../../../../catalog/errors.ts';
import {
  DATE,
  FLOAT8,
  INT4,
  INT8,
  INTERVAL,
  type SqlType,
  TEXT,
  TIME,
  TIMESTAMP,
  TIMESTAMPTZ,
  typeName,
} from '../../../../catalog/types.ts';
import { checkTimestamp, floorDivide } from '../../../../catalog/values/calendar.ts';
import { type Interval, MICROS_PER_DAY } from '../../../../catalog/values/value.ts';
import { literal } from '../../../plan/build.ts';
import type { Expr } from '../../../plan/nodes.ts';
import type { Expansion, FunctionDefinition } from '../definition.ts';
import { type DatePart, datePartOf, intervalOf, wrongPart } from './date-parts.ts';
import { int8Of, macro, scalar, textOf } from './declare.ts';
import { googleName } from './naming.ts';

const FAMILIES = { date: DATE, datetime: TIMESTAMP, time: TIME, timestamp: TIMESTAMPTZ };
const UNIX_UNITS = { seconds: 1_000_000n, millis: 1000n, micros: 1n };
const EPOCH = literal(DATE, 0);

function daysOf(days: number): Expr {
  return literal(INTERVAL, { months: 0, days, micros: 0n });
}

/** A string is read as GoogleSQL's cast reads it, which never drops a zone. */
export function momentOf(x: Expansion, value: Expr, otherwise: SqlType): Expr {
  if (value.type.kind === 'text')
    return x.call(googleName('convert'), value, literal(otherwise, null));
  if (/^(date|time)/.test(value.type.kind)) return value;
  throw sqlError('undefinedFunction', `a date or time is needed, not ${typeName(value.type)}`);
}

/** What the clocks show, in the zone or else in the session's. */
function clockOf(x: Expansion, value: Expr, zone?: Expr): Expr {
  if (zone) return x.call('timezone', x.call(googleName('zone'), zone), x.cast(value, TIMESTAMPTZ));
  return value.type.kind === 'time' ? x.call('+', EPOCH, value) : x.cast(value, TIMESTAMP);
}

function fromClock(x: Expansion, clock: Expr, type: SqlType, zone?: Expr): Expr {
  if (zone) return x.call('timezone', x.call(googleName('zone'), zone), clock);
  return x.cast(clock, { kind: type.kind } as SqlType);
}

function field(x: Expansion, name: string, value: Expr): Expr {
  return x.cast(x.call('extract', textOf(name), value), INT8);
}

function truncateClock(x: Expansion, clock: Expr, part: DatePart): Expr {
  if (part.name === 'ISOYEAR') {
    const year = x.cast(field(x, 'isoyear', clock), INT4);
    const inFirstWeek = x.call('make_date', year, literal(INT4, 1), literal(INT4, 4));
    return x.call('date_trunc', textOf('week'), x.cast(inFirstWeek, TIMESTAMP));
  }
  if (!part.months && !part.micros) throw wrongPart(part.name);
  if (part.firstDay === undefined) return x.call('date_trunc', textOf(part.field), clock);
  const fromMonday = daysOf(part.firstDay - 1);
  return x.call(
    '+',
    x.call('date_trunc', textOf('week'), x.call('-', clock, fromMonday)),
    fromMonday,
  );
}

function truncate(x: Expansion, value: Expr, part: DatePart, zone?: Expr): Expr {
  // The hour that is repeated in autumn would not survive the way through a clock.
  if (value.type.kind === 'timestamptz' && part.micros && part.micros < MICROS_PER_DAY) {
    const zones = zone ? [x.call(googleName('zone'), zone)] : [];
    return x.call('date_trunc', textOf(part.field), value, ...zones);
  }
  return fromClock(x, truncateClock(x, clockOf(x, value, zone), part), value.type, zone);
}

/** Between instants, the whole units that have passed. Otherwise, the boundaries that are crossed. */
function difference(x: Expansion, end: Expr, start: Expr, part: DatePart): Expr {
  const between = (count: (value: Expr) => Expr) => x.call('-', count(end), count(start));
  const micros = (value: Expr) => x.call(googleName('unix_micros'), x.call(':utc_moment', value));
  if (end.type.kind === 'timestamptz' || start.type.kind === 'timestamptz') {
    if (!part.micros || part.micros > MICROS_PER_DAY) throw wrongPart(part.name);
    const passed = between((value) => x.call(googleName('unix_micros'), value));
    return x.call('/', passed, int8Of(part.micros));
  }
  if (part.name === 'ISOYEAR') return between((value) => field(x, 'isoyear', value));
  const counted = between((value) => {
    const boundary = truncateClock(x, clockOf(x, value), part);
    return part.months ? x.call(googleName('months'), boundary) : micros(boundary);
  });
  return x.call('/', counted, int8Of(part.months ?? part.micros ?? 1));
}

/** A day is 24 hours for an instant, in every zone. */
export function shifted(x: Pick<Expansion, 'call'>, symbol: string, value: Expr, span: Expr): Expr {
  if (value.type.kind !== 'timestamptz') return x.call(symbol, value, span);
  return x.call(':utc_moment', x.call(symbol, x.call(':utc_clock', value), span));
}

function extract(x: Expansion, given: Expr, named: Expr, zone?: Expr): Expr {
  const part = datePartOf(named);
  const moment = given.type.kind === 'interval' ? given : momentOf(x, given, TIMESTAMPTZ);
  const value = zone ? clockOf(x, moment, zone) : moment;
  const whole = (FAMILIES as Partial<Record<string, SqlType>>)[part.name.toLowerCase()];
  if (whole) return x.cast(clockOf(x, value), whole);
  if (part.name.startsWith('WEEK')) {
    return x.call(googleName('week'), clockOf(x, value), literal(INT4, part.firstDay ?? 0));
  }
  if (part.name === 'DAYOFWEEK') return x.call('+', field(x, 'dow', value), int8Of(1));
  if (!part.micros || part.micros > UNIX_UNITS.seconds) return field(x, part.field, value);
  const micros = field(x, 'microseconds', value);
  const within = part.name === 'SECOND' ? micros : x.call('%', micros, int8Of(UNIX_UNITS.seconds));
  return x.call('/', within, int8Of(part.micros));
}

/** Whether it was written as `INTERVAL n HOUR`, or with a smaller part. */
function isOfClock(span: Expr): boolean {
  const unit =
    span.kind === 'call' ? span.args.find(({ type }) => type.kind === 'interval') : undefined;
  return unit?.kind === 'literal' && Boolean((unit.value as Interval | null)?.micros);
}

function family(name: string, type: SqlType): FunctionDefinition[] {
  const withZone = (signature: string) => [`${signature})`, `${signature}, text)`];
  const shown = (x: Expansion, value: Expr, zone?: Expr) =>
    type === TIMESTAMPTZ
      ? fromClock(x, zone ? clockOf(x, value) : value, type, zone)
      : x.cast(clockOf(x, value, zone), type);
  return [
    ...Object.entries({ add: '+', sub: '-' }).map(([verb, symbol]) =>
      macro(`${name}_${verb}(any, interval)`, (x, given, span) => {
        const value = momentOf(x, given, type);
        const moved = shifted(x, symbol, value, span);
        if (type !== DATE || value.type.kind !== 'date') return moved;
        if (isOfClock(span)) throw wrongPart('of a time');
        return x.cast(moved, DATE);
      }),
    ),
    macro(`${name}_diff(any, any, text)`, (x, end, start, part) => {
      const known = [end.type, start.type].find(({ kind }) => kind !== 'text') ?? type;
      return difference(x, momentOf(x, end, known), momentOf(x, start, known), datePartOf(part));
    }),
    ...withZone(`${name}_trunc(any, text`).map((signature) =>
      macro(signature, (x, value, part, zone?: Expr) =>
        truncate(x, momentOf(x, value, type), datePartOf(part), zone),
      ),
    ),
    ...withZone(`${name}(any`).map((signature) =>
      macro(signature, (x, value, zone?: Expr) => {
        const isInstant = zone ? type !== TIMESTAMPTZ : type === TIMESTAMPTZ || type === DATE;
        return shown(
          x,
          momentOf(x, value, isInstant ? TIMESTAMPTZ : type === TIME ? TIME : TIMESTAMP),
          zone,
        );
      }),
    ),
    ...(type === TIMESTAMPTZ ? [''] : ['', 'text']).map((parameter) =>
      macro(`current_${name}(${parameter})`, (x, zone?: Expr) => shown(x, x.call('now'), zone)),
    ),
  ];
}

/** The last of a time's numbers is its seconds. */
function constructor(name: string, ours: string, count: number): FunctionDefinition {
  return macro(`${name}(${Array(count).fill('int8').join(', ')})`, (x, ...numbers) => {
    const typeAt = (place: number) => (name !== 'date' && place === count - 1 ? FLOAT8 : INT4);
    return x.call(ours, ...numbers.map((number, place) => x.cast(number, typeAt(place))));
  });
}

export const dates: readonly FunctionDefinition[] = [
  ...Object.entries(FAMILIES).flatMap(([name, type]) => family(name, type)),
  constructor('date', 'make_date', 3),
  constructor('time', 'make_time', 3),
  constructor('datetime', 'make_timestamp', 6),
  macro('datetime(date, time)', (x, day, time) => x.call('+', day, time)),
  macro('extract(any, text)', extract),
  macro('extract(any, text, text)', extract),
  macro('interval(int8, text)', (x, count, part) =>
    x.call('*', x.cast(count, FLOAT8), literal(INTERVAL, intervalOf(datePartOf(part)))),
  ),
  ...['any', 'any, text'].map((parameters) =>
    macro(`last_day(${parameters})`, (x, value, named = textOf('MONTH')) => {
      const part = datePartOf(named);
      const length = part.firstDay === undefined ? literal(INTERVAL, intervalOf(part)) : daysOf(7);
      const start = truncateClock(x, clockOf(x, momentOf(x, value, DATE)), part);
      return x.cast(x.call('-', x.call('+', start, length), daysOf(1)), DATE);
    }),
  ),
  macro('unix_date(date)', (x, day) => x.cast(x.call('-', day, EPOCH), INT8)),
  macro('date_from_unix_date(int8)', (x, days) => x.call('+', EPOCH, x.cast(days, INT4))),
  ...Object.entries(UNIX_UNITS).flatMap(([name, unit]) => [
    scalar(`unix_${name}(timestamptz)`, INT8, {
      sql: `CASE WHEN isinf($1) OR (${unit} > 1 AND epoch_us($1) < 0) THEN $? ELSE epoch_us($1) // ${unit} END`,
      evaluate: ([at]: [bigint]) => floorDivide(checkTimestamp(at), unit),
    }),
    scalar(`timestamp_${name}(int8)`, TIMESTAMPTZ, {
      sql: `CASE WHEN $1 NOT BETWEEN 0 AND ${10n ** 17n / unit} THEN $? ELSE make_timestamptz($1 * ${unit}) END`,
      evaluate: ([count]: [bigint]) => checkTimestamp(count * unit),
    }),
  ]),
  scalar('microseconds(int8)', INTERVAL, {
    sql: 'to_microseconds($1)',
    evaluate: ([micros]: [bigint]) => ({ months: 0, days: 0, micros }),
  }),
  scalar('months(timestamp)', INT8, '(year($1) * 12 + month($1))'),
  // The days before a year's first full week are week 0.
  scalar(
    'week(timestamp, int4)',
    INT8,
    '((dayofyear($1) + 6 - (dayofweek($1) + 7 - $2) % 7) // 7)',
  ),
  // GoogleSQL counts an offset eastward, and PostgreSQL's zone names westward.
  scalar('zone(text)', TEXT, {
    evaluate: ([zone]: [string]) =>
      zone.replace(/^(?:UTC)?([+-])(?=\d)/i, (_, sign) => (sign === '+' ? 'UTC-' : 'UTC+')),
  }),
];
