/** What all the values of a column of text have in common, and so which type it has. */
import { type SqlType, TEXT } from '../../../catalog/types.ts';
import { DAY_AND_MONTH } from '../../../catalog/values/calendar.ts';
import { kernelType, quoteString } from '../../../engine/sql/print/kernel-values.ts';
import { type DecimalMark, numberReader, plainNumberSql } from './notations.ts';
import {
  emptyShape,
  mergeShapes,
  numberPattern,
  type NumberShape,
  numberType,
  observeNumber,
} from './numbers.ts';
import { givenSpelling, type Spelling } from './spellings.ts';

/** Plain data. Each value can only rule readings out or widen them. */
export interface Profile {
  /** Some value is neither NULL nor blank. */
  filled: boolean;
  /** Some value is blank, or has spaces around it. */
  padded: boolean;
  /** Absent once the values are not all numbers: with a decimal point, and with a decimal comma. */
  number?: NumberShape;
  comma?: NumberShape;
  /** Some date would be another if its day and month were swapped. */
  uneven?: boolean;
  /** Describes the value that made text of a column which had long been of another type. */
  oddity?: string;
  /** The spellings that fit every value, by their place in the reader's list. */
  spellings: readonly number[];
}

/** How a column's text becomes its values or, where the type is text, text for the engine to cast. */
export interface Reading {
  readonly type: SqlType;
  readonly formats?: readonly string[];
  readonly padded?: boolean;
  /** Numbers are written in the notation of this mark, and not plainly. */
  readonly mark?: DecimalMark;
  /** The most digits in a `numeric` value. */
  readonly digits?: number;
  /** These are for text alone. Dates that do not fit them are left as they are. */
  readonly dayFirst?: boolean;
  readonly dateFormat?: string;
  /** Text that stands for NULL even in quotes, and text that NULL stands for. */
  readonly nullIf?: string;
  readonly ifNull?: string;
}

export const TEXT_READING: Reading = { type: TEXT };

const NUMBER_READERS = { '.': numberReader('.', false), ',': numberReader(',', false) };

/** With a `mark`, numbers of the other notation are text. */
export function emptyProfile(spellings: readonly Spelling[], mark?: DecimalMark): Profile {
  return {
    filled: false,
    padded: false,
    number: mark === ',' ? undefined : emptyShape(),
    comma: mark === '.' ? undefined : emptyShape(),
    spellings: [...spellings.keys()],
  };
}

export function profileOf(
  values: readonly (string | null)[],
  spellings: readonly Spelling[],
  mark?: DecimalMark,
): Profile {
  const profile = emptyProfile(spellings, mark);
  for (const value of values) if (value !== null) observe(profile, value, spellings);
  return profile;
}

export function isText(profile: Profile): boolean {
  return !profile.number && !profile.comma && profile.spellings.length === 0;
}

export function isTyped(profile: Profile): boolean {
  return profile.filled && !isText(profile);
}

export function observe(profile: Profile, value: string, spellings: readonly Spelling[]): void {
  if (isText(profile)) return;
  const text = trimSpaces(value);
  profile.padded ||= text === '' || text !== value;
  if (text === '') return;
  profile.filled = true;
  if (profile.number && !widen(profile.number, text, '.')) profile.number = undefined;
  if (profile.comma && !widen(profile.comma, text, ',')) profile.comma = undefined;
  if (profile.spellings.length === 0) return;
  profile.spellings = profile.spellings.filter((index) => spellings[index]?.exactly.test(text));
  if (profile.uneven) return;
  const [, first = '0', , second = '1'] = DAY_AND_MONTH.exec(text) ?? [];
  profile.uneven = Number(first) !== Number(second);
}

function widen(shape: NumberShape, text: string, mark: DecimalMark): boolean {
  const plain = NUMBER_READERS[mark](text);
  // What is of no notation may yet be `NaN`.
  if (plain === undefined) return !/\d/.test(text) && observeNumber(shape, text);
  shape.dressed ||= plain !== (mark === '.' ? text : text.replace(',', '.'));
  return observeNumber(shape, plain);
}

export function trimSpaces(text: string): string {
  return text.startsWith(' ') || text.endsWith(' ') ? text.replace(/^ +|(?<! ) +$/g, '') : text;
}

export function mergeProfiles(a: Profile, b: Profile): Profile {
  return {
    filled: a.filled || b.filled,
    padded: a.padded || b.padded,
    uneven: a.uneven || b.uneven,
    oddity: a.oddity ?? b.oddity,
    number: a.number && b.number && mergeShapes(a.number, b.number),
    comma: a.comma && b.comma && mergeShapes(a.comma, b.comma),
    spellings: a.spellings.filter((index) => b.spellings.includes(index)),
  };
}

