/** Generates whole queries. Each has one right answer, as a bag of rows or, where it sorts, a list. */
import { aggregateCall, direction, sortable, windowCall } from './aggregates.ts';
import { writeCall } from './calls.ts';
import { argumentsFor, condition, expression, leaf, someCall, someType } from './expressions.ts';
import {
  aliased,
  columnNames,
  equality,
  fromClause,
  seeing,
  setCall,
  table,
  valuesList,
} from './from.ts';
import { list, optional, orSimply, show, sql } from './phrases.ts';
import { Random } from './random.ts';
import { TABLES, TYPES } from './tables.ts';

const SET_OPERATORS = 'UNION|UNION ALL|UNION ALL|INTERSECT|INTERSECT ALL|EXCEPT|EXCEPT ALL';

/** The rows of a `SELECT`: its `FROM` and `WHERE`, and the scope of the clauses after them. */
function rowsOf(outer) {
  const { random } = outer;
  const { phrase, columns, identity } = fromClause(outer);
  const scope = { ...seeing(outer, columns), own: columns, identity };
  const tests = [
    outer.columns.length > 0 &&
      random.oneIn(2) &&
      orSimply(equality(outer, outer.columns, columns), 'true'),
    random.oneIn(3) && condition(scope),
  ].filter(Boolean);
  const where = tests.length > 0 ? optional(sql` WHERE ${list(tests, ' AND ')}`) : '';
  return { scope, clauses: sql`FROM ${phrase}${where}` };
}

/** An output with no type wanted may be of any, even one that is inexact or cannot be sorted. */
function outputs(scope, types, special) {
  const chosen = scope.random.below(types.length);
  const items = types.map((type, at) => {
    const item =
      (at === chosen && special?.(type)) || expression(scope, type ?? scope.random.pick(TYPES));
    return orSimply(item, `NULL::${type ?? 'int4'}`);
  });
  return list(items);
}

function plainSelect(outer, types) {
  const { random } = outer;
  const { scope, clauses } = rowsOf(outer);
  const special = random.pick([
    undefined,
    undefined,
    (type) => windowCall(scope, type),
    (type) => windowCall(scope, type),
    (type) => setCall(scope, type ?? 'int4'),
  ]);
  const distinct = types.every(Boolean) && random.oneIn(6) ? optional('DISTINCT ') : '';
  return sql`SELECT ${distinct}${outputs(scope, types, special)} ${clauses}`;
}

function groupingClause(random, keys) {
  const subset = () => `(${keys.filter(() => random.oneIn(2)).join(', ')})`;
  return random.either(
    () => keys.join(', '),
    () => keys.join(', '),
    () => `${random.pick('ROLLUP|CUBE')} (${keys.join(', ')})`,
    () => `${random.pick('|DISTINCT ')}${keys[0]}, ROLLUP (${keys.join(', ')})`,
    () => `GROUPING SETS ((${keys.join(', ')}), ${random.several(1, 2, subset).join(', ')})`,
  );
}

function groupedSelect(outer, types, keyCount = outer.random.below(3)) {
  const { random } = outer;
  const { scope, clauses } = rowsOf(outer);
  const candidates = scope.own.filter(({ type }) => type !== 'json');
  const keys = random.several(keyCount, keyCount, (at) => {
    const fitting = candidates.filter(({ type }) => type === types[at]);
    return random.pick(fitting.length > 0 ? fitting : candidates);
  });
  const names = keys.map((key) => key.sql);
  const total = (type) => aggregateCall(scope, type);
  const totals = ['int8', someType(scope)].flatMap((type) => {
    const call = total(type);
    return call ? { sql: call, type } : [];
  });
  if (keyCount > 0) totals.push({ sql: `GROUPING(${names.join(', ')})`, type: 'int4' });
  const grouped = seeing(outer, keys);
  // Inside a subquery, an aggregate of no column would be the subquery's own.
  const after = () => (random.oneIn(4) ? grouped : { ...seeing(grouped, totals), depth: 0 });
  const items = types.map((type) => {
    const item =
      (random.oneIn(2) && total(type)) ||
      expression(after(), type ?? someType(grouped), random.below(2));
    return orSimply(item, `NULL::${type ?? 'int4'}`);
  });
  const groupBy = keyCount > 0 ? orSimply(groupingClause(random, names), names.join(', ')) : '()';
  const having = random.oneIn(4) ? optional(sql` HAVING ${condition(after())}`) : '';
  return sql`SELECT ${list(items)} ${clauses} GROUP BY ${groupBy}${having}`;
}

