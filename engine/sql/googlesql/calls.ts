/**
 * Reads calls. A built-in function is PostgreSQL's only where the two are known to agree. Any other
 * is a hook or an error, so that no call gets PostgreSQL's different answer.
 */
import { sqlError } from '../../../catalog/errors.ts';
import { builtinNamed } from '../../../catalog/type-oids.ts';
import { isDatePart } from '../functions/googlesql/date-parts.ts';
import { googleName } from '../functions/googlesql/naming.ts';
import { overloadsOf } from '../functions/registry.ts';
import { anyArgument, anyArray, anyInteger } from './literals.ts';
import { foldName, hook, quoteText, type Reader } from './reader.ts';
import type { Token } from './tokens.ts';
import { readOrderBy, readWindow } from './windows.ts';

/** PostgreSQL's name for each function that means the same in both. */
const ALIKE = new Map([
  ...`count any_value array_agg bit_and bit_or bit_xor approx_count_distinct corr covar_pop
  covar_samp row_number rank dense_rank percent_rank cume_dist first_value last_value sin cos tan
  cot asin acos atan atan2 sinh cosh tanh asinh acosh atanh cbrt length char_length character_length
  octet_length lower upper replace reverse starts_with translate ascii floor ceil ceiling
  justify_days justify_hours justify_interval`
    .split(/\s+/)
    .map((name) => [name, name] as const),
  ...Object.entries({
    logical_and: 'bool_and',
    logical_or: 'bool_or',
    byte_length: 'octet_length',
    unicode: 'ascii',
    json_type: 'jsonb_typeof',
  }),
]);

/** What the registry has only for syntax and macros. They must not hide a user's function. */
const HELPERS = new RegExp(
  `^(safe\\.)?(${`nonnegative cut convert convert_safely subscript (safe_)?(offset|ordinal) concat_arrays
  array_first_n (format|parse)_(clock|instant) months week zone microseconds interval shift_(left|right)
  bitwise_(and|or|xor|not) (first|last)_value_not_null`.replace(/\s+/g, '|')})$`,
);

/** Those that PostgreSQL has as syntax, or that the binder must see the untyped arguments of. */
const FORMS = new Map<string, { readonly arity?: number; spell(args: string[]): string }>([
  ['if', { arity: 3, spell: ([test, yes, no]) => `CASE WHEN ${test} THEN ${yes} ELSE ${no} END` }],
  ['ifnull', { arity: 2, spell: (args) => `COALESCE(${args.join(', ')})` }],
  ['coalesce', { spell: (args) => `COALESCE(${args.join(', ')})` }],
  ['nullif', { arity: 2, spell: (args) => `NULLIF(${args.join(', ')})` }],
  ['grouping', { arity: 1, spell: (args) => `GROUPING(${args.join(', ')})` }],
  ['concat', { spell: (args) => hook('concat', ...args) }],
  ['array_concat', { spell: (args) => hook('concat', ...args) }],
  ['safe_divide', { arity: 2, spell: (args) => hook('safe_divide', ...args) }],
  ['session_user', { arity: 0, spell: () => 'SESSION_USER::text' }],
]);

/** The place of the argument that is a date part, and not a column. */
function datePartPlace(name: string): number | undefined {
  if (/^(date|datetime|time|timestamp)_diff$/.test(name)) return 2;
  return /^((date|datetime|time|timestamp)_trunc|last_day)$/.test(name) ? 1 : undefined;
}

/** As a string constant, such as `'WEEK(MONDAY)'`. */
export function readDatePart(reader: Reader): string {
  const start = reader.next();
  const hasDay = start.key === 'WEEK' && reader.sees('(');
  const part = hasDay ? `WEEK(${reader.parenthesized(() => reader.next().key)})` : start.key;
  if (isDatePart(part)) return quoteText(part);
  throw reader.unexpected(start, 'A date part is needed here, such as DAY or MONTH.');
}

