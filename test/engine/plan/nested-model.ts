/**
 * Seeded nested data and queries over it. Each query comes with the nested loops that answer it.
 *
 * Every level's rows have two integers, `a` and `b`, and perhaps `list`, an array of the next level's.
 */
import fc from 'fast-check';

const small = fc.option(fc.constantFrom(1, 1, 1, 2, 3, 4), { freq: 6 });
const pair = fc.record({ a: small, b: small });
const listOf = (item) => fc.option(fc.array(item, { maxLength: 4 }), { freq: 6 });
const order = fc.record({ a: small, b: small, list: listOf(pair) });
const name = fc.constantFrom('ann', 'bob', 'NULL', '', null);
const customer = fc.record({ a: small, b: small, name, list: listOf(order) });

/** Parents always include twins, an empty list, and one that is all NULL. 1 is a heavy key. */
export function tablesFor(seed) {
  const some = (row, numRuns, salt) => fc.sample(row, { seed: seed + salt, numRuns });
  const customers = some(customer, 8, 0);
  customers.push(
    ...customers.slice(0, 2),
    { a: 9, b: 1, name: 'ann', list: [] },
    { a: null, b: null, name: null, list: null },
  );
  return { customers, children: some(pair, 12, 1), parts: some(pair, 5, 2) };
}

function literal(value, types) {
  const [type, ...deeper] = types;
  if (typeof value === 'string') return `'${value}'`;
  if (!Array.isArray(value)) return String(value);
  return `ARRAY[${value.map((row) => `ROW${tuple(row, deeper)}::${type}`).join()}]::${type}[]`;
}

function tuple(row, types = []) {
  return `(${Object.values(row).map((value) => literal(value, types))})`;
}

export function definitionsOf({ customers, children, parts }) {
  return `
    CREATE TYPE item AS (a int, b int);
    CREATE TYPE purchase AS (a int, b int, list item[]);
    CREATE TABLE customers (a int, b int, name text, list purchase[]) USING procella;
    CREATE TABLE children (a int, b int) USING procella;
    CREATE TABLE parts (a int, b int) USING procella;
    INSERT INTO customers VALUES ${customers.map((row) => tuple(row, ['purchase', 'item']))};
    INSERT INTO children VALUES ${children.map((row) => tuple(row))};
    INSERT INTO parts VALUES ${parts.map((row) => tuple(row))}`;
}

const TESTS = {
  '=': (x, y) => x !== null && x === y,
  '<': (x, y) => x !== null && y !== null && x < y,
  'IS NOT DISTINCT FROM': (x, y) => x === y,
};

const rarely = (value) => fc.oneof(fc.constant(undefined), fc.constant(undefined), value);
const tie = fc.record({
  test: fc.constantFrom('=', '=', ...Object.keys(TESTS)),
  up: fc.constantFrom(0, 0, 0, 1),
});

function collectionOf(depth) {
  return fc.record({
    unnests: fc.boolean(),
    tie,
    second: rarely(tie),
    join: rarely(fc.constantFrom('JOIN', 'LEFT JOIN')),
    isDistinct: rarely(fc.constant(true)),
    isDescending: fc.boolean(),
    limit: rarely(fc.record({ count: fc.nat(3), offset: fc.nat(1) })),
    form: fc.constantFrom('array', 'array_agg', 'json_agg', ...(depth > 1 ? [] : ['count', 'sum'])),
    inner: depth > 1 ? collectionOf(depth - 1) : fc.constant(undefined),
  });
}

function joined(rows, join, parts) {
  if (!join) return rows;
  return rows.flatMap((row) => {
    const found = parts.filter((part) => TESTS['='](part.a, row.b));
    const padded = found.length === 0 && join === 'LEFT JOIN' ? [{ b: null }] : found;
    return padded.map((part) => ({ ...row, b: part.b }));
  });
}

const sumOf = (rows) => rows.reduce((sum, { b }) => (b === null ? sum : (sum ?? 0) + b), null);

/** Each form's SQL, and its value. */
const FORMS = {
  array: [(row, from, by) => `ARRAY(SELECT ${row} ${from} ${by})`, (rows, made) => made],
  count: [(_, from) => `(SELECT count(*) ${from})`, (rows) => rows.length],
  sum: [(_, from) => `(SELECT sum(b) ${from})`, sumOf],
  ...Object.fromEntries(
    ['array_agg', 'json_agg'].map((call) => [
      call,
      [
        (row, from, by) => `(SELECT ${call}(${row} ${by}) ${from})`,
        (rows, made) => (rows.length > 0 ? made : null),
      ],
    ]),
  ),
};

