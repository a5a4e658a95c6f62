/** A join seen as a probe side, a build side, and the keys that they must agree on. */
import { MAX_NUMERIC_PRECISION, numeric, type SqlType } from '../../../catalog/types.ts';
import { kernelType } from '../../sql/print/kernel-values.ts';
import { conjuncts } from '../build.ts';
import type { Expr, JoinNode, JoinStrategy, Plan } from '../nodes.ts';
import { columnIdsOf, referencesOf } from '../traverse.ts';
import { isAmong, type Placed, type Spread } from './distribution.ts';
import { isPortable } from './placer.ts';

/** Both have one type, so equal values have equal hashes and normalized keys. */
export interface JoinKey {
  readonly probe: Expr;
  readonly build: Expr;
}

export interface Sides {
  readonly node: JoinNode;
  readonly probe: Plan;
  readonly build: Plan;
  readonly keys: readonly JoinKey[];
  /** The parts of the condition that are no keys. */
  readonly others: readonly Expr[];
}

function commonType(a: SqlType, b: SqlType): SqlType | undefined {
  if (kernelType(a) === kernelType(b)) return a;
  if (a.kind !== 'numeric' || b.kind !== 'numeric') return undefined;
  const scale = Math.max(a.scale, b.scale);
  const precision = Math.max(a.precision - a.scale, b.precision - b.scale) + scale;
  return precision <= MAX_NUMERIC_PRECISION ? numeric(precision, scale) : undefined;
}

function widened(expr: Expr, type: SqlType): Expr {
  const isSame = kernelType(expr.type) === kernelType(type);
  return isSame ? expr : { kind: 'cast', type, explicit: false, args: [expr] };
}

function usesOnly(expr: Expr, side: Plan): boolean {
  const [used, columns] = [referencesOf(expr), columnIdsOf(side)];
  return used.size > 0 && [...used].every((id) => columns.has(id));
}

function keyOf(condition: Expr, { left, right }: JoinNode): JoinKey | undefined {
  if (condition.kind !== 'compare' || condition.operator !== '=' || !isPortable(condition))
    return undefined;
  const probe = condition.args.find((side) => usesOnly(side, left));
  const build = condition.args.find((side) => usesOnly(side, right));
  const type = probe && build && commonType(probe.type, build.type);
  return type && { probe: widened(probe, type), build: widened(build, type) };
}

/** The left side probes. */
export function sidesOf(node: JoinNode): Sides {
  const keys: JoinKey[] = [];
  const others: Expr[] = [];
  for (const condition of conjuncts(node.condition)) {
    const key = keyOf(condition, node);
    if (key) keys.push(key);
    else others.push(condition);
  }
  return { node, probe: node.left, build: node.right, keys, others };
}

export function swapped({ probe, build, keys, ...rest }: Sides): Sides {
  const mirrored = keys.map((key) => ({ probe: key.build, build: key.probe }));
  return { ...rest, probe: build, build: probe, keys: mirrored };
}

/** An unmatched row keeps its place, and its padded keys say nothing of where that is. */
function spreadAfter({ node, keys }: Sides, spread: Spread | undefined): Spread | undefined {
  if (!spread?.keys) return spread;
  if (node.type === 'full') return { by: 'chance' };
  if (node.type !== 'inner') return spread;
  const withEquals = spread.keys.map((spellings) => [
    ...spellings,
    ...keys.filter((key) => isAmong(key.probe, spellings)).map((key) => key.build),
  ]);
  return { ...spread, keys: withEquals };
}

/** The join over its placed sides, whose rows stay where the probe's are. */
export function joined(sides: Sides, probe: Placed, build: Plan, strategy?: JoinStrategy): Placed {
  const { node } = sides;
  const [left, right] = sides.probe === node.left ? [probe.plan, build] : [build, probe.plan];
  return { plan: { ...node, left, right, strategy }, spread: spreadAfter(sides, probe.spread) };
}
