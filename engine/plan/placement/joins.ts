/** Chooses how the two sides of a join meet (Procella §3.5.1, F1 Query §3.3 and §3.4). */
import { and, compare, filter, not } from '../build.ts';
import type { Expr, HashPartitioning, JoinNode, Plan } from '../nodes.ts';
import { hasHashIn } from '../routing.ts';
import { allNodes, columnsOf, mapSubqueries, reads, subqueriesOf } from '../traverse.ts';
import { broadcast, gather, isAmong, type Placed, shuffle } from './distribution.ts';
import { alongHierarchy } from './hierarchy.ts';
import { joined, type JoinKey, type Sides, sidesOf, swapped } from './join-sides.ts';
import { lookupJoin, pruned } from './key-passing.ts';
import { byRangesOf, isClusteredOn } from './key-ranges.ts';
import type { Placer } from './placer.ts';
import { remoteLookup } from './remote-keys.ts';
import { heavyKeys } from './samples.ts';

/** A build side with less than this share of a task's rows is as quickly read whole. */
const MIN_PARTITIONED_SHARE = 1 / 64;

/** Two sides whose matching rows are in the same task. */
interface Aligned {
  readonly probe: Placed;
  readonly build: Plan;
}

/** The right side and the subqueries may run for each row of the left, so they go to it whole. */
function nestedLoop(node: JoinNode, placer: Placer): Placed {
  const left =
    node.type === 'full'
      ? { plan: placer.whole(node.left, false) }
      : placer.placeInput(node.left, node);
  const whole = (part: Plan) => placer.whole(part, left.spread !== undefined);
  const plan = mapSubqueries({ ...node, left: left.plan, right: whole(node.right) }, whole);
  return { plan, spread: left.spread };
}

/** An estimate can be far too low, so the build side is judged by all the rows that it reads. */
function canRepeat(build: Plan, placer: Placer): boolean {
  if (placer.settings.join_strategy === 'broadcast' || !placer.isRepeatable(build)) return false;
  if (placer.findings.stored.has(build)) return true;
  const leaves = allNodes(build).filter(({ kind }) => kind === 'scan' || kind === 'shared');
  const rows = leaves.reduce((sum, leaf) => sum + placer.estimates.rows(leaf), 0);
  return placer.costs.fitsEverywhere(build, rows);
}

function costOfBuilding({ build }: Sides, placer: Placer): number {
  if (!placer.costs.fitsEverywhere(build, placer.estimates.rows(build))) return Infinity;
  return placer.costs.buildingEverywhere(build, canRepeat(build, placer));
}

/** Only an inner join may build on its left side. */
function oriented(written: Sides, placer: Placer): Sides {
  if (written.node.type !== 'inner') return written;
  const other = swapped(written);
  const [own, others] = [costOfBuilding(written, placer), costOfBuilding(other, placer)];
  const isLarger = placer.estimates.rows(written.build) > placer.estimates.rows(written.probe);
  return (own === others ? isLarger : own > others) ? other : written;
}

/** Each task reads the same range of the key from both sides. */
function coPartitioned(sides: Sides, placer: Placer): Aligned | undefined {
  if (placer.costs.work(sides.build) < placer.capacity.taskRows * MIN_PARTITIONED_SHARE)
    return undefined;
  for (const key of sides.keys) {
    if (!isClusteredOn(sides.probe, key.probe, placer)) continue;
    if (!isClusteredOn(sides.build, key.build, placer)) continue;
    const probe = byRangesOf(pruned(sides, placer), key.probe, placer);
    const build = probe && byRangesOf(placer.place(sides.build), key.build, placer);
    if (build) return { probe, build: build.plan };
  }
  return undefined;
}

/** The keys that a side is already hashed on, in that order, if the join has them all. */
function keysInUse({ spread }: Placed, keys: readonly JoinKey[], side: keyof JoinKey) {
  if (spread?.by !== 'hash') return undefined;
  const used = spread.keys.flatMap(
    (spellings) => keys.find((key) => isAmong(key[side], spellings)) ?? [],
  );
  return used.length === spread.keys.length ? { keys: used, count: spread.count } : undefined;
}

/**
 * The probe's rows with heavy keys are scattered, and the build's rows with those keys are sent to
 * every task (TraNCE §5). The build side must be stored, since it is read twice.
 */
function withHeavyRows(partitioned: Plan, all: Plan, isHeavy: Expr): Plan {
  const heavy = broadcast({ plan: filter(all, [isHeavy]) }, 0);
  const inputs = [filter(partitioned, [not(isHeavy)]), heavy];
  return { kind: 'unionAll', columns: columnsOf(partitioned), inputs };
}

