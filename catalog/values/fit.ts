/** Holds values to the length or the precision that their type declares. */
import { sqlError } from '../errors.ts';
import { fullTypeName, secondDigits, type SqlType, type TextType } from '../types.ts';
import { floorDivide } from './calendar.ts';
import { MICROS_PER_DAY, TIMESTAMP_INFINITY, type Value } from './value.ts';

const MICROS_TO_2000 = 946_684_800_000_000n;

/** Halves go away from PostgreSQL's own epoch, which is the start of 2000. */
export function roundSeconds(micros: bigint, digits: number): bigint {
  if (micros === TIMESTAMP_INFINITY || micros === -TIMESTAMP_INFINITY) return micros;
  const unit = 10n ** BigInt(6 - digits);
  const isTimeOfDay = micros >= 0n && micros <= MICROS_PER_DAY;
  const half = micros >= MICROS_TO_2000 || isTimeOfDay ? unit / 2n : (unit - 1n) / 2n;
  return floorDivide(micros + half, unit) * unit;
}

/** `char(n)` is not padded, so its trailing spaces, which never count, are dropped. */
export function fitText(text: string, type: TextType, explicit: boolean): string {
  let fitted = text;
  if (type.length !== undefined && text.length > type.length) {
    fitted = [...text].slice(0, type.length).join('');
    if (!explicit && /[^ ]/.test(text.slice(fitted.length))) {
      throw sqlError('stringTooLong', `value too long for type ${fullTypeName(type)}`);
    }
  }
  return type.declared === 'char' ? fitted.replace(/(?<! ) +$/, '') : fitted;
}

/** For a field that has just been read. The records within it have been fitted already. */
export function fitValue(type: SqlType, value: Value): Value {
  if (value === null) return null;
  if (type.kind === 'text') return fitText(value as string, type, false);
  if (type.kind === 'array') return (value as Value[]).map((each) => fitValue(type.element, each));
  const digits = secondDigits(type);
  return digits === undefined ? value : roundSeconds(value as bigint, digits);
}
