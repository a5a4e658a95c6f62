/**
 * Restates the rows of a correlated subquery as one flat level: the rows of all parents at once,
 * each with its parent's label. What worked on one parent's rows then works label by label.
 */
import { INT8 } from '../../../catalog/types.ts';
import { inputOrder } from '../../sql/bind/input-order.ts';
import {
  and,
  compare,
  conjuncts,
  filter,
  type Ids,
  isOneRow,
  literal,
  passThrough,
  project,
  reference,
  TRUE,
} from '../build.ts';
import type { Column, Expr, JoinNode, LimitNode, Plan, WindowNode } from '../nodes.ts';
import {
  allNodes,
  columnIdsOf,
  columnsOf,
  expressionsOf,
  hasSubquery,
  inputsOf,
  isCorrelated,
  reads,
  referencesOf,
} from '../traverse.ts';
import { carried } from './labels.ts';

/** How a level's rows come by their labels. */
export interface Labelling {
  readonly labels: readonly Column[];
  /** The parent's columns that go along with each row, under their own ids. */
  readonly borrowed: readonly Column[];
  /** The node's rows with those columns, if this is where they enter. */
  enter(node: Plan): Plan | undefined;
}

/** `inner = outer`, between a subquery's own rows and its parent. */
export interface Tie {
  readonly inner: Expr;
  readonly outer: Expr;
}

/** Rows that stand alone, and belong to a parent by equalities. */
export interface Tied {
  readonly rows: Plan;
  readonly ties: readonly Tie[];
}

export function untied(node: Plan): Tied | undefined {
  if (node.kind !== 'filter' || isCorrelated(node.input)) return undefined;
  const own = columnIdsOf(node.input);
  const isInner = (expr: Expr) => [...referencesOf(expr)].every((id) => own.has(id));
  const isOuter = (expr: Expr) => ![...referencesOf(expr)].some((id) => own.has(id));
  const conditions = conjuncts(node.condition);
  const ties: Tie[] = [];
  for (const condition of conditions.filter((each) => !isInner(each))) {
    if (condition.kind !== 'compare' || condition.operator !== '=' || hasSubquery(condition))
      return undefined;
    const [inner, outer] = [condition.args.find(isInner), condition.args.find(isOuter)];
    if (!inner || !outer || inner === outer) return undefined;
    if (inner.type.kind === 'array' || inner.type.kind === 'record') return undefined;
    ties.push({ inner, outer });
  }
  return { rows: filter(node.input, conditions.filter(isInner)), ties };
}

/** The nodes whose own expressions take one of the columns. */
export function usersOf(columns: readonly Column[], node: Plan): Plan[] {
  const used = new Set(expressionsOf(node).flatMap((expr) => [...referencesOf(expr)]));
  const below = inputsOf(node).flatMap((input) => usersOf(columns, input));
  return columns.some(({ id }) => used.has(id)) ? [node, ...below] : below;
}

/** Whether people may count on the order of the rows, though nothing above asks for it. */
function hasOrder(node: Plan): boolean {
  return allNodes(node).some(({ kind }) => kind === 'sort' || kind === 'generate');
}

class Flattening {
  constructor(
    private readonly labelling: Labelling,
    private readonly ids: Ids,
  ) {}

  rows(node: Plan): Plan | undefined {
    const entered = this.labelling.enter(node);
    if (entered) return entered;
    switch (node.kind) {
      case 'filter':
      case 'generate':
        return this.#over(node.input, (input) => ({ ...node, input }));
      case 'sort':
        // Whatever depends on the order has the keys: an aggregate, or the limit below.
        return this.rows(node.input);
      case 'project': {
        const { labels, borrowed } = this.labelling;
        const kept = this.#lacking(node, [...labels, ...borrowed]).map(passThrough);
        return this.#over(node.input, (input) => project(input, [...node.assignments, ...kept]));
      }
      case 'aggregate': {
        // With no keys it has a row for a parent without children, which no label would bring.
        if (node.keys.length === 0) return undefined;
        const keys = [...this.labelling.labels.map(passThrough), ...node.keys];
        const borrowed = this.#lacking(node, this.labelling.borrowed).map(carried);
        const aggregates = [...node.aggregates, ...borrowed];
        return this.#over(node.input, (input) => ({ ...node, input, keys, aggregates }));
      }
      case 'window':
        return this.#window(node);
      case 'limit':
        return this.#limit(node);
      case 'join':
        return this.#join(node);
      default:
        return undefined;
    }
  }

  #over(input: Plan, build: (flat: Plan) => Plan): Plan | undefined {
    const flat = this.rows(input);
    return flat && build(flat);
  }

  #lacking(node: Plan, columns: readonly Column[]): Column[] {
    const present = columnIdsOf(node);
    return columns.filter(({ id }) => !present.has(id));
  }

  #window(node: WindowNode): Plan | undefined {
    if (node.calls.some(({ over }) => over.order.length === 0) && hasOrder(node.input))
      return undefined;
    const labels = this.labelling.labels.map(reference);
    const calls = node.calls.map((call) => ({
      ...call,
      over: { ...call.over, partition: [...labels, ...call.over.partition] },
    }));
    return this.#over(node.input, (input) => ({ ...node, input, calls }));
  }

  #limit({ input: rows, count, offset }: LimitNode): Plan | undefined {
    const ordered = inputOrder(rows, this.ids);
    if (!ordered && hasOrder(rows)) return undefined;
    const column = this.ids.column('place', INT8);
    const over = { partition: this.labelling.labels.map(reference), order: ordered?.keys ?? [] };
    const calls = [{ column, signature: 'row_number()', args: [], distinct: false, over }];
    const place = (operator: '>' | '<=', bound: bigint) =>
      compare(operator, reference(column), literal(INT8, bound));
    const bounds = [
      offset > 0 ? place('>', BigInt(offset)) : TRUE,
      count === null ? TRUE : place('<=', BigInt(offset) + BigInt(count)),
    ];
    return this.#over(ordered?.plan ?? rows, (input) =>
      filter({ kind: 'window', input, calls }, bounds),
    );
  }

  /** One side takes the labels. Where the other reads the parent too, it finds the columns there. */
  #join(node: JoinNode): Plan | undefined {
    const { type, left, right, condition } = node;
    if (type === 'full' || hasSubquery(condition)) return undefined;
    if (type === 'inner' && !isCorrelated(left) && isCorrelated(right) && !reads(right, left))
      return this.#over(right, (flat) => ({ ...node, right: flat }));
    const isJoinable =
      right.kind === 'filter' && !isCorrelated(right.input) && !hasSubquery(right.condition);
    const joined = isJoinable
      ? { ...node, right: right.input, condition: and([condition, right.condition]) }
      : node;
    if (isCorrelated(joined.right) && type !== 'inner' && type !== 'left') return undefined;
    return this.#over(left, (flat) => ({ ...joined, left: flat }));
  }
}

/** Nothing, if some node has no meaning by label. */
export function flatten(rows: Plan, labelling: Labelling, ids: Ids): Plan | undefined {
  return new Flattening(labelling, ids).rows(rows);
}

/** Pairs each row of the domain with the rows that are the same for all parents. */
export function byDomain(domain: Plan): Labelling {
  const [label, ...borrowed] = columnsOf(domain);
  return {
    labels: label ? [label] : [],
    borrowed,
    enter(node) {
      if (isCorrelated(node)) return undefined;
      if (isOneRow(node)) return domain;
      return { kind: 'join', type: 'inner', left: node, right: domain, condition: TRUE };
    },
  };
}
