/**
 * Works out what the tokens of a free-form date or time mean, by PostgreSQL's rules for the date
 * style `ISO, MDY`. A token's meaning depends on which parts the tokens before it supplied.
 */
import { sqlError, unsupported } from '../errors.ts';
import { daysFromCivil, daysInMonth, MIN_DATE } from './calendar.ts';
import { DatetimeFault, readClock, tokenize } from './datetime-tokens.ts';
import type { Clock, Token } from './datetime-tokens.ts';
import { MONTHS, WEEKDAYS, ZONE_ABBREVIATIONS } from './datetime-words.ts';
import { resolveTimeZone } from './time-zone.ts';

export interface Datetime {
  /** Since 1970-01-01. Infinite for `infinity` and `-infinity`. */
  readonly days: number;
  /** Since midnight, up to 24:00:00. */
  readonly micros: number;
  /** Seconds east of UTC, or a zone's name, if the text gave either. */
  readonly zone?: number | string;
}

interface Parts {
  year?: number;
  month?: number;
  day?: number;
  /** A day that needs no calendar: a Julian day, `epoch` or an infinity. */
  days?: number;
  clock?: Clock;
  zone?: number | string;
  meridiem?: string;
  era?: string;
  weekday?: string;
}

const HOUR = 3_600_000_000;
const DAY = 24 * HOUR;
const MIDNIGHT: Clock = { hours: 0, micros: 0 };
const MAX_FIELD = 2 ** 31 - 1;

const SPECIAL_DAYS: ReadonlyMap<string, number> = new Map([
  ['epoch', 0],
  ['infinity', Infinity],
  ['+infinity', Infinity],
  ['-infinity', -Infinity],
]);

/** A value read from text may be cached with a plan, so it cannot depend on the clock. */
const CLOCK_WORDS: ReadonlyMap<string, string> = new Map([
  ['now', 'now()'],
  ['today', 'current_date'],
  ['tomorrow', 'current_date + 1'],
  ['yesterday', 'current_date - 1'],
]);

/** Reads `+5`, `-0800` or `+05:30:15` as seconds east of UTC. */
function readOffset(text: string): number {
  const match = /^([+-])(\d+)(?::(\d*)(?::(\d*))?)?(.*)$/.exec(text);
  if (!match) throw new DatetimeFault('syntax');
  const [, sign, leading = '', minuteDigits, secondDigits, rest] = match;
  const compact = minuteDigits === undefined && !rest && leading.length > 2;
  const hours = Number(compact ? leading.slice(0, -2) : leading);
  const minutes = Number(compact ? leading.slice(-2) : (minuteDigits ?? 0));
  const seconds = Number(secondDigits ?? 0);
  if (hours > 15 || minutes > 59 || seconds > 59) throw new DatetimeFault('offset');
  if (rest) throw new DatetimeFault('syntax');
  return (hours * 3600 + minutes * 60 + seconds) * (sign === '-' ? -1 : 1);
}

/** Reads an IANA name, or a POSIX one such as `UTC+3`, whose hours count westward. */
function readZoneName(text: string): number | string {
  const posix = /^[a-z]+([+-]?)(\d{1,2})(?::([0-5]\d))?$/.exec(text);
  if (posix) {
    return (Number(posix[2]) * 3600 + Number(posix[3] ?? 0) * 60) * (posix[1] === '-' ? 1 : -1);
  }
  const name = resolveTimeZone(text);
  if (!name) throw sqlError('invalidParameterValue', `time zone "${text}" not recognized`);
  return name;
}

class DatetimeReader {
  private readonly parts: Parts = {};
  private readonly timeOnly: boolean;
  private monthIsWord = false;
  private yearIsShort = false;
  private dayOfYear: number | undefined;
  /** What a `T` or `J` said the next token is. */
  private announced: 'time' | 'julian' | undefined;

  constructor(text: string, timeOnly: boolean) {
    this.timeOnly = timeOnly;
    const tokens = tokenize(text);
    const [first, second] = tokens;
    const dateMayLead = second?.kind === 'clock' || (second && tokens.at(-1)?.kind === 'joined');
    if (timeOnly && first?.kind === 'joined' && dateMayLead) {
      this.readDate(first.text);
      tokens.shift();
    }
    for (const token of tokens) this.read(token);
    if (this.announced) throw new DatetimeFault('syntax');
  }

