/**
 * Answers a part of a node from a view that cannot answer it all (Procella §3.6.1): a range of its
 * rows, some of its calls, or both. What remains are plans like any other, for other views to answer.
 */
import type { Block } from '../plan/blocks.ts';
import type { Ids } from '../plan/build.ts';
import type { AggregateCall, Plan } from '../plan/nodes.ts';
import { allNodes, expressionsOf, hasSubquery } from '../plan/traverse.ts';
import { isVolatile } from '../sql/evaluate.ts';
import { type Cut, cutOf } from './cuts.ts';
import type { ViewContext } from './definitions.ts';
import { pairingsOf } from './matching.ts';
import { groupPieces, restricted, rowPieces } from './pieces.ts';
import { callsAnswered, type Rewrite, rewriteOf } from './rewrite.ts';
import type { Shape } from './shape.ts';
import { starOf } from './star.ts';
import { isPlainScan } from './unique-keys.ts';

/** As a rewrite, it yields the view's own piece. */
export interface Stitch extends Rewrite {
  readonly disproofs: readonly Plan[];
  readonly remainders: readonly Plan[];
  /** The node, from that piece and from plans that stand for the remainders. */
  unite(piece: Plan, remainders: readonly Plan[]): Plan;
}

/** Every piece computes the node's other tables and expressions again, and must find the same. */
function isRepeatable(root: Plan, { catalog }: ViewContext): boolean {
  return allNodes(root).every(
    (node) =>
      (node === root ||
        /^(filter|project|join)$/.test(node.kind) ||
        isPlainScan(node, catalog.current)) &&
      !expressionsOf(node).some((expr) => isVolatile(expr) || hasSubquery(expr)),
  );
}

function stitchAlong(
  { covered, remainders, disproofs }: Cut,
  node: Plan,
  block: Block,
  shape: Shape,
  ids: Ids,
): Stitch | undefined {
  const answer = (piece: Plan) => rewriteOf(piece, starOf(piece), shape, ids);
  const whole = remainders.length === 0 ? answer(restricted(node, covered)) : undefined;
  if (whole) return { ...whole, disproofs, remainders: [], unite: (piece) => piece };
  const groups = node.kind === 'aggregate' ? groupPieces(node, ids) : undefined;
  const pieces = groups ?? (shape.grouping ? undefined : rowPieces(node, ids));
  if (!pieces) return undefined;
  const all = node.kind === 'aggregate' ? node.aggregates : [];
  let calls: readonly AggregateCall[] | undefined = all;
  let rewrite = remainders.length > 0 ? answer(pieces.of(covered)) : undefined;
  if (!rewrite && shape.grouping && node.kind === 'aggregate' && all.length > 1) {
    calls = callsAnswered(node, covered, shape, ids);
    // The other view has a count of its rows as well.
    if (calls?.some(({ args, filter }) => args.length > 0 || filter))
      rewrite = answer(pieces.of(covered, calls));
  }
  if (!rewrite) return undefined;
  const others = all.filter((call) => !calls?.includes(call));
  const rest = [
    ...remainders.map((part) => ({ part, calls })),
    ...(others.length > 0 ? [{ part: block, calls: others }] : []),
  ];
  return {
    ...rewrite,
    disproofs,
    remainders: rest.map(({ part, calls }) => pieces.of(part, calls)),
    unite: (piece, plans) =>
      pieces.unite([[piece, calls], ...plans.map((plan, at) => [plan, rest[at]?.calls] as const)]),
  };
}

export function stitchOf(
  node: Plan,
  block: Block,
  shape: Shape,
  ids: Ids,
  context: ViewContext,
): Stitch | undefined {
  if (shape.grouping && node.kind !== 'aggregate') return undefined;
  for (const scans of pairingsOf(shape, block)) {
    const cut = cutOf(shape, scans, block, context.settings, ids);
    const stitch = cut && stitchAlong(cut, node, block, shape, ids);
    if (stitch && (stitch.remainders.length === 0 || isRepeatable(node, context))) return stitch;
  }
  return undefined;
}
