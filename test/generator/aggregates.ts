/** Generates calls of aggregates and window functions whose results do not depend on row order. */
import { writeCall } from './calls.ts';
import { argumentsFor, condition, expression, leaf, someCall, someType } from './expressions.ts';
import { list, optional, show, sql } from './phrases.ts';

const RANGE_OFFSETS = {
  int2: '0|1|2',
  int4: '0|1|2',
  int8: '0|1|3',
  numeric: '0|1|1.5',
  float8: '0|1|1.5',
  date: "'1 day'|'1 mon'",
  time: "'1 hour'|'12 hours'",
  timestamp: "'1 day'|'1 mon'",
  timestamptz: "'1 hour'|'40 days'",
  interval: "'1 hour'|'1 day'",
};

export function direction(random) {
  return random.pick('||| DESC| NULLS FIRST| DESC NULLS LAST');
}

/** A bare constant in `ORDER BY` or `GROUP BY` would be a position, or an error. */
export function sortable(phrase, type) {
  return sql`(${phrase})::${type}`;
}

function filterClause(scope) {
  return scope.random.oneIn(4) ? optional(sql` FILTER (WHERE ${condition(scope)})`) : '';
}

function collects({ name }) {
  return /_agg/.test(name);
}

/**
 * An aggregate belongs to the innermost query whose columns it uses, so it sees only `scope.own`.
 * With no `type`, it may be of any.
 */
export function aggregateCall(outer, type) {
  const scope = { ...outer, columns: outer.own, depth: outer.random.oneIn(5) ? outer.depth : 0 };
  const { random } = scope;
  const call = someCall(scope, /aggregate/, type);
  if (!call || call.parameters.includes('json')) return undefined;
  let args = argumentsFor(scope, call, random.below(2));
  if (call.withinGroup) {
    const fixed = argumentsFor({ ...scope, columns: [] }, call, 0);
    const sorted = sql`${args.at(-1)}${direction(random)}`;
    return sql`${writeCall(call, [...fixed.slice(0, -1), sorted])}${filterClause(scope)}`;
  }
  // The order repeats the arguments, so they must not shrink apart from it.
  if (collects(call)) args = args.map((arg, at) => show(sortable(arg, call.parameters[at])));
  const order = collects(call) ? ` ORDER BY ${args.map((arg) => arg + direction(random))}` : '';
  if (args.length > 0 && random.oneIn(4)) args[0] = sql`${optional('DISTINCT ')}${args[0]}`;
  return sql`${writeCall(call, args, order)}${filterClause(scope)}`;
}

function frame(random, unit, offsets) {
  const offset = (side) => offsets && `${random.pick(offsets)} ${side}`;
  const bounds = [
    'UNBOUNDED PRECEDING',
    offset('PRECEDING'),
    'CURRENT ROW',
    offset('FOLLOWING'),
    'UNBOUNDED FOLLOWING',
  ].filter(Boolean);
  const start = random.below(bounds.length - 1);
  const end = random.pick(bounds.slice(Math.max(start, 1)));
  const exclusion = random.pick('||| EXCLUDE CURRENT ROW| EXCLUDE GROUP| EXCLUDE TIES');
  const last = end.replace(/^(?!UNBOUNDED|CURRENT).*(?= \w+$)/, () => random.pick(offsets));
  return optional(sql` ${unit} BETWEEN ${bounds[start]} AND ${last}${optional(exclusion)}`);
}

/** `scope.identity` orders the rows fully, but for those that are alike in every column. */
export function windowCall(scope, type) {
  const { random } = scope;
  const call = someCall(scope, random.pick([/window/, /aggregate/]), type);
  if (!call || call.withinGroup) return undefined;
  const args = argumentsFor(scope, call, random.below(2));
  // PostgreSQL reads the count of tiles from one row of the partition.
  if (call.name === 'ntile') args[0] = random.pick('1|2|4');
  const key = (of = someType(scope)) =>
    sortable(random.oneIn(4) ? expression(scope, of, 1) : leaf(scope, of), of);
  const partition = random.oneIn(2) ? optional(sql`PARTITION BY ${key()} `) : '';
  const seesPeersAlike = call.role === 'window' ? /rank|dist/.test(call.name) : !collects(call);
  const ranged = random.pick(Object.keys(RANGE_OFFSETS));
  const by = (...keys) =>
    sql`ORDER BY ${list(keys.map((each) => sql`${each}${direction(random)}`))}`;
  const total = () => by(key(), ...scope.identity);
  const order = random.either(
    total,
    () => sql`${total()}${frame(random, random.pick('ROWS|ROWS|GROUPS'), '0|1|2')}`,
    seesPeersAlike &&
      (() =>
        random.either(
          () => '',
          () => by(key()),
        )),
    seesPeersAlike && (() => sql`${by(key())}${frame(random, 'GROUPS', '0|1|2')}`),
    seesPeersAlike && (() => sql`${by(key(), key())}${frame(random, 'RANGE')}`),
    seesPeersAlike &&
      (() => sql`${by(key(ranged))}${frame(random, 'RANGE', RANGE_OFFSETS[ranged])}`),
  );
  const filter = call.role === 'aggregate' ? filterClause(scope) : '';
  return sql`${writeCall(call, args)}${filter} OVER (${partition}${order})`;
}
