/** `FORMAT_DATE`, `PARSE_DATE` and their kin, whose formats are in the manner of `strftime`. */
import { sqlError, unsupported } from '../../../../catalog/errors.ts';
import { DATE, TEXT, TIME, TIMESTAMP, TIMESTAMPTZ } from '../../../../catalog/types.ts';
import {
  checkTimestamp,
  civilFromDays,
  daysFromCivil,
  daysInMonth,
  isoWeekday,
  splitTimestamp,
} from '../../../../catalog/values/calendar.ts';
import { MICROS_PER_DAY } from '../../../../catalog/values/value.ts';
import { literal } from '../../../plan/build.ts';
import type { Expr } from '../../../plan/nodes.ts';
import type { CallSite, FunctionDefinition } from '../definition.ts';
import { type Clock, clockOfZone, fixedClock, sessionClock } from '../time-zones.ts';
import { DAY_NAMES } from './date-parts.ts';
import { momentOf } from './dates.ts';
import { macro, scalar } from './declare.ts';
import { googleName } from './naming.ts';

const MONTH_NAMES =
  'January February March April May June July August September October November December'.split(
    ' ',
  );

const ELEMENT = /%(E[\d*]?[SYz]|.)|[^%]|%/gs;

const SHORTHANDS: Readonly<Partial<Record<string, string>>> = {
  F: '%Y-%m-%d',
  T: '%H:%M:%S',
  X: '%H:%M:%S',
  R: '%H:%M',
  D: '%m/%d/%y',
  x: '%m/%d/%y',
  c: '%a %b %e %H:%M:%S %Y',
  h: '%b',
  n: '\n',
  t: '\t',
};

function spelledOut(format: string): string {
  return format.replace(/%(.)/gs, (whole, letter: string) => SHORTHANDS[letter] ?? whole);
}

function format(pattern: string, instant: bigint, clock: Clock): string {
  const local = clock.toLocal(checkTimestamp(instant));
  const { days, time } = splitTimestamp(local);
  const { year, month, day } = civilFromDays(days);
  const seconds = Number(time / 1_000_000n);
  const [hour, weekday] = [Math.floor(seconds / 3600), isoWeekday(days)];
  const [thursday, dayOfYear] = [days + 4 - weekday, days - daysFromCivil(year, 1, 1)];
  const isoYear = civilFromDays(thursday).year;
  const pad = (value: number, width = 2, fill = '0') =>
    String(Math.floor(value)).padStart(width, fill);
  const east = Number((local - instant) / 60_000_000n);
  const offset = `${east < 0 ? '-' : '+'}${pad(Math.abs(east) / 60)}:${pad(Math.abs(east) % 60)}`;
  const fraction = pad(Number(time % 1_000_000n), 6);
  const [dayName = '', monthName = ''] = [DAY_NAMES[weekday % 7], MONTH_NAMES[month - 1]];
  const values: Partial<Record<string, string>> = {
    ...{ Y: String(year), E4Y: pad(year, 4), y: pad(year % 100), C: pad(year / 100) },
    ...{ m: pad(month), B: monthName, b: monthName.slice(0, 3), Q: pad((month + 2) / 3, 1) },
    ...{ d: pad(day), e: pad(day, 2, ' '), j: pad(dayOfYear + 1, 3) },
    ...{ A: dayName, a: dayName.slice(0, 3), u: String(weekday), w: String(weekday % 7) },
    ...{ U: pad((dayOfYear + 7 - (weekday % 7)) / 7), W: pad((dayOfYear + 8 - weekday) / 7) },
    ...{ G: String(isoYear), V: pad((thursday - daysFromCivil(isoYear, 1, 1)) / 7 + 1) },
    ...{
      H: pad(hour),
      k: pad(hour, 2, ' '),
      I: pad(hour % 12 || 12),
      l: pad(hour % 12 || 12, 2, ' '),
    },
    ...{ p: hour < 12 ? 'AM' : 'PM', M: pad((seconds / 60) % 60), S: pad(seconds % 60) },
    ...{ s: pad(Number(instant) / 1e6, 1), z: offset.replace(':', ''), Ez: offset, '%': '%' },
  };
  return spelledOut(pattern).replace(ELEMENT, (whole, element?: string) => {
    if (element === undefined) return whole;
    const [, digits] = /^E([\d*])S$/.exec(element) ?? [];
    const kept =
      digits === '*'
        ? fraction.replace(/0+$/, '')
        : fraction.padEnd(9, '0').slice(0, Number(digits));
    const text = digits ? `${values.S}${kept && '.'}${kept}` : values[element];
    if (text === undefined) throw unsupported(`the format element ${whole}`);
    return text;
  });
}

/** For each element: the field that it sets, and how that is spelled. */
const READ = new Map(
  Object.entries({
    year: ['Y E4Y', /\d{1,4}/y],
    shortYear: ['y', /\d\d?/y],
    month: ['m', /\d\d?/y],
    monthName: [
      'B b',
      new RegExp(MONTH_NAMES.map((name) => `${name}|${name.slice(0, 3)}`).join('|'), 'iy'),
    ],
    day: ['d e', / ?\d\d?/y],
    dayName: [
      'A a',
      new RegExp(DAY_NAMES.map((name) => `${name}|${name.slice(0, 3)}`).join('|'), 'iy'),
    ],
    hour: ['H k', / ?\d\d?/y],
    clockHour: ['I l', / ?(1[0-2]|0?[1-9])/y],
    half: ['p', /[ap]m/iy],
    minute: ['M', /\d\d?/y],
    second: ['S', /\d\d?/y],
    exactSecond: ['E*S E1S E2S E3S E4S E5S E6S', /\d\d?(\.\d{1,6})?/y],
    offset: ['z Ez', /Z|[+-]\d\d(:?\d\d)?/iy],
    percent: ['%', /%/y],
  } as const).flatMap(([field, [elements, spelling]]) =>
    elements.split(' ').map((element) => [element, { field, spelling }] as const),
  ),
);

