/** The shredded forms of an optimized plan (TraNCE §4): flat levels, which labels tie together. */
import type { Ids } from '../build.ts';
import type { Plan, ScanNode } from '../nodes.ts';
import { standsAlone } from '../placement/sharing.ts';
import { pruneColumns } from '../rules/prune-columns.ts';
import { allNodes, mapChildren } from '../traverse.ts';
import { buildLevels } from './build-levels.ts';
import { isNested } from './collections.ts';
import { deferParents } from './defer-parents.ts';
import type { Shredder } from './labels.ts';

export interface Shredded {
  readonly plan: Plan;
  /** For each scan that is a second reading of the parents, the id of the first. */
  readonly copies: ReadonlyMap<number, number>;
}

function withCopiesNumbered(root: Plan, original: Plan): Shredded {
  const scans = allNodes(original).filter((node) => node.kind === 'scan');
  let last = Math.max(0, ...scans.map(({ id }) => id));
  const seen = new Set<number>();
  const copies = new Map<number, number>();
  const visit = (node: Plan): Plan => {
    if (node.kind !== 'scan') return mapChildren(node, visit);
    const isCopy = seen.has(node.id);
    seen.add(node.id);
    if (!isCopy) return node;
    copies.set(++last, node.id);
    return { ...node, id: last };
  };
  return { plan: visit(root), copies };
}

/** Each way to shred the plan, the most thorough last. There is none for a flat query. */
export function shreddings(
  plan: Plan,
  ids: Ids,
  isStored: (scan: ScanNode) => boolean,
): Shredded[] {
  if (!isNested(plan) || !standsAlone(plan, new Map())) return [];
  const shredder: Shredder = {
    ids,
    canScanTwice: (scan) => isStored(scan) && !scan.table.lock && !scan.first,
  };
  const deferred = deferParents(plan, shredder);
  const built = buildLevels(plan, shredder);
  const forms = [deferred, built].filter((form) => form !== plan);
  if (forms.length === 2) forms.push(buildLevels(pruneColumns(deferred), shredder));
  return forms.map((form) => withCopiesNumbered(pruneColumns(form), plan));
}