/** `scopes` are the levels around it, the nearest first, each with how deep its `list` goes. */
function compile(shape, scopes, tables) {
  const { join, isDistinct, isDescending, limit, form } = shape;
  const [parent] = scopes;
  const alias = `t${scopes.length}`;
  const unnests = shape.unnests && parent.lists > 0;
  const lists = unnests && !isDistinct ? parent.lists - 1 : 0;
  const ties = [
    { column: 'a', ...(unnests ? undefined : shape.tie) },
    { column: 'b', ...shape.second },
  ].flatMap((each) => (each.test ? { ...each, up: Math.min(each.up, scopes.length - 1) } : []));
  const keys = ['a', 'b', ...(lists > 0 ? ['place'] : [])];
  const by = `ORDER BY ${keys.map((key) => key + (isDescending ? ' DESC' : ''))}`;
  const fields = `a, b, ${parent.lists > 1 ? 'list, ' : ''}place`;
  const conditions = ties.map(
    ({ column, test, up }) => `s.${column} ${test} ${scopes[up].alias}.${column}`,
  );
  const rows = [
    `SELECT ${isDistinct ? 'DISTINCT' : ''} s.a, ${join ? 'p' : 's'}.b`,
    lists > 0 && ', s.list, s.place',
    unnests ? `FROM unnest(${parent.alias}.list) WITH ORDINALITY s (${fields})` : 'FROM children s',
    join && `${join} parts p ON p.a = s.b`,
    ties.length > 0 && `WHERE ${conditions.join(' AND ')}`,
    limit && `${by} LIMIT ${limit.count} OFFSET ${limit.offset}`,
  ];
  const inner = shape.inner && compile(shape.inner, [{ alias, lists }, ...scopes], tables);
  const [print, finish] = FORMS[form];
  const from = `FROM (${rows.filter(Boolean).join(' ')}) ${alias}`;
  const compare = (x, y) =>
    keys.reduce((order, key) => order || (x[key] ?? 99) - (y[key] ?? 99), 0) *
    (isDescending ? -1 : 1);
  return {
    sql: print(`ROW(a, b, ${inner?.sql ?? 0})`, from, by),
    value(around) {
      const source = unnests ? (around[0].list ?? []) : tables.children;
      const own = source
        .map((row, place) => ({ ...row, place }))
        .filter((row) =>
          ties.every(({ column, test, up }) => TESTS[test](row[column], around[up][column])),
        );
      let found = joined(own, join, tables.parts).sort(compare);
      if (isDistinct) found = found.filter((row, at) => at === 0 || compare(row, found[at - 1]));
      if (limit) found = found.slice(limit.offset, limit.offset + limit.count);
      const made = (row) => ({
        f1: row.a,
        f2: row.b,
        f3: inner ? inner.value([row, ...around]) : 0,
      });
      return finish(found, found.map(made));
    },
  };
}

/** Flat or nested to nested, `depth` levels deep. */
export function building(depth, tables) {
  const shapes = collectionOf(depth).filter(({ form }) => form !== 'count' && form !== 'sum');
  return fc.tuple(shapes, fc.boolean()).map(([shape, isFiltered]) => {
    const { sql, value } = compile(shape, [{ alias: 'c', lists: 2 }], tables);
    const parents = tables.customers.filter(({ b }) => !isFiltered || b !== 2);
    const where = isFiltered ? 'WHERE c.b IS DISTINCT FROM 2' : '';
    return {
      sql: `SELECT name, to_json(${sql}) FROM customers c ${where}`,
      rows: parents.map((parent) => [parent.name, value([parent])]),
      levels: Array.from({ length: depth }, (_, level) => level + 1),
    };
  });
}

/** Nested to flat, with or without totals. */
export function walking(isGrouped, { customers, parts }) {
  const joins = fc.constantFrom('JOIN', 'LEFT JOIN');
  return fc.tuple(joins, fc.boolean()).map(([join, isDeep]) => {
    const from = `FROM customers c, ${isDeep ? 'unnest(c.list) o, unnest(o.list)' : 'unnest(c.list)'} s
      ${join} parts p ON p.a = s.b`;
    const leavesOf = ({ list }) => (list ?? []).flatMap((row) => (isDeep ? (row.list ?? []) : row));
    const flat = customers.flatMap((parent) =>
      joined(leavesOf(parent), join, parts).map((row) => ({ ...row, name: parent.name })),
    );
    if (!isGrouped) {
      const rows = flat.map((row) => [row.name, row.a, row.b]);
      return { sql: `SELECT name, s.a, p.b ${from}`, rows, levels: [0] };
    }
    const groups = new Map();
    for (const row of flat) {
      const key = JSON.stringify([row.name, row.a]);
      groups.set(key, [...(groups.get(key) ?? []), row]);
    }
    return {
      sql: `SELECT name, s.a, count(*), sum(p.b) ${from} GROUP BY 1, 2`,
      rows: [...groups].map(([key, rows]) => [...JSON.parse(key), rows.length, sumOf(rows)]),
      levels: [0, 1],
    };
  });
}