/** Both sides are hashed on the keys. One that already is stays where it is. */
function shuffled(sides: Sides, placer: Placer): Aligned {
  const { estimates, costs } = placer;
  const [probeRows, buildRows] = [estimates.rows(sides.probe), estimates.rows(sides.build)];
  const probe = pruned(sides, placer);
  const inUse = keysInUse(probe, sides.keys, 'probe');
  const placed = placer.place(sides.build);
  const buildInUse = keysInUse(placed, sides.keys, 'build');
  const { keys, count } = inUse ??
    buildInUse ?? { keys: sides.keys, count: costs.partitionsFor(probeRows + buildRows) };
  const on = (side: keyof JoinKey): HashPartitioning => ({
    kind: 'hash',
    keys: keys.map((key) => key[side]),
    count,
  });
  const isKnown = placer.findings.stored.has(sides.build);
  const stored = buildInUse ? placed : placer.store(sides.build, on('build'));
  const build = shuffle(stored, buildRows, on('build'));
  // A full join would return a build row without a match once from each task.
  const mayBeSkewed =
    isKnown && !inUse && sides.node.type !== 'full' && probeRows > placer.capacity.taskRows;
  const heavy = mayBeSkewed ? heavyKeys(sides.probe, on('probe').keys, count, placer) : undefined;
  if (!heavy?.length) return { probe: shuffle(probe, probeRows, on('probe')), build: build.plan };
  const isHeavy = hasHashIn(on('build').keys, heavy);
  return {
    probe: shuffle(probe, probeRows, { ...on('probe'), heavy }),
    build: withHeavyRows(build.plan, gather(stored, buildRows), isHeavy),
  };
}

/** Conditions other than keys can wait until after an inner join, but not after any other. */
function mergeJoin(sides: Sides, placer: Placer): Placed | undefined {
  const { node, keys, others } = sides;
  if (keys.length === 0 || (others.length > 0 && node.type !== 'inner')) return undefined;
  const { probe, build } = placer.isDistributed
    ? (coPartitioned(sides, placer) ?? shuffled(sides, placer))
    : { probe: placer.place(sides.probe), build: placer.place(sides.build).plan };
  const sorted = (input: Plan, side: keyof JoinKey): Plan => {
    const order = keys.map((key) => ({ expr: key[side], descending: false, nullsFirst: false }));
    return { kind: 'sort', method: 'ovc', input, keys: order };
  };
  const condition = and(keys.map((key) => compare('=', key.probe, key.build)));
  const { plan, spread } = joined(
    { ...sides, node: { ...node, condition } },
    { ...probe, plan: sorted(probe.plan, 'probe') },
    sorted(build, 'build'),
    'merge',
  );
  return { plan: filter(plan, others), spread };
}

/** Made on estimates first, and again once the build side has been counted. */
function prefersShuffle(sides: Sides, placer: Placer): boolean {
  const { join_strategy: preference } = placer.settings;
  if (sides.keys.length === 0) return false;
  if (preference === 'shuffle') return true;
  const { probe, build } = sides;
  if (sides.node.type === 'full')
    return placer.estimates.rows(probe) + placer.estimates.rows(build) > placer.capacity.taskRows;
  if (preference === 'broadcast') return false;
  return costOfBuilding(sides, placer) > placer.costs.shuffling(build, probe);
}

/** Spreading a cheap probe side does not pay where each task must take in a costlier build side. */
function isOutweighed({ probe, build }: Sides, placer: Placer): boolean {
  const { costs, capacity, estimates } = placer;
  if (estimates.rows(build) < estimates.rows(probe) / capacity.workers) return false;
  const everywhere = costs.buildingEverywhere(build, canRepeat(build, placer));
  return placer.isRepeatable(probe) && everywhere > Math.max(costs.work(probe), capacity.taskRows);
}

function broadcastJoin(sides: Sides, placer: Placer): Placed {
  const { build } = sides;
  const isForced = placer.settings.join_strategy === 'broadcast';
  if (!isForced && isOutweighed(sides, placer))
    return joined(sides, { plan: placer.whole(sides.probe, false) }, placer.whole(build, false));
  const probe = pruned(sides, placer);
  const isSpread = probe.spread !== undefined;
  if (!isSpread && !isForced) return joined(sides, probe, placer.whole(build, false));
  const repeats = canRepeat(build, placer) && placer.costs.favoursRepeating(build, isSpread);
  const everywhere = repeats
    ? placer.whole(build, isSpread)
    : broadcast(placer.store(build), placer.estimates.rows(build));
  return joined(sides, probe, everywhere, 'broadcast');
}

export function placeJoin(node: JoinNode, placer: Placer): Placed {
  if (reads(node.right, node.left) || subqueriesOf(node).length > 0)
    return nestedLoop(node, placer);
  const { isDistributed, settings } = placer;
  const preference = settings.join_strategy;
  const written = sidesOf(node);
  const sent = preference === 'auto' && remoteLookup(written, placer);
  if (sent) return sent;
  const isOpen = preference === 'auto' && isDistributed;
  const inPlace = isOpen && alongHierarchy(written, placer);
  if (inPlace) return inPlace;
  const mayLookUp = preference === 'lookup' || isOpen;
  const special =
    preference === 'merge' ? mergeJoin(written, placer) : mayLookUp && lookupJoin(written, placer);
  if (special) return special;
  if (!isDistributed) return nestedLoop(node, placer);
  const sides = oriented(written, placer);
  const isFree = preference !== 'broadcast' && preference !== 'shuffle';
  const local = isFree ? coPartitioned(sides, placer) : undefined;
  if (local) return joined(sides, local.probe, local.build, 'co-partitioned');
  if (prefersShuffle(sides, placer)) {
    const { probe, build } = shuffled(sides, placer);
    return joined(sides, probe, build, 'shuffle');
  }
  return node.type === 'full' ? nestedLoop(node, placer) : broadcastJoin(sides, placer);
}
