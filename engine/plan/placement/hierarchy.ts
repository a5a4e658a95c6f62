/** Joins tables that are interleaved where their rows lie, with no exchange (Spanner SQL §3.1). */
import type { Plan } from '../nodes.ts';
import { allNodes } from '../traverse.ts';
import type { Placed } from './distribution.ts';
import { joined, type Sides } from './join-sides.ts';
import { byRangesOf } from './key-ranges.ts';
import type { Placer } from './placer.ts';

/** A side that keeps less of its table than this may do better to seek in the other. */
const MIN_SHARE = 1 / 8;

export function alongHierarchy(sides: Sides, placer: Placer): Placed | undefined {
  const { estimates } = placer;
  const isBroad = (node: Plan) => {
    if (node.kind === 'scan') return (estimates.scan(node).hierarchy?.share ?? 0) >= MIN_SHARE;
    if (node.kind !== 'filter') return node.kind === 'project' || node.kind === 'join';
    return estimates.rows(node) >= estimates.rows(node.input) * MIN_SHARE;
  };
  const nodes = allNodes(sides.node);
  if (!nodes.every(isBroad)) return undefined;
  const scans = nodes.filter((node) => node.kind === 'scan');
  if (new Set(scans.map((scan) => estimates.scan(scan).hierarchy?.root)).size > 1) return undefined;
  for (const key of sides.keys) {
    const probe = byRangesOf(placer.place(sides.probe), key.probe, placer);
    const build = probe && byRangesOf(placer.place(sides.build), key.build, placer);
    if (build) return joined(sides, probe, build.plan, 'co-partitioned');
  }
  return undefined;
}
