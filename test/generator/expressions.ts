/**
 * Generates expressions of a wanted type. A scope has the `random` source, the registry's `calls`,
 * the `columns` in sight, how many more levels of subquery may nest (`depth`), and `query` to make one.
 */
import { writeCall } from './calls.ts';
import { list, optional, orSimply, sql } from './phrases.ts';
import { constant, ORDERED_TYPES, quote, TYPES } from './tables.ts';

const NUMBERS = ['int2', 'int4', 'int8', 'numeric', 'float4', 'float8'];
const INSTANTS = ['date', 'timestamp', 'timestamptz'];
const COMPARISONS = '=|=|=|<>|<|<=|>|>=';

/** What each type is cast from. A float keeps digits that a numeric does not. */
const CAST_SOURCES = {
  ...Object.fromEntries(NUMBERS.map((type) => [type, NUMBERS])),
  ...Object.fromEntries(INSTANTS.map((type) => [type, INSTANTS])),
  int4: [...NUMBERS, 'bool'],
  numeric: ['int2', 'int4', 'int8'],
  bool: ['int4'],
  text: TYPES,
  time: ['timestamp', 'timestamptz', 'interval'],
  interval: ['time'],
  json: ['jsonb'],
  jsonb: ['json'],
  'text[]': ['int4[]'],
};

/** Types that widen to each type when they meet it. */
const NARROWER = {
  int4: ['int2'],
  int8: ['int2', 'int4'],
  numeric: ['int4', 'int8'],
  float8: ['int4', 'numeric', 'float4'],
  timestamp: ['date'],
  timestamptz: ['date', 'timestamp'],
};

/** Mostly integers and text, so that a column of the wanted type is often in sight. */
export function someType({ random, columns }) {
  if (columns.length > 0 && columns.length < 12 && !random.oneIn(3)) {
    return random.pick(columns).type.replace(/^json$/, 'jsonb');
  }
  return random.pick(random.oneIn(2) ? 'int4|int4|int8|text|numeric' : ORDERED_TYPES);
}

export function leaf(scope, type) {
  const { random } = scope;
  const fitting = scope.columns.filter((column) => column.type === type);
  if (fitting.length > 0 && !random.oneIn(6)) return random.pick(fitting).sql;
  return constant(random, type, random.oneIn(scope.edgeOdds));
}

/** Picks a name first, or the functions with many overloads would crowd out the rest. */
export function someCall({ random, calls, wantsErrors }, role, returns) {
  const mayFail = wantsErrors || random.oneIn(10);
  const fitting = calls.filter(
    (call) =>
      role.test(call.role) &&
      (returns ?? call.returns) === call.returns &&
      (mayFail || !call.oftenFails),
  );
  const name = fitting.length > 0 && random.pick([...new Set(fitting.map((call) => call.name))]);
  return name && random.pick(fitting.filter((call) => call.name === name));
}

/** A computed numeric has one scale for all its rows, which shows once it is spelled out. */
function operand(scope, type, resultType, size) {
  if (type !== 'numeric' || !/text|json/.test(resultType)) return expression(scope, type, size);
  return scope.columns.find((column) => /^t\d+\.n$/.test(column.sql))?.sql ?? '2.50';
}

export function argumentsFor(scope, { parameters, words, returns }, size) {
  return parameters.map((type, place) =>
    words[place]
      ? `${quote(scope.random.pick(words[place]))}::${type}`
      : operand(scope, type, returns, size),
  );
}

function castTo(scope, type, size) {
  const { random } = scope;
  const from = random.pick(CAST_SOURCES[type] ?? [type]);
  const value = operand(scope, from, type, size);
  if (type === 'numeric') {
    return random.either(
      () => sql`(${value})::numeric`,
      () => sql`(${expression(scope, type, size)})::numeric(14, ${random.below(4)})`,
      () => sql`round(${expression(scope, type, size)} / ${random.pick('2|4|0.5')}, 4)`,
    );
  }
  if (type === 'text' && random.oneIn(4)) return sql`(${value})::varchar(3)::text`;
  if (random.oneIn(5)) return sql`(${expression(scope, type, size)})::text::${type}`;
  return sql`(${value})::${type}`;
}

/** An expression of the type, or of one that widens to it. */
function alike(scope, type, size) {
  const narrower = NARROWER[type];
  return expression(
    scope,
    narrower && scope.random.oneIn(4) ? scope.random.pick(narrower) : type,
    size,
  );
}

function quantified(random) {
  return `${random.pick(COMPARISONS)} ${random.pick('ANY|ALL')}`;
}

function subqueryTest(scope, size) {
  const { random } = scope;
  const types = random.several(1, random.oneIn(4) ? 2 : 1, () => someType(scope));
  const query = scope.query(scope, types);
  const left = sql`(${list(types.map((type) => alike(scope, type, size)))})`;
  return random.either(
    () => sql`(${random.pick('|NOT ')}EXISTS (${query}))`,
    () => sql`(${left} ${random.pick('IN|NOT IN')} (${query}))`,
    () => sql`(${left} ${quantified(random)} (${query}))`,
  );
}