  result(): Datetime {
    const days = this.resolveDays();
    const micros = this.resolveMicros();
    if ((this.timeOnly ? micros : days) === undefined) throw new DatetimeFault('syntax');
    if (this.parts.days !== undefined && this.parts.era) throw new DatetimeFault('syntax');
    return { days: days ?? 0, micros: micros ?? 0, zone: this.parts.zone };
  }

  private set<Part extends keyof Parts>(part: Part, value: Parts[Part]): void {
    if (this.parts[part] !== undefined) throw new DatetimeFault('syntax');
    this.parts[part] = value;
  }

  private get hasWholeDate(): boolean {
    const { year, month, day } = this.parts;
    return year !== undefined && month !== undefined && day !== undefined;
  }

  private get hasAnyDate(): boolean {
    return (this.parts.year ?? this.parts.month ?? this.parts.day) !== undefined;
  }

  /** Fills the whole date, so that a second one is refused. */
  private setDate(year: number, month: number, day: number): void {
    this.set('year', year);
    this.set('month', month);
    this.set('day', day);
  }

  private setDays(days: number): void {
    this.setDate(1970, 1, 1);
    this.parts.days = days;
  }

  private setClock(clock: Clock): void {
    if (clock.hours * HOUR + clock.micros > DAY) throw new DatetimeFault('field');
    this.set('clock', clock);
  }

  private read({ kind, text }: Token): void {
    const announced = this.announced;
    this.announced = undefined;
    if (announced === 'julian') return this.readJulianDay(text);
    if (kind === 'clock') return this.setClock(readClock(text));
    if (announced) return this.readCompactTime(text);
    if (kind === 'signed') return this.set('zone', readOffset(text));
    if (kind === 'word') return this.readWord(text);
    if (kind === 'number') return this.readNumber(text);
    const { month, day } = this.parts;
    if (!this.timeOnly && (month === undefined || day === undefined)) return this.readDate(text);
    if (/^\d+-/.test(text)) return this.readCompactTime(text);
    if (/^\d/.test(text)) throw new DatetimeFault('syntax');
    this.set('zone', readZoneName(text));
  }

  private readJulianDay(text: string): void {
    const match = /^(\d+)(\.\d*)?$/.exec(text);
    if (!match) throw new DatetimeFault('syntax');
    if (Number(match[1]) > MAX_FIELD) throw new DatetimeFault('field');
    this.setDays(MIN_DATE + Number(match[1]));
    if (match[2]) this.setClock({ hours: 0, micros: Math.trunc(Number(`0${match[2]}`) * DAY) });
  }

  /** Reads `hhmm` or `hhmmss`, with any fraction or western offset that is attached. */
  private readCompactTime(text: string): void {
    const match = /^(\d\d)(\d\d)(\d\d)?(\.\d*)?(-.*)?$/.exec(text);
    if (!match) throw new DatetimeFault('syntax');
    const [, hours, minutes, seconds = '0', fraction = '', offset] = match;
    if (offset) this.set('zone', readOffset(offset));
    this.setClock(readClock(`${hours}:${minutes}:${seconds}${fraction}`));
  }

  /** Reads `2024-01-31`, `1/31/2024` or `31-jan-2024`. A month's name is placed first. */
  private readDate(text: string): void {
    for (const word of text.match(/[a-z]+/g) ?? []) {
      const month = MONTHS.get(word);
      if (month === undefined) throw new DatetimeFault('syntax');
      this.set('month', month);
      this.monthIsWord = true;
    }
    for (const digits of text.match(/\d+/g) ?? []) this.readDatePart(digits);
    if (!this.hasWholeDate) throw new DatetimeFault('syntax');
  }

  private readNumber(text: string): void {
    if (this.timeOnly || this.hasWholeDate) return this.readCompactTime(text);
    if (text.includes('.')) {
      return this.hasAnyDate ? this.readCompactTime(text) : this.readDate(text);
    }
    if (text.length < 6 || (this.hasAnyDate && this.parts.clock)) {
      return this.readDatePart(text);
    }
    this.setDate(Number(text.slice(0, -4)), Number(text.slice(-4, -2)), Number(text.slice(-2)));
    this.yearIsShort = text.length === 6;
  }

