/** The ways in which a column may spell booleans, dates and times. */
import { sqlError } from '../../../catalog/errors.ts';
import { BOOL, DATE, type SqlType, TIME, TIMESTAMP, TIMESTAMPTZ } from '../../../catalog/types.ts';
import { literalPattern } from '../text/patterns.ts';

export interface Spelling {
  readonly type: SqlType;
  /** Matches valid values only, so never the 30th of February, and each in one way. */
  readonly pattern: string;
  readonly exactly: RegExp;
  /** For the kernel's `strptime`, where a plain cast will not do. The first has no more than needed. */
  readonly formats?: readonly string[];
}

const MONTHS =
  'January February March April May June July August September October November December'.split(
    ' ',
  );
const LEAP = '(?:0[48]|[2468][048]|[13579][26])';

/** The valid dates, as disjoint sets of months and days. */
const CALENDAR = [
  { months: [1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12], days: undefined, leap: false },
  { months: [1, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12], days: '(?:29|30)', leap: false },
  { months: [1, 3, 5, 7, 8, 10, 12], days: '31', leap: false },
  { months: [2], days: '29', leap: true },
];

function formatPattern(format: string, isPadded = false): string {
  // A leading zero may be left out only where something separates the fields.
  const zero = isPadded || /%.%/.test(format) ? '0' : '0?';
  const anyOf = (texts: string[]) => `(?:${texts.join('|')})`;
  const inEachCase = (name: string) => [name, name.toUpperCase(), name.toLowerCase()];
  const alternatives = CALENDAR.map(({ months, days, leap }) => {
    const names = months.map((month) => MONTHS[month - 1] ?? '');
    const fields: Readonly<Record<string, string>> = {
      '%Y': leap ? `(?:\\d\\d${LEAP}|${LEAP}00)` : '(?!0000)\\d{4}',
      '%y': leap ? `(?:00|${LEAP})` : '\\d\\d',
      '%m': anyOf(months.map((month) => `${month < 10 ? zero : ''}${month}`)),
      '%b': anyOf(names.flatMap((name) => inEachCase(name.slice(0, 3)))),
      '%B': anyOf(names.flatMap(inEachCase)),
      '%d': days ?? `(?:${zero}[1-9]|1\\d|2[0-8])`,
      '%H': `(?:${zero}\\d|1\\d|2[0-3])`,
      '%I': `(?:${zero}[1-9]|1[0-2])`,
      '%p': '(?:AM|PM|am|pm)',
      '%M': '[0-5]\\d',
      '%S': '[0-5]\\d',
    };
    return format.replace(/%.|[^]/g, (token) => fields[token] ?? literalPattern(token));
  });
  return anyOf(alternatives);
}

function spelling(type: SqlType, pattern: string, formats?: readonly string[]): Spelling {
  return { type, pattern, exactly: new RegExp(`^${pattern}$`), formats };
}

const TIMES = ['', ' %H:%M', ' %H:%M:%S', ' %H:%M:%S.%f', ' %I:%M %p', ' %I:%M:%S %p'];
const TIME_OF_DAY =
  '(?:\\u0020(?:(?:[01]?\\d|2[0-3]):[0-5]\\d(?::[0-5]\\d(?:\\.\\d{1,6})?)?' +
  '|(?:0?[1-9]|1[0-2]):[0-5]\\d(?::[0-5]\\d)?\\u0020(?:AM|PM|am|pm)))?';

/** A format as that of dates, and then as that of dates with or without a time. */
function formatted(format: string, isPadded = false): Spelling[] {
  const pattern = formatPattern(format, isPadded);
  if (format.includes('%M')) return [spelling(TIMESTAMP, pattern, [format])];
  const formats = TIMES.map((time) => format + time);
  return [spelling(DATE, pattern, [format]), spelling(TIMESTAMP, pattern + TIME_OF_DAY, formats)];
}