function predicate(scope, size) {
  const { random } = scope;
  const type = someType(scope);
  const value = () => alike(scope, type, size);
  const test = () => expression(scope, 'bool', size);
  const other = someType(scope);
  const row = () => sql`(${value()}, ${expression(scope, other, size)})`;
  const comparison = () => sql`(${value()} ${random.pick(COMPARISONS)} ${value()})`;
  const connective = () => {
    const sides = [predicate(scope, size - 1), test()];
    return orSimply(sql`(${list(sides, random.pick(' AND | OR | AND NOT '))})`, ...sides);
  };
  const element = random.pick('int4|text');
  const array = () => expression(scope, `${element}[]`, size);
  return random.either(
    comparison,
    comparison,
    comparison,
    size >= 0 && connective,
    size >= 0 && connective,
    () => sql`(${value()} IS ${random.pick('|NOT ')}DISTINCT FROM ${value()})`,
    () => sql`(${random.either(value, value, row)} IS ${random.pick('|NOT ')}NULL)`,
    () => sql`(${test()} IS ${random.pick('|NOT ')}${random.pick('TRUE|FALSE|UNKNOWN')})`,
    () => sql`(${value()} ${random.pick('IN|NOT IN')} (${list(random.several(1, 3, value))}))`,
    () =>
      sql`(${value()} ${random.pick('|NOT ')}BETWEEN ${random.pick('||SYMMETRIC ')}${value()} AND ${value()})`,
    () => sql`(${row()} ${random.pick(`${COMPARISONS}|IS DISTINCT FROM`)} ${row()})`,
    () => sql`(${expression(scope, element, size)} ${quantified(random)} (${array()}))`,
    () =>
      sql`(${expression(scope, 'text', size)} ${random.pick('LIKE|NOT ILIKE|SIMILAR TO')} ${quote(random.pick('a%|_|%b%'))})`,
    ...Array(3).fill(scope.depth > 0 && (() => subqueryTest(scope, size))),
  );
}

export function condition(scope) {
  return orSimply(predicate(scope, scope.random.below(2)), 'true');
}

function arrayForm(scope, type, size) {
  const { random } = scope;
  const element = type.slice(0, -2);
  const bound = () =>
    random.either(
      () => '',
      () => leaf(scope, 'int4'),
    );
  return random.either(
    () => sql`ARRAY[${list(random.several(1, 3, () => expression(scope, element, size)))}]`,
    () => sql`(${expression(scope, type, size)})[${bound()}:${bound()}]`,
    scope.depth > 0 &&
      (() => sql`ARRAY(SELECT * FROM (${scope.query(scope, [element])}) listed ORDER BY 1)`),
  );
}

function scalarSubquery(scope, type) {
  const query = scope.query(scope, [type], { isSingle: true });
  return sql`(${query})`;
}

function compound(scope, type, size) {
  const { random } = scope;
  const same = () => expression(scope, type, size);
  const choice = (write) => () => {
    const [first, second] = [same(), alike(scope, type, size)];
    return orSimply(write(first, second), first);
  };
  const call = someCall(scope, /scalar/, type);
  const called = () => {
    const args = argumentsFor(scope, call, size);
    return orSimply(writeCall(call, args), ...args.filter((_, at) => call.parameters[at] === type));
  };
  const isOrdered = type !== 'json';
  const key = someType(scope);
  return random.either(
    ...Array(5).fill(call && called),
    ...Array(8).fill(type === 'bool' && (() => predicate(scope, size))),
    () => castTo(scope, type, size),
    choice(
      (a, b) =>
        sql`CASE WHEN ${predicate(scope, size - 1)} THEN ${a}${optional(sql` ELSE ${b}`)} END`,
    ),
    choice(
      (a, b) => sql`CASE ${leaf(scope, key)} WHEN ${leaf(scope, key)} THEN ${b} ELSE ${a} END`,
    ),
    choice(
      (a, b) => sql`${random.pick(isOrdered ? 'coalesce|greatest|least' : 'coalesce')}(${a}, ${b})`,
    ),
    isOrdered && choice((a) => sql`nullif(${a}, ${same()})`),
    type.endsWith('[]') && (() => arrayForm(scope, type, size)),
    TYPES.includes(`${type}[]`) &&
      (() => sql`(${expression(scope, `${type}[]`, size)})[${leaf(scope, 'int4')}]`),
    ...Array(2).fill(isOrdered && scope.depth > 0 && (() => scalarSubquery(scope, type))),
  );
}

/** `size` bounds how deeply operations nest. */
export function expression(scope, type, size = scope.random.below(3)) {
  const simple = leaf(scope, type);
  if (size <= 0) return simple;
  const inner = size - 1 - scope.random.below(2);
  return orSimply(compound(scope, type, inner), `NULL::${type}`, simple);
}
