/** Generates queries over the tables `t` and `u`. Each of them has the integer columns `x` and `y`. */
import fc from 'fast-check';

const among = (...choices) => fc.constantFrom(...choices);

/** A template whose gaps are arbitraries. */
function sql(parts, ...gaps) {
  return fc.tuple(...gaps).map((texts) => String.raw({ raw: parts }, ...texts));
}

const value = (name) =>
  among('@.x', '@.y', '@.x + 1', 'coalesce(@.y, 0)', 'nullif(@.x, 2)', '1').map((text) =>
    text.replace('@', name),
  );

const operator = among('=', '=', '=', '<', '>=', '<>', 'IS DISTINCT FROM');
const comparison = (a, b) => sql`${value(a)} ${operator} ${value(b)}`;

function condition(a, b) {
  const simple = fc.oneof(
    comparison(a, b),
    comparison(a, b),
    sql`${value(a)} ${among('IS NULL', 'IS NOT NULL', '> 1')}`,
    sql`${value(b)} ${among('IS NULL', 'IN (1, 2)', '< 2.5')}`,
  );
  return fc.oneof(simple, sql`(${simple} ${among('AND', 'AND NOT', 'OR')} ${simple})`);
}

function queriesOver(source) {
  const inner = sql`FROM ${source} b WHERE ${fc.oneof(condition('a', 'b'), condition('b', 'b'))}`;
  const test = fc.oneof(
    sql`${among('', 'NOT')} EXISTS (SELECT ${inner})`,
    sql`a.x ${among('IN', 'NOT IN', '> ALL', '< ANY')} (SELECT ${value('b')} ${inner})`,
  );
  const total = among('count(*)', 'sum(b.y)', 'min(b.x)', 'count(DISTINCT b.y)');
  const pair = sql`SELECT ${value('a')} AS x, ${value('b')} AS y`;
  const join = sql`${among('', 'LEFT', 'RIGHT')} JOIN ${source} b ON ${condition('a', 'b')}`;
  const fullJoin = sql`FULL JOIN ${source} b ON a.x = b.y`;
  const setOperator = among('UNION', 'UNION ALL', 'INTERSECT', 'EXCEPT', 'EXCEPT ALL');
  return fc.oneof(
    sql`SELECT ${value('a')} AS x, y FROM ${source} a WHERE ${condition('a', 'a')}`,
    sql`${pair} FROM ${source} a ${join}`,
    sql`${pair} FROM ${source} a ${fc.oneof(join, fullJoin)} WHERE ${condition('a', 'b')}`,
    sql`SELECT x, y FROM ${source} a WHERE ${test}`,
    sql`SELECT x, (SELECT ${total}::int ${inner}) AS y FROM ${source} a`,
    sql`SELECT x, ${total}::int AS y FROM ${source} b GROUP BY x`,
    sql`SELECT 1 AS x, ${total}::int AS y FROM ${source} b`,
    sql`SELECT x, y FROM ${source} a ORDER BY y DESC, x ${among('LIMIT 3', 'OFFSET 2', 'LIMIT 2 OFFSET 1')}`,
    sql`SELECT x, y FROM ${source} a ${setOperator} SELECT y, x FROM ${source} b`,
    sql`WITH w AS (SELECT x, y FROM ${source} a) ${pair} FROM w a JOIN w b ON ${condition('a', 'b')}`,
  );
}

const tables = among('t', 'u');
const orQueryOver = (source) => fc.oneof(tables, sql`(${queriesOver(source)})`);

export const queries = queriesOver(orQueryOver(orQueryOver(tables)));
