/** Spells GoogleSQL's constants, which have a type of their own and yet take their context's. */
import { sqlError } from '../../../catalog/errors.ts';
import { hook, mark } from './reader.ts';
import type { Token } from './tokens.ts';

export const EMPTY_ARRAY = 'ARRAY[]::int8[]';

const NUMBER = /^(\0\d+\0)\(([-+\w.]+)\)::(int8|float8)$/;

export function numberSql(token: Token, sign = ''): string {
  if (!/^(\d+|0x.*)$/i.test(token.text)) return `${mark(token)}(${sign}${token.text})::float8`;
  const whole = token.text.length < 100 ? BigInt(token.text) * (sign ? -1n : 1n) : undefined;
  if (whole !== undefined && BigInt.asIntN(64, whole) === whole) {
    return `${mark(token)}(${whole})::int8`;
  }
  throw sqlError('numericOutOfRange', 'the integer is out of range for INT64', {
    position: token.offset + 1,
    hint: "Write it as NUMERIC '…'.",
  });
}

/** Lets `[]` be an array of whatever stands beside it. */
export function anyArray(sql: string): string {
  return sql.length < 40 && sql.endsWith(`\0${EMPTY_ARRAY}`) ? "'{}'" : sql;
}

/** Lets a constant take the type of what it meets, with every digit. */
export function untyped(sql: string): string {
  const [, where, digits = ''] = (sql.length < 100 && NUMBER.exec(sql)) || [];
  return where && !/e/i.test(digits) ? `${where}(${digits})` : anyArray(sql);
}

/** For a user's function: as `untyped`, but a parameter of any type takes 1.5 as a float. */
export function anyArgument(sql: string): string {
  const loose = untyped(sql);
  return loose !== sql && sql.endsWith('::float8') ? hook('float_constant', loose) : loose;
}

/** Lets an integer constant fit a parameter of any width. */
export function anyInteger(sql: string): string {
  return sql.length < 100 && sql.endsWith('::int8') ? untyped(sql) : sql;
}
