import { sqlError, unsupported } from '../../../catalog/errors.ts';
import { BYTEA, INT8 } from '../../../catalog/types.ts';
import { isVolatile } from '../../sql/evaluate.ts';
import { LEADERS, LEADING_VALUES, leadersType, TOP_K } from '../../sql/functions/approximate.ts';
import {
  FALSE,
  type Ids,
  isNull,
  literal,
  not,
  nth,
  passThrough,
  project,
  reference,
} from '../build.ts';
import type { AggregateCall, AggregateNode, Column, Expr, Plan } from '../nodes.ts';
import { allNodes, columnsOf, expressionsOf, isCorrelated } from '../traverse.ts';
import type { Rule } from './rule.ts';

const MAX_K = 10_000;

function isTopK({ signature }: AggregateCall): boolean {
  return signature === TOP_K;
}

function requireCount(k: Expr): void {
  const count = k.kind === 'literal' ? Number(k.value) : 0;
  if (count >= 1 && count <= MAX_K) return;
  const message = `the second argument of approx_top_k must be a constant from 1 to ${MAX_K}`;
  throw sqlError('invalidParameterValue', message);
}

/** For the types that the kernel does not order as we do. */
function tieBreaker(value: Expr): Expr {
  return /^(interval|jsonb|record)$/.test(value.type.kind)
    ? { kind: 'call', signature: ':sort_key(...any)', type: BYTEA, args: [value, FALSE, FALSE] }
    : literal(BYTEA, new Uint8Array());
}

/** For a node whose one call is `approx_top_k`. Rows that it ignores still make their group. */
function countedAndRanked(node: AggregateNode, ids: Ids): Plan {
  const { column, args, filter, distinct } = nth(node.aggregates, 0);
  const [written, k] = [nth(args, 0), nth(args, 1)];
  if (distinct) throw unsupported('DISTINCT in approx_top_k');
  requireCount(k);
  const { type } = written;
  const value = ids.assign(
    'value',
    filter ? { kind: 'case', type, args: [filter, written, literal(type, null)] } : written,
  );
  const count = ids.column('count', INT8);
  const counted: Plan = {
    ...node,
    keys: [...node.keys, value],
    aggregates: [{ column: count, signature: 'count()', args: [], distinct: false }],
  };
  const leaders: AggregateCall = {
    column: ids.column('leaders', leadersType(written)),
    signature: LEADERS,
    args: [reference(value.column), reference(count), tieBreaker(reference(value.column)), k],
    distinct: false,
    filter: not(isNull(reference(value.column))),
  };
  const keys = node.keys.map((key) => passThrough(key.column));
  const expr: Expr = {
    kind: 'call',
    signature: LEADING_VALUES,
    type: column.type,
    args: [reference(leaders.column), k],
  };
  const ranked: Plan = { kind: 'aggregate', input: counted, keys, aggregates: [leaders] };
  return project(ranked, [...keys, { column, expr }]);
}

/** Whether two runs of the plan give the same rows, and reading it again is better than keeping them. */
function canRunTwice(plan: Plan): boolean {
  const nodes = allNodes(plan);
  if (nodes.flatMap(expressionsOf).some(isVolatile)) return false;
  // The kernel cannot share rows under a correlation.
  if (isCorrelated(plan)) return true;
  return nodes.every(({ kind }) => /^(scan|values|generate|filter|project|unionAll)$/.test(kind));
}

/** Aggregates once for each list of calls, and puts each group's results back in one row. */
function inBranches(node: AggregateNode, lists: readonly AggregateCall[][], ids: Ids): Plan {
  const copy = ({ name, type }: Column) => ids.column(name, type);
  const keys = node.keys.map(({ column, expr }) => ({ column: copy(column), expr }));
  const definition = project(node.input, [...columnsOf(node.input).map(passThrough), ...keys]);
  const [id, name] = [ids.next(), 'input'];
  const input: Plan = canRunTwice(definition)
    ? definition
    : { kind: 'shared', id, name, columns: columnsOf(definition) };
  const inputs = lists.map((calls) => {
    const aggregates = calls.map((call) => ({ ...call, column: copy(call.column) }));
    const own = keys.map(({ column }) => ids.assign(column.name, reference(column)));
    const results = node.aggregates.map((call) => {
      const { column } = aggregates[calls.indexOf(call)] ?? {};
      const { name, type } = call.column;
      return column ? passThrough(column) : ids.assign(name, literal(type, null));
    });
    return project({ kind: 'aggregate', input, keys: own, aggregates }, [
      ...own.map(({ column }) => passThrough(column)),
      ...results,
    ]);
  });
  const columns = columnsOf(node).map(copy);
  const part = (place: number) => reference(nth(columns, place));
  const joined: Plan = {
    kind: 'aggregate',
    input: { kind: 'unionAll', columns, inputs },
    keys: node.keys.map(({ column }, place) => ({ column, expr: part(place) })),
    aggregates: node.aggregates.map(({ column }, place) => ({
      column,
      signature: 'any_value(T)',
      args: [part(keys.length + place)],
      distinct: false,
    })),
  };
  return input === definition ? joined : { kind: 'with', id, name, definition, input: joined };
}

/**
 * Spells `approx_top_k` as a count of each value, and then the k highest counts, both of which tasks
 * can share. A task may not drop its rare values before the counts are whole, as Misra-Gries and
 * Space-Saving do: what is rare in one share of the rows depends on how they were shared out.
 */
export const countBeforeTopK: Rule<Ids> = {
  name: 'count-before-top-k',
  apply(node, ids) {
    if (node.kind === 'window' && node.calls.some(isTopK))
      throw unsupported('approx_top_k as a window function');
    if (node.kind !== 'aggregate' || !node.aggregates.some(isTopK)) return node;
    if (node.aggregates.length === 1) return countedAndRanked(node, ids);
    const others = node.aggregates.filter((call) => !isTopK(call));
    const lists = node.aggregates.filter(isTopK).map((call) => [call]);
    return inBranches(node, others.length > 0 ? [...lists, others] : lists, ids);
  },
};
