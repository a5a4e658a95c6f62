/**
 * Shreds the subqueries that build collections (TraNCE §4). Each becomes a dictionary, with one row
 * for each label, which an outer join puts back into the parents. So a parent without children
 * stays, equal parents stay apart, and no child ever carries its parent's other columns.
 */
import { inputOrder } from '../../sql/bind/input-order.ts';
import {
  and,
  compare,
  isLiteral,
  nth,
  ONE_ROW,
  passThrough,
  project,
  reference,
} from '../build.ts';
import type { AggregateNode, Assignment, Column, Expr, JoinNode, Plan } from '../nodes.ts';
import { pruneColumns } from '../rules/prune-columns.ts';
import { withFiltersPushed } from '../rules/push-filters.ts';
import {
  argumentsOf,
  columnsOf,
  expressionsOf,
  isCorrelated,
  mapArguments,
  mapChildren,
  mapExpressions,
  outerReferencesOf,
  referencesOf,
} from '../traverse.ts';
import {
  type Collection,
  collectionOf,
  exprMayFail,
  isNested,
  overNoRows,
  planMayFail,
} from './collections.ts';
import { domainOf, labelOf, overParents, type Shredder, withMore } from './labels.ts';
import { byDomain, flatten, type Labelling, type Tied, untied, usersOf } from './levels.ts';

/** A collection's rows for all parents, and how a parent finds its own. */
interface Level {
  readonly rows: Plan;
  readonly labels: readonly Column[];
  /** Over the parent's columns, one for each label. */
  readonly wanted: readonly Assignment[];
}

function matching(values: readonly Expr[], keys: readonly Assignment[]): Expr {
  return and(keys.map(({ column }, place) => compare('=', nth(values, place), reference(column))));
}

/** Whether the rows are all of one table's, and so likely to want all of the children. */
function isWholeTable(node: Plan): boolean {
  return node.kind === 'project'
    ? isWholeTable(node.input)
    : node.kind === 'scan' && node.filters.length === 0;
}

/** The subqueries of an expression, but for those whose errors a condition may be there to avoid. */
function candidatesIn(expr: Expr, isGuarded: boolean): Plan[] {
  if (expr.kind === 'subquery' && expr.form === 'scalar')
    return isGuarded && planMayFail(expr.plan) ? [] : [expr.plan];
  if (expr.kind === 'let') return candidatesIn(nth(expr.args, 0), isGuarded);
  const chooses = /^(case|coalesce|and|or)$/.test(expr.kind);
  return argumentsOf(expr).flatMap((argument, place) =>
    candidatesIn(argument, isGuarded || (chooses && place > 0)),
  );
}

/** `LATERAL (SELECT array_agg(…) …) ON true`, which gives each left row one row. */
function isLateralCollection(node: Plan): node is JoinNode {
  if (node.kind !== 'join' || (node.type !== 'inner' && node.type !== 'left')) return false;
  return isLiteral(node.condition, true) && isCorrelated(node.right);
}

class LevelBuilder {
  constructor(private readonly shredder: Shredder) {}

  /** `depth` is that of the level that the node belongs to. */
  visit(node: Plan, depth: number): Plan {
    if (node.kind === 'recursive' || isCorrelated(node)) return node;
    return this.#shredded(node, depth) ?? mapChildren(node, (child) => this.visit(child, depth));
  }

