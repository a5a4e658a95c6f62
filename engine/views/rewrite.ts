/** Answers a node of a query from a view's rows: as they are, or rolled up further. */
import { INT8 } from '../../catalog/types.ts';
import { type Block, expressionsOfCall, groupingOver } from '../plan/blocks.ts';
import {
  and,
  filter,
  type Ids,
  isNull,
  literal,
  not,
  nth,
  passThrough,
  project,
  reference,
  TRUE,
} from '../plan/build.ts';
import type { AggregateCall, AggregateNode, Expr, Plan } from '../plan/nodes.ts';
import { ignoresDuplicates } from '../plan/rules/skip-folding.ts';
import { columnsOf, mapAggregateCall, substitute } from '../plan/traverse.ts';
import { isVolatile } from '../sql/evaluate.ts';
import { mayFail } from './fallibility.ts';
import { firstMatch, type Match } from './matching.ts';
import { folding, isPositive, liveGroups } from './plans.ts';
import { countFor, type Grouping, isCount, sameCall, type Shape } from './shape.ts';
import { topOf } from './star.ts';

export interface Rewrite {
  /** It is right also over a change that has removed rows. */
  readonly takesRemovals: boolean;
  /** It computes something from a group's keys that may fail, so it must see no empty group. */
  readonly keysMayFail: boolean;
  /** The node's columns and rows, from rows in the layout of the view's table. */
  over(rows: Plan): Plan;
}

/** How one of the query's calls is had: by folding a measure, or from the keys alone. */
type Derivation =
  | { readonly measure: number; readonly count?: number; readonly only?: Expr }
  | { readonly measure?: undefined };

class RollUp {
  readonly #measures: readonly AggregateCall[];
  readonly #keys: readonly Expr[];

  constructor(
    private readonly shape: Shape,
    private readonly grouping: Grouping,
    private readonly match: Match,
    private readonly ids: Ids,
  ) {
    this.#measures = grouping.measures.map(({ call }) => mapAggregateCall(call, match.fromView));
    this.#keys = shape.keys.map(match.fromView);
  }