const ISO_DATE = formatPattern('%Y-%m-%d');
const MINUTES = '(?:[01]\\d|2[0-3]):[0-5]\\d';
/** Digits past the microsecond would be lost. */
const SECONDS = ':[0-5]\\d(?:\\.\\d{1,6}(?!\\d)|\\.\\d{6}0{1,3})?';
const CLOCK = `${MINUTES}(?:${SECONDS})?`;
const ZONE = '(?:Z|[+-](?:0\\d|1[0-5])(?::?[0-5]\\d)?)';

export const BOOLEAN_SPELLING = spelling(BOOL, '(?:true|false|True|False|TRUE|FALSE)');

export const ISO_SPELLINGS: readonly Spelling[] = [
  spelling(DATE, ISO_DATE),
  spelling(TIMESTAMP, `${ISO_DATE}(?:[T ]${CLOCK})?`),
  spelling(TIMESTAMPTZ, `${ISO_DATE}[T ]${MINUTES}${SECONDS}${ZONE}`),
  spelling(TIME, `${MINUTES}${SECONDS}`),
];

/** Where both orders are listed, the day comes first. */
const LOCAL_FORMATS = [
  ['%d/%m/%Y', '%m/%d/%Y', '%d.%m.%Y', '%m.%d.%Y', '%d-%m-%Y', '%m-%d-%Y', '%d/%m/%y', '%m/%d/%y'],
  ['%Y/%m/%d', '%Y.%m.%d', '%d %b %Y', '%d %B %Y', '%d-%b-%Y', '%d-%b-%y'],
  ['%b %d, %Y', '%B %d, %Y', '%b %d %Y', '%B %d %Y'],
].flat();

/** Without their leading zeros, these would take in numbers of versions. */
const PADDED_FORMATS = ['%d.%m.%y', '%m.%d.%y'];

let detected: readonly Spelling[] | undefined;

/** In order of preference. The user's format, if there is one, is the only one beside ISO's. */
export function csvSpellings(dateFormat: string | undefined): readonly Spelling[] {
  const standard = [BOOLEAN_SPELLING, ...ISO_SPELLINGS];
  if (dateFormat !== undefined) return [...formatted(dateFormat), ...standard];
  return (detected ??= [
    ...standard,
    ...LOCAL_FORMATS.flatMap((format) => formatted(format)),
    ...PADDED_FORMATS.flatMap((format) => formatted(format, true)),
  ]);
}

/** All that the user's format matches. */
export function givenSpelling(dateFormat: string): Spelling {
  return formatted(dateFormat).reduce((_, wider) => wider);
}

const TEMPLATE_FIELDS: Readonly<Record<string, string>> = {
  YYYY: '%Y',
  YY: '%y',
  MONTH: '%B',
  MON: '%b',
  MM: '%m',
  DD: '%d',
  HH24: '%H',
  HH12: '%I',
  MI: '%M',
  SS: '%S',
  AM: '%p',
};

/** A format in `to_date`'s notation. */
export function templateOf(format: string): string {
  const fields = Object.entries(TEMPLATE_FIELDS);
  return format.replace(/%./g, (field) => fields.find(([, own]) => own === field)?.[0] ?? field);
}

/** A `date_format` in `strptime`'s notation or in `to_date`'s, as the former. */
export function parseDateFormat(text: string): string {
  const template = new RegExp(Object.keys(TEMPLATE_FIELDS).join('|'), 'gi');
  const format = text.includes('%')
    ? text
    : text.replace(template, (field) => TEMPLATE_FIELDS[field.toUpperCase()] ?? field);
  const fields = (format.match(/%.?/g) ?? [])
    .map((field) => field.replace(/[bB]/, 'm').replace('y', 'Y'))
    .sort()
    .join('');
  if (/^(?:(?:%H%M(?:%S)?)?%Y%d%m|%I%M(?:%S)?%Y%d%m%p)$/.test(fields)) return format;
  throw sqlError('invalidParameterValue', `invalid date_format "${text}"`, {
    hint: `Give a year, month and day, as in 'DD/MM/YYYY' or '%d/%m/%Y'. The fields are ${Object.keys(TEMPLATE_FIELDS).join(', ')}.`,
  });
}
