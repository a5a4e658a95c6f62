/** Lets the keys of one side of a join decide what is read of the other. */
import { BOOL } from '../../../catalog/types.ts';
import type { Value } from '../../../catalog/values/value.ts';
import { compare, literal, nth } from '../build.ts';
import type { Expr, Plan, ScanNode } from '../nodes.ts';
import { broadcast, gather, type Placed } from './distribution.ts';
import { joined, type JoinKey, type Sides, swapped } from './join-sides.ts';
import { sourceOf } from './lineage.ts';
import type { Placer } from './placer.ts';
import { distinctKeys, keySpan } from './samples.ts';

/** The coordinator holds a lookup's keys. */
const MAX_LOOKUP_KEYS = 1_000_000;

/** One filter of a lookup lists no more. */
export const MAX_BATCH_KEYS = 8192;

/** Past this many keys, only their span prunes. */
export const MAX_LISTED_KEYS = 1000;

/** Pruning is tried where the build side has at most this share of the probe's keys and cost. */
const MAX_PRUNING_SHARE = 1 / 8;

/** The kinds whose least and greatest values SQL can compute. */
const SPANNED_KINDS = /^(int\d|numeric|float\d|text|date|time|timestamp|timestamptz)$/;

export function fieldOf(scan: ScanNode, field: number): Expr {
  return { kind: 'column', id: field, type: nth(scan.table.fields, field).type };
}

export function isOneOf(value: Expr, keys: readonly Value[]): Expr {
  return { kind: 'in', type: BOOL, args: [value, ...keys.map((key) => literal(value.type, key))] };
}

/** How many keys the build side is expected to have. */
export function keyCount({ build }: Sides, key: JoinKey, { estimates }: Placer): number {
  return Math.ceil(estimates.groups([key.build], estimates.rows(build)));
}

/** What is saved by seeking the build side's keys in the probe side, if that can be done. */
function lookupSaving(sides: Sides, key: JoinKey, placer: Placer): number | undefined {
  const { scan, field } = sourceOf(sides.probe, key.probe) ?? {};
  if (!scan || field === undefined || placer.findings.stored.has(sides.probe)) return undefined;
  if (placer.estimates.scan(scan).isRemote && placer.settings.join_strategy !== 'lookup')
    return undefined;
  const count = keyCount(sides, key, placer);
  if (count > MAX_LOOKUP_KEYS || !placer.accepts(scan, isOneOf(fieldOf(scan, field), [null])))
    return undefined;
  const { costs, capacity } = placer;
  const saving = costs.work(scan) - costs.seeking(scan, field, count) - 2 * capacity.taskRows;
  // Where it must be done though it saves nothing, the larger side is the one to seek in.
  return saving > 0 ? saving : -1 / (costs.work(scan) + 1);
}

/** The ways round in which the probe side may lose rows. One whose unmatched rows are kept may not. */
export function seekingWays(written: Sides): Sides[] {
  const { type } = written.node;
  return [
    ...(type === 'inner' || type === 'semi' ? [written] : []),
    ...(type === 'full' ? [] : [swapped(written)]),
  ];
}

/** The join, given a probe side that reads only the rows of `count` keys. */
export function joinedByLookup(
  sides: Sides,
  sought: Placed,
  count: number,
  placer: Placer,
): Placed {
  const { type, left } = sides.node;
  const isOuterLarger = placer.estimates.rows(sides.build) > count;
  if (type === 'inner' ? !isOuterLarger : sides.probe === left)
    return joined(sides, sought, placer.whole(sides.build, sought.spread !== undefined), 'lookup');
  const outer = placer.place(sides.build);
  const found = (outer.spread ? broadcast : gather)(sought, count);
  return joined(swapped(sides), outer, found, 'lookup');
}

/** The outer side's keys are deduplicated and sorted, and sought in batches (F1 Query §3.4). */
export function lookupJoin(written: Sides, placer: Placer): Placed | undefined {
  const least = placer.settings.join_strategy === 'lookup' ? -Infinity : 0;
  const [best] = seekingWays(written)
    .flatMap((sides) =>
      sides.keys.map((key) => ({ sides, key, saving: lookupSaving(sides, key, placer) ?? least })),
    )
    .filter(({ saving }) => saving > least)
    .sort((a, b) => b.saving - a.saving);
  if (!best) return undefined;
  const { sides, key } = best;
  const keys = distinctKeys(sides.build, key.build, MAX_LOOKUP_KEYS, placer);
  const placed = placer.place(sides.probe);
  const source = sourceOf(placed.plan, key.probe);
  const { share, lookup } = source?.scan.access ?? {};
  if (!source || lookup || typeof share === 'object' || (keys?.length ?? 0) > MAX_LOOKUP_KEYS)
    return undefined;
  const count = keys?.length ?? keyCount(sides, key, placer);
  const plan = source.withAccess({ lookup: { field: source.field, count, keys } });
  return joinedByLookup(sides, { ...placed, plan }, count, placer);
}

/** A side that is not stored anyway is computed a second time for its keys. */
function costOfKeys(build: Plan, placer: Placer): number {
  const { parallel, serial } = placer.estimates.work(build);
  return placer.isRepeatable(build) && serial === 0 ? parallel : 0;
}

/** Filters on the field that every row with a match passes. Nothing, until the keys are known. */
function hintsFor(sides: Sides, key: JoinKey, field: Expr, placer: Placer): Expr[] {
  if (keyCount(sides, key, placer) <= MAX_LISTED_KEYS) {
    const keys = distinctKeys(sides.build, key.build, MAX_LISTED_KEYS, placer);
    if (!keys) return [];
    if (keys.length <= MAX_LISTED_KEYS) return [isOneOf(field, keys.length > 0 ? keys : [null])];
  }
  if (!SPANNED_KINDS.test(key.build.type.kind)) return [];
  const [min, max = null] = keySpan(sides.build, key.build, placer) ?? [];
  if (min === undefined) return [];
  if (min === null) return [isOneOf(field, [null])];
  const bound = (value: Value) => literal(field.type, value);
  return [compare('>=', field, bound(min)), compare('<=', field, bound(max))];
}

/**
 * The probe side, with its scan told which keys the build side has (Procella §3.6.2). Not valid
 * where unmatched probe rows are kept.
 */
export function pruned(sides: Sides, placer: Placer): Placed {
  const { estimates } = placer;
  const probe = placer.place(sides.probe);
  if (sides.node.type !== 'inner' && sides.node.type !== 'semi') return probe;
  for (const key of sides.keys) {
    const source = sourceOf(probe.plan, key.probe);
    if (!source) continue;
    const { scan, field } = source;
    const statistics = estimates.scan(scan);
    const held = estimates.groups([key.probe], statistics.rows);
    if (keyCount(sides, key, placer) > held * MAX_PRUNING_SHARE) continue;
    if (costOfKeys(sides.build, placer) > placer.costs.work(scan) * MAX_PRUNING_SHARE) continue;
    const column = fieldOf(scan, field);
    if (!statistics.field?.(field).isClustered || !placer.accepts(scan, isOneOf(column, [null])))
      continue;
    const hints = [...(scan.access?.hints ?? []), ...hintsFor(sides, key, column, placer)];
    return { ...probe, plan: source.withAccess({ hints }) };
  }
  return probe;
}
