/** Spreads a scan by ranges of a key that it is stored in order of, which needs no exchange. */
import type { Expr, Plan } from '../nodes.ts';
import { isAmong, type Placed } from './distribution.ts';
import { originOf, sourceOf } from './lineage.ts';
import type { Placer } from './placer.ts';

export function isClusteredOn(node: Plan, key: Expr, { estimates, settings }: Placer): boolean {
  const origin = settings.pushdown ? originOf(node, key) : undefined;
  return Boolean(origin && estimates.scan(origin.scan).field?.(origin.field).isClustered);
}

/** It matters to nothing above a scan which task gets which of its rows, so that can be changed. */
export function byRangesOf(placed: Placed, key: Expr, placer: Placer): Placed | undefined {
  const { plan, spread } = placed;
  if (spread?.by === 'range') return isAmong(key, spread.keys[0] ?? []) ? placed : undefined;
  const source = spread && isClusteredOn(plan, key, placer) ? sourceOf(plan, key) : undefined;
  if (source?.scan.access?.share !== 'splits' || source.scan.access.lookup) return undefined;
  const share = { field: source.field };
  return { plan: source.withAccess({ share }), spread: { by: 'range', keys: [[key]] } };
}
