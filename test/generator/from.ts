/**
 * Generates `FROM` clauses. An item has its `phrase`, its `columns`, and its `identity`: the
 * columns that determine all the others.
 */
import { writeCall } from './calls.ts';
import { argumentsFor, condition, expression, leaf, someCall, someType } from './expressions.ts';
import { list, orSimply, sql } from './phrases.ts';
import { COLUMNS, ORDERED_TYPES, TABLES } from './tables.ts';

export function columnNames(types) {
  return types.map((_, at) => `c${at}`).join(', ');
}

export function seeing(scope, columns) {
  return { ...scope, columns: [...scope.columns, ...columns] };
}

export function table(
  scope,
  name = scope.random.pick(TABLES.filter(({ hasEdges }) => !hasEdges || scope.random.oneIn(4)))
    .name,
) {
  const alias = scope.newName('t');
  const columns = COLUMNS.map(({ name, type }) => ({ sql: `${alias}.${name}`, type }));
  return { phrase: `${name} ${alias}`, columns, identity: [`${alias}.id`] };
}

export function aliased(scope, source, types) {
  const alias = scope.newName('q');
  const columns = types.map((type, at) => ({ sql: `${alias}.c${at}`, type }));
  const phrase = sql`${source} ${alias} (${columnNames(types)})`;
  return { phrase, columns, identity: columns.map((column) => column.sql) };
}

/** A call that returns a set of this type. */
export function setCall(scope, type) {
  const { random } = scope;
  const call = someCall(scope, /set/, type);
  if (type === 'int4' && random.oneIn(2)) {
    return sql`generate_series(${random.pick('0|1|2')}, ${leaf(scope, 'int4')} % 4${random.pick('|, 2|, -1')})`;
  }
  return call && writeCall(call, argumentsFor({ ...scope, depth: 0 }, call, random.below(2)));
}

function functionItem(scope) {
  const { random } = scope;
  const types = random.several(1, random.oneIn(4) ? 2 : 1, () => random.pick('int4|text'));
  const calls = types.map((type) => setCall(scope, type));
  const source = calls.length > 1 ? sql`ROWS FROM (${list(calls)})` : calls[0];
  if (random.oneIn(2)) return aliased(scope, source, types);
  return aliased(scope, sql`${source} WITH ORDINALITY`, [...types, 'int8']);
}

/** `earlier` are the columns that a lateral item may use. */
function item(scope, earlier) {
  const { random, depth, commonTables } = scope;
  const types = random.several(1, 3, () => someType(scope));
  const lateral = seeing(scope, earlier);
  const common = () => {
    const { name, types } = random.pick(commonTables);
    return aliased(scope, name, types);
  };
  return random.either(
    ...Array(3).fill(() => table(scope)),
    ...Array(4).fill(commonTables.length > 0 && common),
    ...Array(2).fill(
      depth > 0 && (() => aliased(scope, sql`(${scope.query(scope, types)})`, types)),
    ),
    ...Array(2).fill(
      depth > 0 &&
        earlier.length > 0 &&
        (() => aliased(scope, sql`LATERAL (${scope.query(lateral, types)})`, types)),
    ),
    () => functionItem(lateral),
  );
}

/** An equality between the two sides, if they have a type in common. */
export function equality({ random }, left, right) {
  const pairs = left.flatMap((a) =>
    right
      .filter((b) => a.type === b.type && ORDERED_TYPES.includes(a.type))
      .map((b) => `${a.sql} = ${b.sql}`),
  );
  return pairs.length > 0 ? random.pick(pairs) : 'true';
}

function join(scope, left) {
  const { random } = scope;
  const kind = random.pick('JOIN|JOIN|LEFT JOIN|LEFT JOIN|RIGHT JOIN|FULL JOIN|CROSS JOIN');
  let right = item(scope, /RIGHT|FULL/.test(kind) ? [] : left.columns);
  if (random.oneIn(8)) {
    const nested = join(scope, right);
    right = { ...nested, phrase: sql`(${nested.phrase})` };
  }
  const columns = [...left.columns, ...right.columns];
  const equal = equality(scope, left.columns, right.columns);
  const other = () => condition(seeing(scope, columns));
  const both = () => orSimply(sql`${equal} AND ${other()}`, equal);
  // PostgreSQL has no full join without an equality.
  const on = random.either(() => equal, both, kind !== 'FULL JOIN' && other);
  const clause = kind === 'CROSS JOIN' ? '' : sql` ON ${orSimply(on, 'true')}`;
  const phrase = sql`${left.phrase} ${orSimply(kind, 'JOIN')} ${right.phrase}${clause}`;
  return { phrase, columns, identity: [...left.identity, ...right.identity] };
}

/** Two sides with the same column names, which `USING` and `NATURAL` merge. */
function mergingJoin(scope) {
  const { random } = scope;
  const types = random.several(1, 2, () => someType(scope));
  const [left, right] = [0, 1].map(() =>
    aliased(scope, sql`(${scope.query(scope, types)})`, types),
  );
  const kind = random.pick('JOIN|LEFT JOIN|RIGHT JOIN|FULL JOIN');
  if (random.oneIn(2))
    return aliased(scope, sql`(${left.phrase} NATURAL ${kind} ${right.phrase})`, types);
  const joined = sql`(${left.phrase} ${kind} ${right.phrase} USING (c0))`;
  return aliased(scope, joined, [...types, ...types.slice(1)]);
}

export function fromClause(scope) {
  const { random } = scope;
  let from = scope.depth > 0 && random.oneIn(14) ? mergingJoin(scope) : item(scope, []);
  for (let joins = Number(random.pick('0|0|0|1|1|2')); joins > 0; joins--) from = join(scope, from);
  return from;
}

export function valuesList(scope, types) {
  const row = () =>
    sql`(${list(types.map((type) => expression(scope, type, scope.random.below(2))))})`;
  return sql`VALUES ${list(scope.random.several(1, 3, row))}`;
}