  /** A number of three digits or more starts a date as its year; a shorter one, as its month. */
  private readDatePart(digits: string): void {
    const value = Number(digits);
    if (value > MAX_FIELD) throw new DatetimeFault('field');
    const { year, month, day } = this.parts;
    const long = digits.length > 2;
    if (year === undefined) {
      if (day === undefined && !(long && (month === undefined || this.monthIsWord))) {
        return this.set(month === undefined ? 'month' : 'day', value);
      }
      this.yearIsShort = !long;
      return this.set('year', value);
    }
    if (month !== undefined) return this.set('day', value);
    if (digits.length !== 3 || value < 1 || value > 366) return this.set('month', value);
    this.dayOfYear = value;
    this.set('month', 1);
    this.set('day', 1);
  }

  private readMonthName(month: number): void {
    const earlier = this.parts.month;
    // In `31 Jan` the number was taken for a month, and is now known to be the day.
    if (earlier !== undefined && !this.monthIsWord && earlier >= 1 && earlier <= 31) {
      this.set('day', earlier);
      this.parts.month = undefined;
    }
    this.set('month', month);
    this.monthIsWord = true;
  }

  private readWord(word: string): void {
    const offset = ZONE_ABBREVIATIONS.get(word);
    if (offset !== undefined) return this.set('zone', offset);
    if (word === 'at' || word === 'on') return;
    if (word === 'am' || word === 'pm') return this.set('meridiem', word);
    if (word === 'ad' || word === 'bc') return this.set('era', word);
    if (word === 'allballs') {
      this.setClock(MIDNIGHT);
      return this.set('zone', 0);
    }
    if (word === 't' && (this.timeOnly || this.hasWholeDate)) {
      this.announced = 'time';
      return;
    }
    const instead = CLOCK_WORDS.get(word);
    if (instead) throw unsupported(`date/time value "${word}"`, { hint: `Use ${instead}.` });
    if (!this.timeOnly && this.readDateWord(word)) return;
    const zone = resolveTimeZone(word);
    if (!zone) throw new DatetimeFault('syntax');
    this.set('zone', zone);
  }

  private readDateWord(word: string): boolean {
    const month = MONTHS.get(word);
    const days = SPECIAL_DAYS.get(word);
    if (month !== undefined) {
      this.readMonthName(month);
    } else if (days !== undefined) {
      this.setDays(days);
      this.setClock(MIDNIGHT);
      this.set('zone', 0);
    } else if (WEEKDAYS.has(word)) {
      this.set('weekday', word);
    } else if (word === 'j' || word === 'jd' || word === 'julian') {
      this.announced = 'julian';
    } else {
      return false;
    }
    return true;
  }

  private resolveYear(): number | undefined {
    const { year, era } = this.parts;
    if (year === undefined) return undefined;
    if (this.yearIsShort && era !== 'bc') return year + (year < 70 ? 2000 : 1900);
    if (year === 0) throw new DatetimeFault('field');
    return era === 'bc' ? 1 - year : year;
  }

  private resolveDays(): number | undefined {
    const { month, day, days } = this.parts;
    if (days !== undefined) return days;
    const year = this.resolveYear();
    if (month !== undefined && (month < 1 || month > 12)) throw new DatetimeFault('monthOrDay');
    if (day !== undefined && (day < 1 || day > 31)) throw new DatetimeFault('monthOrDay');
    if (year === undefined || month === undefined || day === undefined) return undefined;
    if (year > MAX_FIELD || day > daysInMonth(year, month)) throw new DatetimeFault('field');
    return daysFromCivil(year, month, this.dayOfYear ?? day);
  }

  private resolveMicros(): number | undefined {
    const { clock, meridiem } = this.parts;
    if (!meridiem) return clock && clock.hours * HOUR + clock.micros;
    if (!clock) throw new DatetimeFault('syntax');
    if (clock.hours > 12) throw new DatetimeFault('field');
    const micros = ((clock.hours % 12) + (meridiem === 'pm' ? 12 : 0)) * HOUR + clock.micros;
    if (micros > DAY) throw new DatetimeFault('field');
    return micros;
  }
}

/** Reads text that must hold a date or, if `timeOnly`, a time. Throws a `DatetimeFault`. */
export function readDatetime(text: string, timeOnly: boolean): Datetime {
  return new DatetimeReader(text, timeOnly).result();
}
