/** A worksheet stores dates as counts of days. Only a cell's number format says that it is one. */
import { civilFromDays, daysFromCivil } from '../../../catalog/values/calendar.ts';

export type NumberFormat =
  | { readonly kind: 'number' | 'date' | 'timestamp' | 'time' | 'duration' }
  /** Such as `00000`, for postal codes. */
  | { readonly kind: 'padded'; readonly digits: number };

export const PLAIN_NUMBER: NumberFormat = { kind: 'number' };

const MILLISECONDS_PER_DAY = 86_400_000;
/** Day 0 of each system, for the dates from March 1900 on. */
export const EPOCH_1900 = daysFromCivil(1899, 12, 30);
const EPOCH_1904 = daysFromCivil(1904, 1, 1);
export const LAST_DAY = daysFromCivil(9999, 12, 31);
/** The 1900 system counts a 29th of February that never was. */
export const PHANTOM_DAY = 60;

/** As many as a spreadsheet shows or lets anyone type. Further ones are the noise of arithmetic. */
export const SIGNIFICANT_DIGITS = 15;

export function builtInFormat(id: number): NumberFormat {
  const within = (from: number, to: number) => id >= from && id <= to;
  if (within(18, 21) || within(32, 33) || id === 45 || id === 47) return { kind: 'time' };
  if (within(14, 17) || within(27, 36) || within(50, 58)) return { kind: 'date' };
  return id === 22 ? { kind: 'timestamp' } : id === 46 ? { kind: 'duration' } : PLAIN_NUMBER;
}

export function customFormat(code: string): NumberFormat {
  if (/^0{2,15}$/.test(code)) return { kind: 'padded', digits: code.length };
  const unquoted = code.replace(/"[^"]*"|[\\_*]./g, '');
  if (/\[(?:h+|m+|s+)\]/i.test(unquoted)) return { kind: 'duration' };
  const tokens = unquoted.replace(/\[[^\]]*\]|AM\/PM|General/gi, '');
  const hasTime = /[hs]/i.test(tokens);
  const hasDate = /[dy]/i.test(tokens) || (!hasTime && /m/i.test(tokens));
  if (hasDate) return { kind: hasTime ? 'timestamp' : 'date' };
  return hasTime ? { kind: 'time' } : PLAIN_NUMBER;
}

function pad(number: number, digits = 2): string {
  return String(number).padStart(digits, '0');
}

function clock(milliseconds: number): string {
  const seconds = Math.floor(milliseconds / 1000);
  const fraction = milliseconds % 1000 === 0 ? '' : `.${pad(milliseconds % 1000, 3)}`;
  return `${pad(Math.floor(seconds / 3600))}:${pad(Math.floor(seconds / 60) % 60)}:${pad(seconds % 60)}${fraction}`;
}

/** A number as ISO text if its format is that of a date or time. Nothing, if it is no such thing. */
export function spellMoment(
  serial: number,
  { kind }: NumberFormat,
  is1904: boolean,
): string | undefined {
  const total = Math.round(serial * MILLISECONDS_PER_DAY);
  if (kind === 'number' || kind === 'padded' || !Number.isSafeInteger(total)) return undefined;
  if (kind === 'duration') return `${total < 0 ? '-' : ''}${clock(Math.abs(total))}`;
  if (total < 0) return undefined;
  const [day, time] = [Math.floor(total / MILLISECONDS_PER_DAY), total % MILLISECONDS_PER_DAY];
  if (day === 0 && (kind === 'time' || !is1904)) return clock(time);
  const days = is1904 ? EPOCH_1904 + day : EPOCH_1900 + day + Number(day < PHANTOM_DAY);
  if (days > LAST_DAY) return undefined;
  const civil = civilFromDays(days);
  const date =
    !is1904 && day === PHANTOM_DAY
      ? '1900-02-29'
      : `${civil.year}-${pad(civil.month)}-${pad(civil.day)}`;
  return kind === 'date' && time === 0 ? date : `${date} ${clock(time)}`;
}

export function spellNumber(stored: string, format: NumberFormat): string {
  const text = /^-?\d+$/.test(stored)
    ? stored
    : String(Number(Number(stored).toPrecision(SIGNIFICANT_DIGITS)));
  return format.kind === 'padded' && /^\d+$/.test(text) ? text.padStart(format.digits, '0') : text;
}

/** Undoes the escapes by which a workbook holds characters that XML cannot. */
export function unescapeText(text: string): string {
  if (!text.includes('_x')) return text;
  const character = (escape: string, hex: string) =>
    hex === '0000' ? escape : String.fromCharCode(parseInt(hex, 16));
  return text.replace(/_x([\dA-Fa-f]{4})_/g, character).toWellFormed();
}
