/** GoogleSQL's `FORMAT`, for strings, integers and floats. */
import { sqlError, unsupported } from '../../../../catalog/errors.ts';
import { isFloat, isInteger, type SqlType, TEXT, typeName } from '../../../../catalog/types.ts';
import type { Value } from '../../../../catalog/values/value.ts';
import type { CallSite, FunctionDefinition } from '../definition.ts';
import { scalar } from './declare.ts';

const SPECIFIER = /%%|%([-+0']*)(\d{0,5})(?:\.(\d\d?))?(.?)/gs;

function mismatch(problem: string) {
  return sqlError('invalidParameterValue', `FORMAT ${problem}`);
}

/** An exact half goes to the even digit, as in C, and not upward, as in JavaScript. */
function fixed(magnitude: number, places: number): string {
  if (!Number.isFinite(magnitude)) return Number.isNaN(magnitude) ? 'nan' : 'inf';
  if (magnitude >= 1e21) return `${BigInt(magnitude)}${(0).toFixed(places).slice(1)}`;
  const exact = magnitude.toFixed(100);
  const end = exact.indexOf('.') + 1 + places;
  const kept = exact.slice(0, end).replace(/\.$/, '');
  return /^50*$/.test(exact.slice(end)) && /[02468]$/.test(kept) ? kept : magnitude.toFixed(places);
}

/** A number's digits have no sign yet. */
function digitsOf(letter: string, value: Value, type: SqlType, places: number | undefined): string {
  if (letter === 's' && type.kind === 'text')
    return [...(value as string)].slice(0, places).join('');
  if (letter === 'f' && isFloat(type)) return fixed(Math.abs(value as number), places ?? 6);
  if (/[di]/.test(letter) && isInteger(type))
    return `${value as bigint}`.replace('-', '').padStart(places ?? 0, '0');
  throw unsupported(`FORMAT's %${letter} of ${typeName(type)}`);
}

function format([pattern, ...values]: [string, ...Value[]], { argumentTypes }: CallSite): string {
  let place = 0;
  const text = pattern.replace(SPECIFIER, (whole, ...parts: (string | undefined)[]) => {
    if (whole === '%%') return '%';
    const [flags = '', width, places, letter = ''] = parts;
    const [value = null, type] = [values[place], argumentTypes[++place]];
    if (!type) throw mismatch('has too few arguments');
    let digits = digitsOf(letter, value, type, places === undefined ? undefined : Number(places));
    const isNumber = letter !== 's';
    if (isNumber && flags.includes("'")) {
      digits = digits.replace(/^\d+/, (units) => BigInt(units).toLocaleString('en-US'));
    }
    const plus = isNumber && flags.includes('+') ? '+' : '';
    const sign = isNumber && (value as number) < 0 ? '-' : plus;
    const lacking = Math.max(Number(width) - sign.length - [...digits].length, 0);
    if (flags.includes('-')) return sign + digits + ' '.repeat(lacking);
    const hasZeros = isNumber && flags.includes('0');
    return hasZeros ? sign + '0'.repeat(lacking) + digits : ' '.repeat(lacking) + sign + digits;
  });
  if (place < values.length) throw mismatch('has too many arguments');
  return text;
}

export const printf: readonly FunctionDefinition[] = ['text', 'text, ...any'].map((parameters) =>
  scalar(`format(${parameters})`, TEXT, { evaluate: format }),
);