  of(node: AggregateNode, block: Block): Rewrite | undefined {
    const { keys, calls } = groupingOver(node, block);
    const derivations = calls.flatMap((call) => this.#derive(call) ?? []);
    if (derivations.length < calls.length || !keys.every((key) => this.#isOfKeys(key)))
      return undefined;
    const { measures } = this.grouping;
    const ofKeys = derivations.flatMap((each) =>
      each.measure === undefined ? [] : (each.only ?? []),
    );
    const ownCalls = calls.filter((_, place) => nth(derivations, place).measure === undefined);
    const stored = this.#keys.map(({ type }) => reference(this.ids.column('key', type)));
    return {
      keysMayFail: [
        ...keys,
        ...ofKeys,
        ...ownCalls.flatMap(expressionsOfCall),
        ...block.conditions,
      ].some((expr) => mayFail(this.match.express(expr, stored) ?? TRUE)),
      takesRemovals: derivations.every(
        ({ measure }) => measure === undefined || nth(measures, measure).isInvertible,
      ),
      over: (rows) => this.#build(node, keys, calls, derivations, rows),
    };
  }

  /** Those of the node's calls that it could answer, were they the only ones. */
  answered(node: AggregateNode, block: Block): AggregateCall[] | undefined {
    const { keys, calls } = groupingOver(node, block);
    if (!keys.every((key) => this.#isOfKeys(key))) return undefined;
    return node.aggregates.filter((_, place) => this.#derive(nth(calls, place)));
  }

  #isOfKeys(expr: Expr): boolean {
    return !isVolatile(expr) && this.match.express(expr, this.#keys) !== undefined;
  }

  #find(call: AggregateCall): number | undefined {
    const place = this.#measures.findIndex((measure) => sameCall(measure, call, this.match.isSame));
    return place < 0 || (place === 0 && this.grouping.isUnfolded) ? undefined : place;
  }

  #derive(call: AggregateCall): Derivation | undefined {
    const splits = [
      { stored: call, only: undefined },
      { stored: { ...call, filter: undefined }, only: call.filter },
    ];
    for (const { stored, only } of splits) {
      const measure = this.#find(stored);
      if (measure === undefined || (only && !this.#isOfKeys(only))) continue;
      const isSum = nth(this.grouping.measures, measure).fold === 'sum' && !isCount(call);
      return { measure, only, count: isSum ? this.#find(countFor(stored)) : undefined };
    }
    if (!expressionsOfCall(call).every((expr) => this.#isOfKeys(expr))) return undefined;
    if (ignoresDuplicates(call)) return {};
    if (!isCount(call) || this.grouping.isUnfolded) return undefined;
    const present = call.args.map((arg) => not(isNull(arg)));
    return { measure: 0, only: and([...present, ...(call.filter ? [call.filter] : [])]) };
  }

  /** A group whose rows are all gone may linger in the view, with a count of zero. */
  #build(
    node: AggregateNode,
    keys: readonly Expr[],
    calls: readonly AggregateCall[],
    derivations: readonly Derivation[],
    stored: Plan,
  ): Plan {
    const { match, ids } = this;
    const { measures, isUnfolded } = this.grouping;
    const looksAtKeys = derivations.some(({ measure }) => measure === undefined);
    const rows = looksAtKeys && !isUnfolded ? liveGroups(stored, measures, ids) : stored;
    const columns = columnsOf(rows).map(reference);
    const express = (expr: Expr) => match.express(expr, columns) ?? expr;
    const aggregates: AggregateCall[] = [];
    const foldOf = (measure: number, only?: Expr) => {
      const value = nth(columns, this.shape.keys.length + measure);
      const { call, result } = folding(
        nth(measures, measure).fold,
        value,
        ids,
        only && express(only),
      );
      aggregates.push(call);
      return result;
    };
    const results = calls.map((call, place): Expr => {
      const derivation = nth(derivations, place);
      const { type, name } = call.column;
      if (derivation.measure === undefined) {
        const column = ids.column(name, type);
        aggregates.push({ ...mapAggregateCall(call, express), column });
        return reference(column);
      }
      const { measure, count, only } = derivation;
      const total = foldOf(measure, only);
      if (isCount(call)) return { kind: 'coalesce', type, args: [total, literal(INT8, 0n)] };
      if (count === undefined) return total;
      return {
        kind: 'case',
        type,
        args: [isPositive(foldOf(count, only)), total, literal(type, null)],
      };
    });
    const isLive = keys.length > 0 && !isUnfolded ? [isPositive(foldOf(0))] : [];
    const groups: Plan = {
      kind: 'aggregate',
      input: match.complete(rows),
      keys: node.keys.map(({ column }, place) => ({ column, expr: express(nth(keys, place)) })),
      aggregates,
    };
    return project(filter(groups, isLive), [
      ...node.keys.map(({ column }) => passThrough(column)),
      ...calls.map(({ column }, place) => ({ column, expr: nth(results, place) })),
    ]);
  }
}

/** The node is the top of the block, or an aggregate over it. */
function fromRows(node: Plan, block: Block, shape: Shape, match: Match): Rewrite | undefined {
  const outputs = columnsOf(topOf(node)).map((column) => ({
    column,
    expr: substitute(reference(column), block.computed),
  }));
  const keys = shape.keys.map(match.fromView);
  if (!outputs.every(({ expr }) => match.express(expr, keys))) return undefined;
  return {
    keysMayFail: false,
    takesRemovals: false,
    over(rows) {
      const columns = columnsOf(rows).map(reference);
      const input = project(
        match.complete(rows),
        outputs.map(({ column, expr }) => ({ column, expr: match.express(expr, columns) ?? expr })),
      );
      return node.kind === 'aggregate' ? { ...node, input } : input;
    },
  };
}

export function rewriteOf(node: Plan, block: Block, shape: Shape, ids: Ids): Rewrite | undefined {
  const { grouping } = shape;
  if (grouping && node.kind !== 'aggregate') return undefined;
  return firstMatch(shape, block, ids, (match) =>
    grouping && node.kind === 'aggregate'
      ? new RollUp(shape, grouping, match, ids).of(node, block)
      : fromRows(node, block, shape, match),
  );
}

export function callsAnswered(node: AggregateNode, block: Block, shape: Shape, ids: Ids) {
  const { grouping } = shape;
  const answered = (match: Match) =>
    grouping && new RollUp(shape, grouping, match, ids).answered(node, block);
  return firstMatch(shape, block, ids, answered);
}
