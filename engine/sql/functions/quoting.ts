/** Builds SQL text: the `quote_` functions and `format`. */
import { sqlError } from '../../../catalog/errors.ts';
import { characterCount } from './characters.ts';

/** The keywords that cannot stand everywhere a name can. */
const KEYWORDS = new Set(
  `
  all analyse analyze and any array as asc asymmetric authorization between bigint binary bit
  boolean both case cast char character check coalesce collate collation column concurrently
  constraint create cross current_catalog current_date current_role current_schema current_time
  current_timestamp current_user dec decimal default deferrable desc distinct do else end
  except exists extract false fetch float for foreign freeze from full grant greatest group
  grouping having ilike in initially inner inout int integer intersect interval into is isnull
  join json json_array json_arrayagg json_exists json_object json_objectagg json_query
  json_scalar json_serialize json_table json_value lateral leading least left like limit
  localtime localtimestamp merge_action national natural nchar none normalize not notnull null
  nullif numeric offset on only or order out outer overlaps overlay placing position precision
  primary real references returning right row select session_user setof similar smallint some
  substring symmetric system_user table tablesample then time timestamp to trailing treat trim
  true union unique user using values varchar variadic verbose when where window with
  xmlattributes xmlconcat xmlelement xmlexists xmlforest xmlnamespaces xmlparse xmlpi xmlroot
  xmlserialize xmltable`.split(/\s+/),
);

export function quoteIdent(name: string): string {
  const isPlain = /^[a-z_][a-z\d_]*$/.test(name) && !KEYWORDS.has(name);
  return isPlain ? name : `"${name.replaceAll('"', '""')}"`;
}

export function quoteNullable(text: string | null): string {
  if (text === null) return 'NULL';
  return `${text.includes('\\') ? 'E' : ''}'${text.replace(/['\\]/g, '$&$&')}'`;
}

const SPECIFIER = /%%|%(?:(\d+)\$)?(-*)(?:(\d+)|(\*)(?:(\d+)\$)?)?(.?)/gsu;
const MAX_WIDTH = 2 ** 28;

function converted(conversion: string, value: string | null): string {
  if (conversion === 's') return value ?? '';
  if (conversion === 'L') return quoteNullable(value);
  if (value !== null) return quoteIdent(value);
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