/** Every way to read the column as booleans, dates or times, best first. */
export function spelledReadings(profile: Profile, spellings: readonly Spelling[]): Reading[] {
  const { filled, padded } = profile;
  return spellings
    .filter((_, index) => filled && profile.spellings.includes(index))
    .map(({ type, formats }) => ({ type, formats, padded }));
}

export function numberReading(profile: Profile, mark: DecimalMark): Reading | undefined {
  const shape = mark === '.' ? profile.number : profile.comma;
  if (!shape || !profile.filled) return undefined;
  const type = numberType(shape);
  const digits = type.kind === 'numeric' ? shape.whole + type.scale : undefined;
  const isPlain = !shape.dressed && (mark === '.' || shape.maxScale === 0);
  return { type, padded: profile.padded, digits, mark: isPlain ? undefined : mark };
}

/** The best reading of values that a program wrote. */
export function plainReading(profile: Profile, spellings: readonly Spelling[]): Reading {
  return spelledReadings(profile, spellings)[0] ?? numberReading(profile, '.') ?? TEXT_READING;
}

/**
 * Matches only values that would teach a profile nothing, where `end` matches what follows a
 * value. Undefined for a column of text, where that is true of every value.
 */
export function settledPattern(
  profile: Profile,
  spellings: readonly Spelling[],
  end: string,
): string | undefined {
  const { number, comma } = profile;
  if (isText(profile)) return undefined;
  if (!profile.filled) return profile.padded ? ' *' : '(?!)';
  if (profile.spellings.length > 0 && !profile.uneven) return '(?!)';
  // Whatever is a date in some format is also a timestamp in it.
  const alive = profile.spellings.flatMap((index) => spellings[index]?.pattern ?? []);
  const patterns = new Set([
    ...alive.filter(
      (pattern) => !alive.some((other) => other !== pattern && pattern.startsWith(other)),
    ),
    ...(number ? [numberPattern(number, '.')] : []),
    ...(comma ? [numberPattern(comma, ',')] : []),
  ]);
  const [last = '', ...others] = patterns;
  const value = others.map((pattern) => `(?=${pattern} *${end})`).join('') + last;
  return profile.padded ? ` *(?:${value} *)?` : value;
}

/** The kernel's casts round and forgive, but the survey has shown that each of these is exact. */
export function convertText(reading: Reading, column: string): string {
  const { type, formats, padded, mark, dayFirst, dateFormat, nullIf, ifNull } = reading;
  const list = (texts: readonly string[] = []) => `[${texts.map(quoteString).join(', ')}]`;
  let sql = nullIf === undefined ? column : `nullif(${column}, ${quoteString(nullIf)})`;
  if (padded) sql = `nullif(trim(${sql}, ' '), '')`;
  if (mark) sql = plainNumberSql(mark, sql);
  if (dayFirst) {
    // The kernel casts ISO's spelling by itself, which is several times faster.
    sql = `regexp_replace(${sql}, '^(\\d\\d)[-./](\\d\\d)[-./](\\d{4})$', '\\3-\\2-\\1')`;
    sql = `regexp_replace(${sql}, ${quoteString(TWO_FIELDS.source)}, '\\2/\\1/')`;
  }
  if (dateFormat) {
    const parsed = `try_strptime(${sql}, ${list(givenSpelling(dateFormat).formats)})`;
    sql = `coalesce(CAST(${parsed} AS VARCHAR), ${sql})`;
  }
  if (ifNull !== undefined) {
    sql = `CASE WHEN ${column} IS NULL THEN ${quoteString(ifNull)} ELSE ${sql} END`;
  }
  if (type.kind === 'text' || type.kind === 'json') return sql;
  return `CAST(${formats ? `strptime(${sql}, ${list(formats)})` : sql} AS ${kernelType(type)})`;
}

const TWO_FIELDS = /^(\d\d?)[-./](\d\d?)[-./]/;

/** Does to one value what `convertText` does, for a reading as text. */
export function respeller(reading: Reading): (value: string | null) => string | null {
  const { padded, mark, dayFirst, dateFormat, nullIf, ifNull } = reading;
  const readNumber = mark && numberReader(mark, true);
  const given = dateFormat === undefined ? undefined : givenSpelling(dateFormat).exactly;
  return (value) => {
    if (value === null) return ifNull ?? null;
    const text = padded ? trimSpaces(value) : value;
    if (value === nullIf || (padded && text === '')) return null;
    // The format's pattern matches valid dates alone, so any date can stand for them.
    if (given?.test(text)) return 'epoch';
    return dayFirst ? text.replace(TWO_FIELDS, '$2/$1/') : (readNumber?.(text) ?? text);
  };
}
