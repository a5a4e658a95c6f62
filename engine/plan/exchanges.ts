/**
 * Places exchanges (F1 Query §3.2). Each node delivers its rows either in one task or spread over
 * many, and an exchange goes wherever its parent requires the other.
 */
import { definitionOf } from '../sql/functions/registry.ts';
import { type Ids, passThrough, reference } from './build.ts';
import type {
  AggregateNode,
  ExchangeType,
  JoinNode,
  LimitNode,
  Plan,
  ScanNode,
  UnionAllNode,
} from './nodes.ts';
import { inputsOf, mapInputs, mapSubqueries, isCorrelated, subqueriesOf } from './traverse.ts';

interface Placed {
  readonly plan: Plan;
  /** Each task yields a part of the rows. Otherwise the plan runs in one task. */
  readonly spread: boolean;
}

export interface PlacementContext {
  readonly ids: Ids;
  scanRows(scan: ScanNode): number;
}

function exchange(type: ExchangeType, { plan, spread }: Placed): Plan {
  return { kind: 'exchange', type, input: plan, spread };
}

function gather(input: Placed): Plan {
  return input.spread ? exchange('gather', input) : input.plan;
}

/** Computed once, even if it could run anywhere: tasks must agree on random or arbitrary rows. */
function broadcast(input: Placed): Plan {
  return input.plan.kind === 'shared' ? input.plan : exchange('broadcast', input);
}

class Placement {
  constructor(private readonly context: PlacementContext) {}

  place(original: Plan): Placed {
    // The right side of a lateral join, like a recursion, runs over and over in one task.
    if (original.kind === 'recursive' || isCorrelated(original))
      return { plan: original, spread: false };
    // A correlated subquery needs all of its tables for each row, so one task runs it as it is.
    const correlated = subqueriesOf(original).some(isCorrelated);
    const node = mapSubqueries(original, (subquery) =>
      isCorrelated(subquery) ? subquery : broadcast(this.place(subquery)),
    );
    if (correlated) return this.#inOneTask(node);
    switch (node.kind) {
      case 'scan':
        return { plan: node, spread: true };
      case 'generate':
      case 'filter':
      case 'project': {
        const { plan: input, spread } = this.place(node.input);
        return { plan: { ...node, input }, spread };
      }
      case 'with': {
        const definition = exchange('broadcast', this.place(node.definition));
        const { plan: input, spread } = this.place(node.input);
        return { plan: { ...node, definition, input }, spread };
      }
      case 'join':
        return this.#join(node);
      case 'aggregate':
        return this.#aggregate(node);
      case 'limit':
        return this.#limit(node);
      case 'unionAll':
        return this.#unionAll(node);
      default:
        return this.#inOneTask(node);
    }
  }

  #inOneTask(node: Plan): Placed {
    return { plan: mapInputs(node, (input) => gather(this.place(input))), spread: false };
  }

  /** The rows of the largest scan that feeds the node: enough to tell a fact from a dimension. */
  #weight(node: Plan): number {
    if (node.kind === 'scan') return this.context.scanRows(node);
    if (node.kind === 'exchange') return 0;
    return Math.max(0, ...inputsOf(node).map((input) => this.#weight(input)));
  }

  /** One input stays spread and the others are broadcast to it (§3.4). */
  #join(node: JoinNode): Placed {
    if (node.type === 'full' || isCorrelated(node.right)) return this.#inOneTask(node);
    // The inputs of a whole tree of inner joins travel separately, for the kernel to order.
    const mapLeaves = (tree: Plan, rewrite: (leaf: Plan) => Plan): Plan =>
      mapInputs(tree, (input) =>
        node.type === 'inner' && isPlainInnerJoin(input)
          ? mapLeaves(input, rewrite)
          : rewrite(input),
      );
    const leaves = new Map<Plan, Placed>();
    mapLeaves(node, (leaf) => {
      leaves.set(leaf, this.place(leaf));
      return leaf;
    });
    const candidates = [...leaves.values()].slice(0, node.type === 'inner' ? undefined : 1);
    const [driver] = candidates
      .filter(({ spread }) => spread)
      .sort((a, b) => this.#weight(b.plan) - this.#weight(a.plan));
    const plan = mapLeaves(node, (leaf) => {
      const placed = leaves.get(leaf) ?? this.place(leaf);
      if (placed === driver) return placed.plan;
      return driver ? broadcast(placed) : gather(placed);
    });
    return { plan, spread: driver !== undefined };
  }

  /** Each task aggregates its own rows first, where the results can be merged (§3.3). */
  #aggregate(node: AggregateNode): Placed {
    const input = this.place(node.input);
    const merges = node.aggregates.every(
      ({ signature, distinct, order }) =>
        !distinct && !order && definitionOf('aggregate', signature).merge,
    );
    if (!input.spread || !merges) return { plan: { ...node, input: gather(input) }, spread: false };
    const halves = node.aggregates.map((call) => {
      const column = this.context.ids.column(call.column.name, call.column.type);
      const final = { ...call, args: [reference(column)], filter: undefined };
      return { partial: { ...call, column }, final };
    });
    const aggregates = halves.map(({ partial }) => partial);
    const partial: Plan = { ...node, step: 'partial', input: input.plan, aggregates };
    const plan: Plan = {
      kind: 'aggregate',
      step: 'final',
      input: gather({ plan: partial, spread: true }),
      keys: node.keys.map(({ column }) => passThrough(column)),
      aggregates: halves.map(({ final }) => final),
    };
    return { plan, spread: false };
  }

  /** No task need send more rows than the limit and offset together. */
  #limit(node: LimitNode): Placed {
    if (node.count === null) return this.#inOneTask(node);
    const sort = node.input.kind === 'sort' ? node.input : undefined;
    const sorted = (input: Plan): Plan => (sort ? { ...sort, input } : input);
    const rows = this.place(sort ? sort.input : node.input);
    const own: Plan = {
      ...node,
      input: sorted(rows.plan),
      count: node.count + node.offset,
      offset: 0,
    };
    const input = sorted(rows.spread ? gather({ plan: own, spread: true }) : rows.plan);
    return { plan: { ...node, input }, spread: false };
  }

  #unionAll(node: UnionAllNode): Placed {
    const sides = node.inputs.map((input) => this.place(input));
    const spread = sides.every((side) => side.spread);
    return {
      plan: { ...node, inputs: sides.map((side) => (spread ? side.plan : gather(side))) },
      spread,
    };
  }
}

function isPlainInnerJoin(node: Plan): boolean {
  const isInner = node.kind === 'join' && node.type === 'inner';
  return isInner && subqueriesOf(node).length === 0 && !isCorrelated(node.right);
}

/** The same rows, computed over many tasks and delivered in one. */
export function addExchanges(plan: Plan, context: PlacementContext): Plan {
  return gather(new Placement(context).place(plan));
}