function everyPosition(random, types) {
  const positions = types.map((_, at) => `${at + 1}${direction(random)}`);
  return (random.oneIn(2) ? positions : positions.reverse()).join(', ');
}

function limited(scope, types) {
  const { random } = scope;
  const cut = random.pick('LIMIT 3|LIMIT 1|LIMIT 0|OFFSET 2|LIMIT 2 OFFSET 1|LIMIT ALL');
  const order = random.oneIn(4)
    ? `1${direction(random)} FETCH FIRST ${random.pick('1|2')} ROWS WITH TIES`
    : `${everyPosition(random, types)} ${cut}`;
  const select = random.either(
    () => plainSelect(scope, types),
    () => groupedSelect(scope, types),
    () => setOperation(scope, types),
  );
  return sql`${select}${optional(` ORDER BY ${order}`)}`;
}

function distinctOn(outer, types) {
  const { scope, clauses } = rowsOf(outer);
  const type = someType(scope);
  const key = show(sortable(leaf(scope, type), type));
  const order = [key, ...scope.identity].map((each) => each + direction(scope.random));
  return sql`SELECT DISTINCT ON (${key}) ${outputs(scope, types)} ${clauses} ORDER BY ${order.join(', ')}`;
}

function setOperation(scope, types) {
  const sides = [query(scope, types), query(scope, types)];
  const [left, right] = sides.map((side) => sql`(${side})`);
  return sql`${left} ${orSimply(scope.random.pick(SET_OPERATORS), 'UNION')} ${right}`;
}

/** The first column counts the rounds, and so ends the recursion. */
function recursiveDefinition(scope, name, types) {
  const { random } = scope;
  const rest = types.slice(1);
  const exactly = (item, at) => sql`(${item})::${rest[at].replace('numeric', 'numeric(20, 2)')}`;
  const seed = aliased(scope, sql`(${query(scope, rest)})`, rest);
  const previous = aliased(scope, name, types);
  const other = random.oneIn(2) && table(scope);
  const joined = other
    ? sql` ${random.pick('JOIN|LEFT JOIN')} ${other.phrase} ON ${other.identity[0]} = ${previous.identity[0]}`
    : '';
  const step = seeing({ ...scope, depth: 0 }, [...previous.columns, ...(other.columns ?? [])]);
  const [round] = previous.identity;
  const next = list(rest.map((type) => expression(step, type, 1)).map(exactly));
  const anchor = sql`SELECT 0, ${list(seed.identity.map(exactly))} FROM ${seed.phrase}`;
  const again = sql`SELECT ${round} + 1, ${next} FROM ${previous.phrase}${joined}`;
  return sql`${anchor} ${random.pick('UNION|UNION ALL')} ${again} WHERE ${round} < 2`;
}

function withQuery(scope, types) {
  const { random } = scope;
  const name = scope.newName('w');
  const isRecursive = random.oneIn(3);
  const own = [...(isRecursive ? ['int4'] : []), ...random.several(1, 2, () => someType(scope))];
  const definition = isRecursive ? recursiveDefinition(scope, name, own) : query(scope, own);
  const inner = { ...scope, commonTables: [...scope.commonTables, { name, types: own }] };
  const body = random.either(
    () => plainSelect(inner, types),
    () => groupedSelect(inner, types),
  );
  const head = `WITH ${isRecursive ? 'RECURSIVE ' : ''}${name} (${columnNames(own)})`;
  return orSimply(sql`${head} AS ${random.pick('||MATERIALIZED ')}(${definition}) ${body}`, body);
}

/** With `isSingle`, it has at most one row. */
function query(outer, types, { isSingle } = {}) {
  const scope = { ...outer, depth: outer.depth - 1 };
  const { random } = scope;
  const isTyped = types.every(Boolean);
  const nests = scope.depth >= 0;
  const nulls = `SELECT ${types.map((type) => `NULL::${type ?? 'int4'}`).join(', ')}`;
  const simple = table(scope);
  const leaves = types.map((type) => leaf({ ...scope, columns: simple.columns }, type ?? 'int4'));
  const stored = sql`SELECT ${list(leaves)} FROM ${simple.phrase}`;
  if (isSingle) {
    const first = () => sql`${plainSelect(scope, types)} ORDER BY 1${direction(random)} LIMIT 1`;
    return orSimply(
      random.either(first, () => groupedSelect(scope, types, 0)),
      nulls,
    );
  }
  const made = random.either(
    ...Array(4).fill(() => plainSelect(scope, types)),
    ...Array(3).fill(() => groupedSelect(scope, types)),
    () => distinctOn(scope, types),
    isTyped && (() => valuesList(scope, types)),
    ...Array(2).fill(isTyped && nests && (() => limited(scope, types))),
    ...Array(2).fill(isTyped && nests && (() => setOperation(scope, types))),
    ...Array(2).fill(nests && (() => withQuery(scope, types))),
  );
  return orSimply(made, nulls, stored);
}

