/** Lists the calls that the registry allows, so that a new function is tested once it exists. */
import { SqlError } from '../../catalog/errors.ts';
import { serialize } from '../../catalog/serial.ts';
import { columnsOf } from '../../engine/plan/traverse.ts';
import { catalogFunctions } from '../../engine/sql/functions/catalog/index.ts';
import { allDefinitions, procedures } from '../../engine/sql/functions/registry.ts';
import { askPostgres } from '../sql/answers.ts';
import { bindQuery } from './binding.ts';
import { list, show, sql } from './phrases.ts';
import { COLUMNS, quote, TYPES } from './tables.ts';

const UNITS = 'year|month|day|hour|second|week|quarter|epoch|dow|century|milliseconds';

/** Text arguments that few strings suit: the function's name, the place, and what to put there. */
const VOCABULARY = [
  [/^(extract|date_part|date_trunc)$/, 0, UNITS],
  [/^timezone$/, 0, 'UTC|Asia/Kolkata|America/New_York'],
  [/^date_(trunc|add|subtract)$/, 2, 'UTC|Asia/Kolkata|America/New_York'],
  [/^(en|de)code$/, 1, 'hex|base64|escape'],
  [/^convert/, 1, 'UTF8'],
  [/^convert$/, 2, 'UTF8'],
  [/^regexp_/, 1, 'a|(a)(b)?|^.|[a-c]+|\\s*|b$'],
  [/^regexp_(like|match|matches|split_to_\w+)$/, 2, 'i|c|n'],
  [/^regexp_(count|replace)$/, 3, 'i|c'],
  [/^regexp_(substr|replace)$/, 4, 'i|c'],
  [/^regexp_instr$/, 5, 'i|c'],
];

/** Free to return any row's value, or (`age` with one argument) reading the clock. */
const UNCERTAIN = /^(any_value\(|age\(\w+\)$)/;

/** PostgreSQL lacks it, and most second arguments are refused before there is a plan. */
const NEEDS_CONSTANT = 'approx_top_k';

/** Their result grows with a number, which an edge value would make enormous. */
const GROWING = /^(repeat|[lr]pad|array_fill|generate_series|factorial)$/;

const STAND_INS = ['int4', 'text', 'numeric', 'float8', 'interval', 'timestamp', 'jsonb', 'bool'];

function instances({ parameters, variadic }) {
  const all = variadic ? [...parameters, parameters.at(-1)] : parameters;
  const fill = (type) => all.map((parameter) => parameter.replace(/^(T|any)\b/, type));
  const lists = all.some((each) => /^(T|any)\b/.test(each)) ? STAND_INS.map(fill) : [all];
  return lists.filter((types) => types.every((type) => TYPES.includes(type)));
}

/** `inside` follows an aggregate's arguments. */
export function writeCall({ name, withinGroup }, args, inside = '') {
  if (withinGroup) {
    return sql`${name}(${list(args.slice(0, -1))}) WITHIN GROUP (ORDER BY ${args.at(-1)})`;
  }
  if (/^[a-z]/.test(name)) {
    return sql`"${name}"(${name === 'count' && !args.length ? '*' : list(args)}${inside})`;
  }
  return args.length === 1 ? sql`(${name} ${args[0]})` : sql`(${args[0]} ${name} ${args[1]})`;
}

function typeNameOf(type) {
  return type.kind === 'array' ? `${typeNameOf(type.element)}[]` : type.kind;
}

function roleOf({ kind, isAggregate, needsWindow }, plan) {
  if (needsWindow) return 'window';
  if (kind === 'aggregate' || isAggregate) return 'aggregate';
  return plan.includes('"generate"') ? 'set' : 'scalar';
}

async function describeCall(definition, parameters, unstable) {
  const { name, withinGroup, needsWindow } = definition;
  const words = parameters.map((type, place) => {
    if (withinGroup && type === 'float8' && place < parameters.length - 1) return '0|0.25|0.5|1';
    const entry = VOCABULARY.find(([names, at]) => at === place && names.test(name));
    return type === 'text' ? entry?.[2] : undefined;
  });
  const args = parameters.map((type, place) =>
    words[place]
      ? `${quote(words[place].split('|')[0])}::${type}`
      : COLUMNS.findLast((column) => column.type === type).name,
  );
  const probe = `SELECT ${show(writeCall(definition, args))}${needsWindow ? ' OVER ()' : ''} FROM keyed`;
  const { plan } = await bindQuery(probe);
  const text = new TextDecoder().decode(serialize(plan));
  if (unstable.some(({ signature }) => text.includes(`"${signature}"`))) return [];
  const type = typeNameOf(columnsOf(plan)[0].type);
  const role = roleOf(definition, text);
  // The last digits of these depend on the order of the rows, or on the mathematics library.
  const isRounded = type.startsWith('float') && /^[a-z^|]/.test(name) && !/^(min|max)$/.test(name);
  const returns = isRounded && role !== 'window' ? 'inexact' : type;
  return { name, withinGroup, parameters, words, role, returns, probe };
}

/** With a `postgres` client, only the calls that it has too, marking those that fail on plain values. */
export async function listCalls(postgres) {
  const ofCatalog = new Set(catalogFunctions(procedures).map(({ name }) => name));
  const unstable = allDefinitions().filter((each) => each.volatile || each.inSession);
  const calls = [];
  for (const definition of allDefinitions()) {
    const { name, signature, parameters, kind } = definition;
    if (name.startsWith(':') || ofCatalog.has(name) || UNCERTAIN.test(signature)) continue;
    if (unstable.includes(definition) || GROWING.test(name) || name === NEEDS_CONSTANT) continue;
    if (parameters.length === 0 && kind !== 'aggregate') continue;
    for (const types of instances(definition)) {
      try {
        calls.push(await describeCall(definition, types, unstable));
      } catch (error) {
        if (!(error instanceof SqlError)) throw error;
      }
    }
  }
  const shared = [];
  for (const call of calls.flat()) {
    const { error } = postgres ? await askPostgres(postgres, call.probe) : {};
    if (!error?.code.startsWith('42')) shared.push({ ...call, oftenFails: Boolean(error) });
  }
  return shared;
}
