/** Builds SQL text: the `quote_` functions and `format`. */
import { sqlError } from '../../../catalog/errors.ts';
import { quoteIdentifier } from '../identifiers.ts';
import { characterCount } from './characters.ts';

export function quoteNullable(text: string | null): string {
  if (text === null) return 'NULL';
  return `${text.includes('\\') ? 'E' : ''}'${text.replace(/['\\]/g, '$&$&')}'`;
}

const SPECIFIER = /%%|%(?:(\d+)\$)?(-*)(?:(\d+)|(\*)(?:(\d+)\$)?)?(.?)/gsu;
const MAX_WIDTH = 2 ** 28;

function converted(conversion: string, value: string | null): string {
  if (conversion === 's') return value ?? '';
  if (conversion === 'L') return quoteNullable(value);
  if (value !== null) return quoteIdentifier(value);
  throw sqlError('nullValueNotAllowed', 'null values cannot be formatted as an SQL identifier');
}

function widthOf(text: string | null): number {
  if (!/^\s*[+-]?\d+\s*$/.test(text ?? '0')) {
    throw sqlError('invalidText', `invalid input syntax for type integer: "${text}"`);
  }
  if (Math.abs(Number(text)) <= MAX_WIDTH) return Number(text);
  throw sqlError('numericOutOfRange', 'number is out of range');
}

export function format(template: string, values: readonly (string | null)[]): string {
  const invalid = (message: string) => sqlError('invalidParameterValue', message);
  let last = 0;
  const take = (position: string | undefined) => {
    last = position ? Number(position) : last + 1;
    if (last === 0) throw invalid('format specifies argument 0, but arguments are numbered from 1');
    const value = values[last - 1];
    if (value === undefined) throw invalid('too few arguments for format()');
    return value;
  };
  return template.replace(SPECIFIER, (whole, ...parts: (string | undefined)[]) => {
    if (whole === '%%') return '%';
    const [position, minus, digits = '0', star, widthPosition, conversion] = parts;
    if (!conversion) throw invalid('unterminated format() type specifier');
    if (!'sIL'.includes(conversion)) {
      throw invalid(`unrecognized format() type specifier "${conversion}"`);
    }
    const width = widthOf(star ? take(widthPosition) : digits);
    const text = converted(conversion, take(position));
    const padding = ' '.repeat(Math.max(Math.abs(width) - characterCount(text), 0));
    return minus || width < 0 ? text + padding : padding + text;
  });
}