/** One call on one row: nothing about it is left to the order of evaluation. */
function singleCall(outer) {
  const { random } = outer;
  const { name, rows } = random.pick([...TABLES, TABLES.at(-1)]);
  const from = table(outer, name);
  const scope = {
    ...seeing(outer, random.oneIn(4) ? [] : from.columns),
    edgeOdds: 3,
    wantsErrors: true,
  };
  const call = someCall(scope, /scalar|set/);
  const value = writeCall(call, argumentsFor(scope, call, 0));
  return sql`SELECT ${value} FROM ${from.phrase} WHERE ${from.identity[0]} = ${random.below(rows)}`;
}

/** A query with one mistake, most likely: operands of any types, or a clause out of place. */
function mistaken(outer) {
  const { random } = outer;
  const from = table(outer);
  const scope = seeing(outer, from.columns);
  const any = () => random.pick(from.columns).sql;
  const call = someCall(scope, /scalar|aggregate/);
  const misplaced = () =>
    random.pick([
      'count(*)',
      'rank() OVER ()',
      'generate_series(1, 2)',
      'missing',
      'nowhere.id',
      `GROUPING(${any()})`,
      any(),
    ]);
  const [items, tail = ''] = random.either(
    () => [writeCall(call, call.parameters.map(any))],
    () => [`${any()} ${random.pick(['=', '<', '+', '-', '*', '||', 'AND', 'LIKE'])} ${any()}`],
    () => [`${any()}::${random.pick(TYPES)}`],
    () => [`${random.pick('coalesce|greatest|nullif')}(${any()}, ${any()})`],
    () => [
      `${any()} ${random.pick('IN|= ANY')} (${random.pick([any(), `SELECT ${any()}`, 'SELECT 1, 2'])})`,
    ],
    () => [`${random.pick('sum|max|count')}(${misplaced()})${random.pick('| OVER ()| OVER w')}`],
    () => [any(), `${random.pick('GROUP BY|ORDER BY|HAVING|AND|LIMIT')} ${misplaced()}`],
    () => [
      any(),
      `${random.pick('UNION|UNION ALL|EXCEPT')} SELECT ${random.pick(['1, 2', leaf(outer, random.pick(TYPES))])} WHERE false`,
    ],
    () => [
      `DISTINCT ${random.pick(['', `ON (${any()}) `])}${any()}`,
      `ORDER BY ${random.pick([any(), '2'])}`,
    ],
  );
  return sql`SELECT ${items} FROM ${from.phrase} WHERE false ${tail}`;
}

/** `isOrdered`: the rows' order counts. `isStrict`: so does any error that arises as it runs. */
export function generate(seed, calls) {
  const random = new Random(seed);
  let names = 0;
  const newName = (prefix) => `${prefix}${++names}`;
  const scope = {
    random,
    calls,
    query,
    newName,
    columns: [],
    commonTables: [],
    depth: 0,
    edgeOdds: 25,
  };
  const nested = { ...scope, depth: Number(random.pick('1|2|2|2|3')) };
  const types = random.several(1, 3, () => someType(scope));
  return random.either(
    () => ({ phrase: singleCall(scope), isStrict: true }),
    () => ({ phrase: singleCall(scope), isStrict: true }),
    () => ({ phrase: mistaken(scope), isStrict: true }),
    () => ({ phrase: query({ ...scope, depth: 1 }, Array(4).fill(undefined)) }),
    () => ({ phrase: query(nested, [...types, undefined]) }),
    () => ({ phrase: query(nested, types) }),
    () => ({ phrase: query(nested, types) }),
    () => ({
      phrase: sql`SELECT * FROM (${query(nested, types)}) sorted ORDER BY ${everyPosition(random, types)}`,
      isOrdered: true,
    }),
  );
}
