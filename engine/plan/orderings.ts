/** Tracks the order that each node delivers, and puts our sort-based operators where it pays. */
import { isVolatile } from '../sql/evaluate.ts';
import {
  conjuncts,
  type Ids,
  literal,
  nth,
  passThrough,
  project,
  reference,
  TRUE,
} from './build.ts';
import { sameExpr } from './equality.ts';
import type {
  AggregateCall,
  AggregateNode,
  Assignment,
  Expr,
  JoinNode,
  Plan,
  SortKey,
  SortNode,
} from './nodes.ts';
import {
  allNodes,
  columnIdsOf,
  columnsOf,
  isCorrelated,
  mapChildren,
  mapInputs,
  mapSubqueries,
  referencesOf,
  subqueriesOf,
  update,
} from './traverse.ts';

/** One key of an order. Any of its expressions stands for it, since they are equal in every row. */
interface OrderKey extends Omit<SortKey, 'expr'> {
  readonly exprs: readonly Expr[];
}

type Order = readonly OrderKey[];

const FOLDS: readonly (readonly [RegExp, 'count' | 'sum' | 'min' | 'max' | 'last'])[] = [
  [/^:last\(/, 'last'],
  [/^count\(/, 'count'],
  [/^sum\((int\d|numeric|float\d)\)/, 'sum'],
  [/^(min\((?!interval)\w+\)|bool_and\(|every\()/, 'min'],
  [/^(max\((?!interval)\w+\)|bool_or\()/, 'max'],
];

/** How a stream aggregate computes the call, if it can. */
export function foldOf({ signature, distinct, order }: AggregateCall) {
  return distinct || order ? undefined : FOLDS.find(([pattern]) => pattern.test(signature))?.[1];
}

export function canFold(call: AggregateCall): boolean {
  return foldOf(call) !== undefined;
}

/** Whether the node's rows come in the order of a sort. */
export function isSorted(node: Plan): boolean {
  const keepsOrder = node.kind === 'project' || node.kind === 'filter' || node.kind === 'limit';
  return keepsOrder ? isSorted(node.input) : node.kind === 'sort';
}

/** Whether one of our operators runs the node, and not the kernel. */
export function isSortBased(node: Plan): boolean {
  if (node.kind === 'sort') return node.method === 'ovc';
  if (node.kind === 'aggregate') return node.method === 'stream';
  if (node.kind === 'join') return node.strategy === 'merge';
  return node.kind === 'receive' && node.type === 'merge';
}

/** Whether the node's rows can reach an operator above it without passing through the kernel. */
export function carriesCodes(node: Plan): boolean {
  if (node.kind === 'exchange') return node.type === 'merge';
  if (node.kind !== 'project') return isSortBased(node);
  if (!carriesCodes(node.input)) return false;
  const own = columnIdsOf(node.input);
  return node.assignments.every(({ expr }) => expr.kind === 'column' && own.has(expr.id));
}

export function ascending(expr: Expr): SortKey {
  return { expr, descending: false, nullsFirst: false };
}

/** The order that each side of a merge join must have. */
export function mergeKeys({ condition }: JoinNode): Record<'left' | 'right', SortKey[]> {
  const pairs = conjuncts(condition).map((part) => {
    if (part.kind === 'compare' && part.operator === '=') return part.args;
    throw new Error('a merge join has a condition that is no equality');
  });
  const side = (place: number) => pairs.map((pair) => ascending(nth(pair, place)));
  return { left: side(0), right: side(1) };
}

/** A volatile key would have another value if it were computed again. */
function orderOf(keys: readonly SortKey[]): Order {
  return keys.map(({ expr, ...rest }) => ({ ...rest, exprs: isVolatile(expr) ? [] : [expr] }));
}

/** The order in terms of the columns that the assignments make. */
function restate(order: Order, assignments: readonly Assignment[]): Order {
  const passed = new Set(
    assignments.flatMap(({ column, expr }) =>
      expr.kind === 'column' && expr.id === column.id ? column.id : [],
    ),
  );
  return order.map((key) => {
    const named = assignments.filter(({ expr }) => isAmong(expr, key.exprs));
    const kept = key.exprs.filter(
      (expr) => expr.kind !== 'column' && [...referencesOf(expr)].every((id) => passed.has(id)),
    );
    return { ...key, exprs: [...named.map(({ column }) => reference(column)), ...kept] };
  });
}

function isAmong(expr: Expr, exprs: readonly Expr[]): boolean {
  return exprs.some((other) => sameExpr(expr, other));
}

/** The kernel computes a subquery by a join, which may shuffle the rows. */
function keepsOrder(node: Plan): boolean {
  const passesRows = ['project', 'filter', 'limit', 'with'].includes(node.kind);
  return passesRows && subqueriesOf(node).length === 0;
}

/** The order that our operators give the node's rows. That of the kernel's sorts is not used. */
export function deliveredOrder(node: Plan): Order {
  switch (node.kind) {
    case 'sort':
      return isSortBased(node) ? orderOf(node.keys) : [];
    case 'receive':
      return isSortBased(node) ? orderOf(node.order ?? []) : [];
    case 'exchange':
      return node.type === 'merge' ? deliveredOrder(node.input) : [];
    case 'project':
      return keepsOrder(node) ? restate(deliveredOrder(node.input), node.assignments) : [];
    case 'filter':
    case 'limit':
    case 'with':
      return keepsOrder(node) ? deliveredOrder(node.input) : [];
    case 'aggregate':
      return isSortBased(node) ? restate(groupingOrder(node) ?? [], node.keys) : [];
    case 'join': {
      // An unmatched right row lies among the others, though its left keys are NULL.
      if (!isSortBased(node) || node.type === 'full') return [];
      const { left, right } = mergeKeys(node);
      const equal = orderOf(node.type === 'inner' ? right : []);
      return orderOf(left).map((key, place) => ({
        ...key,
        exprs: [...key.exprs, ...(equal[place]?.exprs ?? [])],
      }));
    }
    default:
      return [];
  }
}

/** How many of the leading keys the order satisfies. */
export function sortedPrefix(order: Order, keys: readonly SortKey[]): number {
  const unmet = keys.findIndex(({ expr, descending, nullsFirst }, place) => {
    const key = order[place];
    return (
      key?.descending !== descending || key.nullsFirst !== nullsFirst || !isAmong(expr, key.exprs)
    );
  });
  return unmet < 0 ? keys.length : unmet;
}

/** The start of the input's order that consists of the aggregate's keys, all of them, if any does. */
function groupingOrder({ input, keys }: AggregateNode): Order | undefined {
  const order = deliveredOrder(input);
  const exprs = keys.map(({ expr }) => expr);
  const foreign = order.findIndex((key) => !exprs.some((expr) => isAmong(expr, key.exprs)));
  const start = foreign < 0 ? order : order.slice(0, foreign);
  const isWhole = exprs.every((expr) => start.some((key) => isAmong(expr, key.exprs)));
  return isWhole && exprs.length > 0 ? start : undefined;
}

/** The keys by which a stream aggregate finds its input sorted, where the plan shows them. */
export function groupingKeys(node: AggregateNode): SortKey[] | undefined {
  return groupingOrder(node)?.map(({ exprs, ...rest }) => ({ ...rest, expr: nth(exprs, 0) }));
}

/** Whether the aggregate computes nothing but its folds. */
export function hasPlainInputs({ keys, aggregates }: AggregateNode): boolean {
  const exprs = [...keys.map(({ expr }) => expr), ...aggregates.flatMap(({ args }) => args)];
  return exprs.every(({ kind }) => kind === 'column') && aggregates.every(({ filter }) => !filter);
}

/** Moves an aggregate's expressions and filters into a projection below it. Folds skip NULLs. */
export function withPlainInputs(
  node: AggregateNode,
  assign: (expr: Expr, name: string) => Assignment,
): AggregateNode {
  const assignments: Assignment[] = [];
  const columnFor = (expr: Expr, name: string): Expr => {
    const known = assignments.find((each) => !isVolatile(expr) && sameExpr(each.expr, expr));
    if (known) return reference(known.column);
    const passed = columnsOf(node.input).find((column) => sameExpr(reference(column), expr));
    const made = passed ? passThrough(passed) : assign(expr, name);
    assignments.push(made);
    return reference(made.column);
  };
  const keys = node.keys.map(({ column, expr }) => ({
    column,
    expr: columnFor(expr, column.name),
  }));
  const aggregates = node.aggregates.map(({ filter, ...call }): AggregateCall => {
    if (!filter) return { ...call, args: call.args.map((arg) => columnFor(arg, 'value')) };
    const [value = TRUE] = call.args;
    const { type } = value;
    const passing: Expr = { kind: 'case', type, args: [filter, value, literal(type, null)] };
    const signature = call.args.length > 0 ? call.signature : 'count(any)';
    return { ...call, signature, args: [columnFor(passing, 'value')] };
  });
  return { ...node, input: project(node.input, assignments), keys, aggregates };
}

export interface SortPlacement {
  readonly distributed: boolean;
}

class OwnSorts {
  /** The `WITH` queries that depend on an outer row, and so cannot be computed beforehand. */
  readonly #dependent = new Set<number>();

  constructor(
    private readonly ids: Ids,
    private readonly placement: SortPlacement,
  ) {}

  /** `isShuffled` says that the kernel would lose an order here, which only its own sort survives. */
  visit(node: Plan, isShuffled = false): Plan {
    if (node.kind === 'recursive') return update(node, { anchor: this.visit(node.anchor) });
    if (node.kind === 'with' && !this.#standsAlone(node.definition)) this.#dependent.add(node.id);
    const shuffles = node.kind === 'project' || node.kind === 'filter' || node.kind === 'with';
    const below = shuffles && (isShuffled || !keepsOrder(node));
    const inputs = mapInputs(node, (input) => this.visit(input, below));
    const mapped = mapSubqueries(inputs, (subquery) => this.visit(subquery));
    if (mapped.kind !== 'sort' || mapped.method || isShuffled) return mapped;
    return this.#standsAlone(mapped) ? this.#sort(mapped) : mapped;
  }

  #standsAlone(plan: Plan): boolean {
    const isDependent = (node: Plan) => node.kind === 'shared' && this.#dependent.has(node.id);
    return !isCorrelated(plan) && !allNodes(plan).some(isDependent);
  }

  #sort(node: SortNode): Plan {
    return { ...node, method: 'ovc', input: this.#groupInOrder(node.input, node.keys) };
  }

  /** If the leading keys are those of an aggregate below, has that deliver its groups in order. */
  #groupInOrder(node: Plan, wanted: readonly SortKey[]): Plan {
    if (!keepsOrder(node) && node.kind !== 'aggregate') return node;
    if (node.kind === 'filter') {
      return update(node, { input: this.#groupInOrder(node.input, wanted) });
    }
    if (node.kind === 'project') {
      const keys = leadingKeys(wanted, node.assignments, ({ expr }) => expr);
      return update(node, { input: this.#groupInOrder(node.input, keys) });
    }
    if (node.kind !== 'aggregate' || node.method || node.step) return node;
    const leading = leadingKeys(wanted, node.keys, ({ column }) => reference(column));
    if (leading.length === 0 || !node.aggregates.every(canFold)) return node;
    const plain = this.placement.distributed
      ? this.#inHalves(node)
      : withPlainInputs(node, (expr, name) => this.ids.assign(name, expr));
    const keys = [
      ...leadingKeys(leading, plain.keys, ({ expr }) => expr),
      ...plain.keys.map(({ expr }) => ascending(expr)),
    ].filter((key, place, all) => all.findIndex(({ expr }) => sameExpr(expr, key.expr)) === place);
    const input: Plan = { kind: 'sort', method: 'ovc', input: plain.input, keys };
    return { ...plain, method: 'stream', input };
  }

  /** Each task's kernel aggregates its own rows, so that only its groups are sorted. */
  #inHalves(node: AggregateNode): AggregateNode {
    const partials = node.aggregates.map((call) => ({
      ...call,
      column: this.ids.column(call.column.name, call.column.type),
    }));
    return {
      kind: 'aggregate',
      step: 'final',
      input: { ...node, step: 'partial', aggregates: partials },
      keys: node.keys.map(({ column }) => passThrough(column)),
      aggregates: node.aggregates.map((call, place) => ({
        ...call,
        args: [reference(nth(partials, place).column)],
        filter: undefined,
      })),
    };
  }
}

/** The keys, for as long as they are columns that the assignments make, each put another way. */
function leadingKeys(
  keys: readonly SortKey[],
  assignments: readonly Assignment[],
  restated: (assignment: Assignment) => Expr,
): SortKey[] {
  const found: SortKey[] = [];
  for (const key of keys) {
    const source = assignments.find(({ column }) => sameExpr(key.expr, reference(column)));
    if (!source) break;
    found.push({ ...key, expr: restated(source) });
  }
  return found;
}

/**
 * Gives our sort every `ORDER BY` that can run as a statement of its own, and has it group the
 * rows too where they are grouped by the same keys. `exploitOrder` then drops the second sort.
 */
export function useOwnSorts(plan: Plan, ids: Ids, placement: SortPlacement): Plan {
  return new OwnSorts(ids, placement).visit(plan);
}

/** A merge exchange sends the runs of a sort, so that sort stays even if it has nothing to do. */
function exploit(original: Plan, mustStay: boolean): Plan {
  const sendsRuns =
    (original.kind === 'exchange' && original.type === 'merge') ||
    (original.kind === 'limit' && mustStay);
  const node = mapChildren(original, (child) => exploit(child, sendsRuns));
  if (node.kind === 'sort' && isSortBased(node)) {
    const presorted = sortedPrefix(deliveredOrder(node.input), node.keys);
    if (presorted === node.keys.length && !mustStay) return node.input;
    return presorted > (node.presorted ?? 0) ? { ...node, presorted } : node;
  }
  if (node.kind !== 'aggregate' || node.method || !carriesCodes(node.input)) return node;
  const canStream = node.aggregates.every(canFold) && hasPlainInputs(node) && groupingOrder(node);
  return canStream ? { ...node, method: 'stream' } : node;
}

/** Drops or shortens the sorts whose inputs are in order, and streams the aggregates over them. */
export function exploitOrder(plan: Plan): Plan {
  return exploit(plan, false);
}
