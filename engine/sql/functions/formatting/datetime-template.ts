/** The patterns of templates for dates and times, and the calendar facts that both directions use. */
import { daysFromCivil } from '../../../../catalog/values/calendar.ts';
import { templateReader, toRoman } from './template.ts';

const PATTERNS = `A.D. A.M. AD AM B.C. BC CC DAY DDD DD DY D FF1 FF2 FF3 FF4 FF5 FF6 FX HH24 HH12 HH
  IDDD ID IW IYYY IYY IY I J MI MM MONTH MON MS OF P.M. PM Q RM SSSSS SSSS SS TZH TZM TZ US WW W
  Y,YYY YYYY YYY YY Y`.split(/\s+/);

export const readDatetimeTemplate = templateReader(
  PATTERNS,
  { modifiers: true, capitalized: ['Day', 'Dy', 'Month', 'Mon'] },
  (pieces) => pieces,
);

export const MONTH_NAMES =
  'January February March April May June July August September October November December'.split(
    ' ',
  );
export const DAY_NAMES = 'Sunday Monday Tuesday Wednesday Thursday Friday Saturday'.split(' ');
export const ROMAN_MONTHS = MONTH_NAMES.map((_, index) => toRoman(index + 1));

/** The Julian day of 1970-01-01. */
export const JULIAN_EPOCH = 2_440_588;

/** From 1 for Monday to 7 for Sunday. */
export function isoWeekday(days: number): number {
  return ((((days + 3) % 7) + 7) % 7) + 1;
}

/** The Monday of the week that has January 4. */
export function isoYearStart(year: number): number {
  const fourth = daysFromCivil(year, 1, 4);
  return fourth - isoWeekday(fourth) + 1;
}

/** How many decimals of a second a pattern stands for, if any. */
export function fractionDigits(pattern: string): number {
  if (pattern.startsWith('FF')) return Number(pattern.slice(2));
  return pattern === 'MS' ? 3 : pattern === 'US' ? 6 : 0;
}