/** Nothing, if the text does not fit. */
function readFields(pattern: string, text: string): Partial<Record<string, string>> | undefined {
  const fields: Record<string, string> = {};
  let rest = text.trim();
  for (const [whole, element] of spelledOut(pattern).trim().matchAll(ELEMENT)) {
    if (element === undefined) {
      if (whole.trim() && !rest.startsWith(whole)) return undefined;
      rest = whole.trim() ? rest.slice(whole.length) : rest.trimStart();
      continue;
    }
    const reading = READ.get(element);
    if (!reading) throw unsupported(`parsing the format element ${whole}`);
    reading.spelling.lastIndex = 0;
    const found = reading.spelling.exec(rest)?.[0];
    if (found === undefined) return undefined;
    fields[reading.field] = found;
    rest = rest.slice(found.length);
  }
  return rest === '' ? fields : undefined;
}

function parse(pattern: string, text: string, clock: Clock): bigint {
  const fault = () => sqlError('invalidDatetimeFormat', `cannot parse "${text}" as "${pattern}"`);
  const fields = readFields(pattern, text);
  if (!fields) throw fault();
  const { shortYear, monthName, clockHour, half, offset } = fields;
  const year = Number(fields.year ?? (shortYear ? 1969 + ((Number(shortYear) + 31) % 100) : 1970));
  const isMonth = (name: string) => name.toLowerCase().startsWith(monthName?.toLowerCase() ?? '');
  const month = Number(fields.month ?? MONTH_NAMES.findIndex(isMonth) + 1);
  const [day, minute] = [Number(fields.day ?? 1), Number(fields.minute ?? 0)];
  const hour = Number(
    fields.hour ?? (Number(clockHour ?? 0) % 12) + (/p/i.test(half ?? '') ? 12 : 0),
  );
  const second = Number(fields.exactSecond ?? fields.second ?? 0);
  const isDate =
    year >= 1 && month >= 1 && month <= 12 && day >= 1 && day <= daysInMonth(year, month);
  if (!isDate || hour > 23 || minute > 59 || second >= 61) throw fault();
  const time = BigInt(Math.round((hour * 3600 + minute * 60 + second) * 1e6));
  const [, sign = '', hours = 0, minutes = 0] = /([+-])(\d\d):?(\d*)/.exec(offset ?? '') ?? [];
  const east = Number(`${sign}1`) * (Number(hours) * 3600 + Number(minutes) * 60);
  const local = BigInt(daysFromCivil(year, month, day)) * MICROS_PER_DAY + time;
  return (offset ? fixedClock(east) : clock).toInstant(local);
}

function clockIn(zone: string | undefined, { settings }: CallSite): Clock {
  return zone === undefined ? sessionClock(settings) : clockOfZone(zone);
}

const UTC = fixedClock(0);

export const dateFormats: readonly FunctionDefinition[] = [
  scalar('format_clock(text, timestamp)', TEXT, {
    evaluate: ([pattern, at]: [string, bigint]) => format(pattern, at, UTC),
  }),
  scalar('parse_clock(text, text)', TIMESTAMP, {
    evaluate: ([pattern, text]: [string, string]) => parse(pattern, text, UTC),
  }),
  ...['', ', text'].flatMap((more) => [
    scalar(`format_instant(text, timestamptz${more})`, TEXT, {
      evaluate: ([pattern, at, zone]: [string, bigint, string?], site) =>
        format(pattern, at, clockIn(zone, site)),
    }),
    scalar(`parse_instant(text, text${more})`, TIMESTAMPTZ, {
      evaluate: ([pattern, text, zone]: [string, string, string?], site) =>
        parse(pattern, text, clockIn(zone, site)),
    }),
    ...Object.entries({ format: 'timestamptz', parse: 'text' }).map(([verb, kind]) =>
      macro(`${verb}_timestamp(text, ${kind}${more})`, (x, pattern, value, ...zones: Expr[]) => {
        const named = zones.map((zone) => x.call(googleName('zone'), zone));
        return x.call(googleName(`${verb}_instant`), pattern, value, ...named);
      }),
    ),
  ]),
  ...Object.entries({ date: DATE, datetime: TIMESTAMP, time: TIME }).flatMap(([name, type]) => [
    macro(`format_${name}(text, any)`, (x, pattern, given) => {
      const value = momentOf(x, given, type);
      const clock = value.type.kind === 'time' ? x.call('+', literal(DATE, 0), value) : value;
      return x.call(
        googleName(clock.type.kind === 'timestamptz' ? 'format_instant' : 'format_clock'),
        pattern,
        clock,
      );
    }),
    macro(`parse_${name}(text, text)`, (x, pattern, text) =>
      x.cast(x.call(googleName('parse_clock'), pattern, text), type),
    ),
  ]),
];
