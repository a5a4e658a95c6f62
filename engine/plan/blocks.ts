/** A stretch of projections, filters and inner joins, flattened: what it joins, and by what. */
import { isVolatile } from '../sql/evaluate.ts';
import { and, conjuncts, filter, TRUE } from './build.ts';
import type { AggregateCall, AggregateNode, ColumnId, Expr, JoinNode, Plan } from './nodes.ts';
import {
  argumentsOf,
  columnsOf,
  hasSubquery,
  mapAggregateCall,
  reads,
  referencesOf,
  substitute,
} from './traverse.ts';

/** Writing out a column that is used twice doubles it, so a long chain of those is left alone. */
const MAX_EXPRESSION_PARTS = 500;

export interface Block {
  /** Scans, and whatever other nodes it cannot look into. */
  readonly sources: readonly Plan[];
  /** These are over the sources' columns. */
  readonly conditions: readonly Expr[];
  /** The columns that it computes on the way. */
  readonly computed: ReadonlyMap<ColumnId, Expr>;
  /** Left, semi and anti joins onto the product of the sources, in turn. The conditions come after. */
  readonly outerJoins?: readonly Pick<JoinNode, 'type' | 'right' | 'condition'>[];
}

function sizeOf(expr: Expr): number {
  return argumentsOf(expr).reduce((sum, argument) => sum + sizeOf(argument), 1);
}

function opaque(node: Plan): Block {
  return { sources: [node], conditions: [], computed: new Map() };
}

function filtered(block: Block, condition: Expr): Block {
  const added = conjuncts(substitute(condition, block.computed));
  return { ...block, conditions: [...block.conditions, ...added] };
}

export function blockOf(node: Plan, reach = { throughLeftJoins: false }): Block {
  switch (node.kind) {
    case 'filter':
      return isVolatile(node.condition)
        ? opaque(node)
        : filtered(blockOf(node.input, reach), node.condition);
    case 'project': {
      if (node.assignments.some(({ expr }) => isVolatile(expr) || hasSubquery(expr)))
        return opaque(node);
      const below = blockOf(node.input, reach);
      const own = node.assignments.map(
        ({ column, expr }) => [column.id, substitute(expr, below.computed)] as const,
      );
      if (own.some(([, expr]) => sizeOf(expr) > MAX_EXPRESSION_PARTS)) return opaque(node);
      return { ...below, computed: new Map(own) };
    }
    case 'join': {
      const isSeenThrough =
        node.type === 'inner' || (node.type !== 'full' && reach.throughLeftJoins);
      if (!isSeenThrough || isVolatile(node.condition) || reads(node.right, node.left))
        return opaque(node);
      const left = blockOf(node.left, reach);
      if (node.type !== 'inner') {
        const own = {
          type: node.type,
          right: node.right,
          condition: substitute(node.condition, left.computed),
        };
        return { ...left, outerJoins: [...(left.outerJoins ?? []), own] };
      }
      const right = blockOf(node.right, reach);
      const both = {
        sources: [...left.sources, ...right.sources],
        conditions: [...left.conditions, ...right.conditions],
        computed: new Map([...left.computed, ...right.computed]),
        outerJoins: [...(left.outerJoins ?? []), ...(right.outerJoins ?? [])],
      };
      // A join on what an outer join yields must stay after it, or it would be a product.
      const waits = ({ right: padded }: { right: Plan }) => {
        const used = referencesOf(substitute(node.condition, both.computed));
        return columnsOf(padded).some(({ id }) => used.has(id));
      };
      return both.outerJoins.some(waits) ? blockOf(node) : filtered(both, node.condition);
    }
    default:
      return opaque(node);
  }
}

/** An aggregate's keys and calls, over the sources of the block beneath it. */
export function groupingOver({ keys, aggregates }: AggregateNode, { computed }: Block) {
  const inline = (expr: Expr) => substitute(expr, computed);
  return {
    keys: keys.map(({ expr }) => inline(expr)),
    calls: aggregates.map((call) => mapAggregateCall(call, inline)),
  };
}

export function expressionsOfCall({ args, filter, order = [] }: AggregateCall): Expr[] {
  return [...args, ...(filter ? [filter] : []), ...order.map(({ expr }) => expr)];
}

/** The rows of a block with at least one source. The optimizer moves the conditions into place. */
export function joinOf(sources: readonly Plan[], conditions: readonly Expr[]): Plan {
  const product = sources.reduce((left, right): Plan => ({
    kind: 'join',
    type: 'inner',
    left,
    right,
    condition: TRUE,
  }));
  return filter(product, [and(conditions)]);
}