  #shredded(node: Plan, depth: number): Plan | undefined {
    if (isLateralCollection(node)) {
      const kept = columnsOf(node.left).map(passThrough);
      return this.#nest(node.left, [node.right], depth, (rows, results) => {
        const columns = columnsOf(node.right);
        const sources = results.get(node.right) ?? columns;
        const own = columns.map((column, at) => ({ column, expr: reference(nth(sources, at)) }));
        return project(rows, [...kept, ...own]);
      });
    }
    if (node.kind !== 'project' && node.kind !== 'aggregate') return undefined;
    const isGuarded = node.kind === 'aggregate' && node.aggregates.some(({ filter }) => filter);
    const subqueries = expressionsOf(node).flatMap((expr) => candidatesIn(expr, isGuarded));
    return this.#nest(node.input, subqueries, depth, (input, results) => {
      const restate = (expr: Expr): Expr => {
        const result = expr.kind === 'subquery' && results.get(expr.plan);
        return result ? reference(nth(result, 0)) : mapArguments(expr, restate);
      };
      return mapExpressions({ ...node, input }, restate);
    });
  }

  /** `use` is given the parents, with the results of those subqueries that could be shredded. */
  #nest(
    input: Plan,
    subqueries: readonly Plan[],
    depth: number,
    use: (rows: Plan, results: ReadonlyMap<Plan, readonly Column[]>) => Plan,
  ): Plan | undefined {
    const { ids } = this.shredder;
    const collections = new Map<Plan, Collection>();
    for (const plan of subqueries) {
      const collection = (depth > 0 || isNested(plan)) && collectionOf(plan);
      if (collection && this.#levelOf(collection, input)) collections.set(plan, collection);
    }
    if (collections.size === 0) return undefined;
    const { plan: all, keys } = inputOrder(input, ids) ?? { plan: input, keys: [] };
    const needed = outerReferencesOf(use(ONE_ROW, new Map()));
    for (const { expr } of keys) referencesOf(expr, needed);
    const columns = columnsOf(all).filter(({ id }) => needed.has(id));
    const narrow = this.visit(pruneColumns(project(all, columns.map(passThrough))), depth);
    return overParents(narrow, this.shredder, (parents) => {
      const levels = [...collections].flatMap(([plan, collection]) => {
        const level = this.#levelOf(collection, parents);
        return level ? { plan, collection, level } : [];
      });
      // Labels come first, so that no exchange need carry what they are made of.
      let rows = withMore(
        parents,
        levels.flatMap(({ level }) => level.wanted),
      );
      const results = new Map<Plan, readonly Column[]>();
      for (const { plan, collection, level } of levels) {
        const own = columnsOf(plan).map((column) => ids.assign(column.name, reference(column)));
        const kept = columnsOf(rows).map(passThrough);
        rows = project(this.#attach(rows, collection, level, depth + 1), [...kept, ...own]);
        results.set(
          plan,
          own.map(({ column }) => column),
        );
      }
      const user = use(rows, results);
      // A join loses the order of sorted parents. An aggregate has its own keys for that.
      return keys.length > 0 && user.kind === 'project'
        ? { ...user, input: { kind: 'sort', input: rows, keys } }
        : user;
    });
  }

  /** The rows, with the collection's own columns after theirs. */
  #attach(rows: Plan, { aggregate, finish }: Collection, level: Level, depth: number): Plan {
    const { ids } = this.shredder;
    const keys = level.labels.map((label) => ids.assign('label', reference(label)));
    const aggregates = aggregate.aggregates.map((call) => ({
      ...call,
      column: ids.column(call.column.name, call.column.type),
    }));
    const input = withFiltersPushed(level.rows);
    // The next level's parents must not keep an array that this one has already unnested.
    const grouped = pruneColumns({ ...aggregate, input, keys, aggregates, level: depth });
    const dictionary = this.visit(grouped, depth);
    const condition = matching(
      level.wanted.map(({ column }) => reference(column)),
      keys,
    );
    const joined: Plan = { kind: 'join', type: 'left', left: rows, right: dictionary, condition };
    const results = aggregate.aggregates.map((call, place): Assignment => {
      const [found, empty] = [reference(nth(aggregates, place).column), overNoRows(call)];
      const expr: Expr =
        !empty || isLiteral(empty, null)
          ? found
          : { kind: 'coalesce', type: found.type, args: [found, empty] };
      return { column: call.column, expr };
    });
    const kept = columnsOf(rows).map(passThrough);
    return [results, ...finish.map(({ assignments }) => assignments)].reduce(
      (below: Plan, assignments) => project(below, [...kept, ...assignments]),
      joined,
    );
  }

  #levelOf({ aggregate }: Collection, parents: Plan): Level | undefined {
    const { ids } = this.shredder;
    const outer = outerReferencesOf(aggregate);
    const borrowed = columnsOf(parents).filter(({ id }) => outer.has(id));
    const [user, other] = usersOf(borrowed, aggregate);
    const tied = user && !other ? untied(user) : undefined;
    const byKeys =
      tied &&
      !tied.ties.some((tie) => exprMayFail(tie.outer)) &&
      this.#byKeys(aggregate, tied, parents);
    if (byKeys) return byKeys;
    const label = labelOf(borrowed, this.shredder);
    const rows = flatten(aggregate.input, byDomain(domainOf(parents, label, borrowed)), ids);
    return rows && { rows, labels: [label.column], wanted: [labelOf(borrowed, this.shredder)] };
  }

  /**
   * Where only equalities tie the children to a parent, their own keys are their labels. Those of no
   * parent are dropped first, if they might be many or raise an error.
   */
  #byKeys(aggregate: AggregateNode, { rows, ties }: Tied, parents: Plan): Level | undefined {
    const { ids } = this.shredder;
    const own = ties.map(({ inner }) => ids.assign('label', inner));
    const labels = own.map(({ column }) => column);
    const wanted = ties.map(({ outer }) => ids.assign('label', outer));
    const keys = ties.map(({ outer }) => ids.assign('parent', outer));
    const condition = matching(
      ties.map(({ inner }) => inner),
      keys,
    );
    const children: Plan =
      isWholeTable(parents) && !planMayFail(aggregate)
        ? rows
        : { kind: 'join', type: 'semi', left: rows, right: project(parents, keys), condition };
    let isReached = true;
    const labelling: Labelling = {
      labels,
      borrowed: [],
      enter(node) {
        // The ties lie on a side that a join pads, whose other side would need the labels.
        isReached &&= isCorrelated(node);
        return isReached && !untied(node) ? undefined : withMore(children, own);
      },
    };
    const flat = flatten(aggregate.input, labelling, ids);
    return flat && isReached ? { rows: flat, labels, wanted } : undefined;
  }
}

/** The very plan, if it has no collection that can be shredded. */
export function buildLevels(root: Plan, shredder: Shredder): Plan {
  return new LevelBuilder(shredder).visit(root, 0);
}