/** The name that a function is called by. With `pg_catalog`, a user asks for PostgreSQL's own. */
function lowerName(reader: Reader, parts: readonly string[], start: Token) {
  const name = parts.join('.').toLowerCase();
  const alike = ALIKE.get(name);
  if (overloadsOf(googleName(name)).length > 0 && !HELPERS.test(name))
    return `googlesql.${foldName(name)}`;
  if (alike) return `pg_catalog.${alike}`;
  if (name.startsWith('safe.'))
    throw reader.unsupported(`the function ${name.toUpperCase()}`, start);
  if (overloadsOf(name).length === 0 && !builtinNamed(name)) return undefined;
  const hint = `PostgreSQL's function of that name is pg_catalog.${name}.`;
  throw reader.unsupported(`the function ${name.toUpperCase()}`, start, hint);
}

export function userFunctionName(parts: readonly string[]): string {
  return parts.flatMap((part) => part.split('.').map(foldName)).join('.');
}

/** The `name =>` before an argument, or no text. */
export function readArgumentName(reader: Reader): string {
  if (reader.peek(1).key !== '=>') return '';
  const name = foldName(reader.field());
  reader.next();
  return `${name} => `;
}

function readForm(reader: Reader, name: string, start: Token): string | undefined {
  const form = FORMS.get(name);
  if (!form) return undefined;
  const args = reader.bracketed(() => anyArray(reader.expression()));
  if (args.length === (form.arity ?? Math.max(args.length, 1))) return form.spell(args);
  const message = `function ${name.toUpperCase()} does not take ${args.length} arguments`;
  throw sqlError('undefinedFunction', message, { position: start.offset + 1 });
}

/** From the opening parenthesis to the end of `OVER`. */
export function readCall(reader: Reader, parts: readonly string[], start: Token): string {
  const name = parts.join('.').toLowerCase();
  const form = readForm(reader, name, start);
  if (form) return form;
  const builtin = lowerName(reader, parts, start);
  let callee = builtin ?? userFunctionName(parts);
  reader.expect('(');
  const distinct = reader.carry('DISTINCT');
  let place = 0;
  const readArgument = () => {
    if (place++ === datePartPlace(name)) return readDatePart(reader);
    if (name === 'count' && reader.take('*')) return '*';
    const label = readArgumentName(reader);
    const value = reader.expression();
    if (!builtin) return label + anyArgument(value);
    return label + (place > 1 ? anyInteger(value) : value);
  };
  const args = reader.sees(')') ? [] : reader.list(readArgument);
  let filter = '';
  if (reader.sees('IGNORE', 'NULLS') && /^(first|last)_value$/.test(name)) {
    callee = `googlesql.${name}_not_null`;
  } else if (reader.sees('IGNORE', 'NULLS') && name === 'array_agg') {
    // The argument is spelled twice, so one that held another such call could grow without bound.
    if (args.join().includes(') FILTER (')) throw reader.unsupported('nesting IGNORE NULLS');
    filter = ` FILTER (WHERE NOT ${hook('is_null', ...args)})`;
  } else if (name === 'array_agg' || name.endsWith('_value')) {
    reader.refuse('IGNORE NULLS');
    reader.take('RESPECT', 'NULLS');
  } else reader.refuse('IGNORE NULLS', 'RESPECT NULLS');
  reader.take('IGNORE', 'NULLS');
  reader.refuse('HAVING');
  const order = readOrderBy(reader);
  if (name !== 'array_agg') reader.refuse('LIMIT');
  const limit = reader.take('LIMIT') ? reader.expression() : undefined;
  reader.expect(')');
  const over = reader.take('OVER') ? ` OVER ${readWindow(reader)}` : '';
  const call = `${callee}(${distinct} ${args.join(', ')} ${order})${filter}${over}`;
  return limit ? hook('array_first_n', call, limit) : `(${call})`;
}
