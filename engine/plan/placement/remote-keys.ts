/**
 * Sends the keys of one side of a join to the source of the other. Every row that a source keeps is
 * a gain, so this needs no index, and estimates decide only whether the keys are worth counting.
 */
import type { SqlType } from '../../../catalog/types.ts';
import type { Value } from '../../../catalog/values/value.ts';
import { kernelType } from '../../sql/print/kernel-values.ts';
import { literal } from '../build.ts';
import { keepsValue, narrow, unwidened } from '../rules/unwrap-casts.ts';
import type { Placed } from './distribution.ts';
import type { JoinKey, Sides } from './join-sides.ts';
import {
  fieldOf,
  isOneOf,
  joinedByLookup,
  keyCount,
  MAX_BATCH_KEYS,
  MAX_LISTED_KEYS,
  seekingWays,
} from './key-passing.ts';
import { sourceOf } from './lineage.ts';
import type { Placer } from './placer.ts';
import { distinctKeys } from './samples.ts';

/** A long list of keys is sent if it has at most this share of the source's. */
const MAX_KEY_SHARE = 1 / 16;

/** The coordinator prints each batch, and for each a source with no index reads its whole table. */
const MAX_BATCHES = { indexed: 16, unindexed: 2 };

/** Keys are counted even if this many times too many are expected, since filters defy estimates. */
const DOUBT = 10;

/** A side of so few rows is small beside any table, whose statistics may be out of date. */
const FEW_ROWS = 100;

interface Way {
  readonly sides: Sides;
  readonly key: JoinKey;
  /** The type in which the source has the probe side's key. */
  readonly type: SqlType;
  /** The most keys that are worth sending. */
  readonly most: number;
  readonly rowsSaved: number;
}

function wayOf(sides: Sides, key: JoinKey, placer: Placer): Way | undefined {
  const { estimates, costs, findings } = placer;
  const source = sourceOf(sides.probe, key.probe, keepsValue);
  if (!source || findings.stored.has(sides.probe)) return undefined;
  const { scan, field } = source;
  const statistics = estimates.scan(scan);
  const { rows, isRemote } = statistics;
  if (!isRemote || !placer.accepts(scan, isOneOf(fieldOf(scan, field), [null]))) return undefined;
  const held = Math.max(estimates.groups([unwidened(key.probe)], rows), 1);
  const isIndexed = statistics.field?.(field).seekCost !== undefined;
  const most = Math.min(
    Math.max(MAX_LISTED_KEYS, Math.floor(held * MAX_KEY_SHARE)),
    MAX_BATCHES[isIndexed ? 'indexed' : 'unindexed'] * MAX_BATCH_KEYS,
  );
  const count = keyCount(sides, key, placer);
  const isWorthCounting =
    estimates.rows(sides.build) <= Math.max(rows, FEW_ROWS)
      ? count <= most * DOUBT
      : count <= Math.min(most, held / 2) && costs.work(sides.build) <= costs.work(scan);
  const rowsSaved = rows * (1 - count / (held + count));
  const { type } = fieldOf(scan, field);
  return isWorthCounting ? { sides, key, type, most, rowsSaved } : undefined;
}

/** The keys in the column's own type. One that has no twin there matches no row. */
function narrowed(keys: readonly Value[], { key, type }: Way): readonly Value[] {
  if (kernelType(type) === kernelType(key.build.type)) return keys;
  // No cast that keeps a value depends on the time zone.
  const twins = keys.map((value) =>
    narrow(literal(key.build.type, value), type, { timezone: 'UTC' }),
  );
  return twins.flatMap((twin) => (twin ? [twin.value] : []));
}

export function remoteLookup(written: Sides, placer: Placer): Placed | undefined {
  const [way] = seekingWays(written)
    .flatMap((sides) => sides.keys.flatMap((key) => wayOf(sides, key, placer) ?? []))
    .sort((a, b) => b.rowsSaved - a.rowsSaved);
  if (!way) return undefined;
  const { sides, key, most } = way;
  const found = distinctKeys(sides.build, key.build, most, placer);
  if (found && found.length > most) return undefined;
  const keys = found && narrowed(found, way);
  const placed = placer.place(sides.probe);
  const source = sourceOf(placed.plan, key.probe, keepsValue);
  if (!source) return undefined;
  const { scan, field } = source;
  const count = keys?.length ?? keyCount(sides, key, placer);
  const listed = keys && isOneOf(fieldOf(scan, field), keys.length > 0 ? keys : [null]);
  if (listed && !placer.accepts(scan, listed)) return undefined;
  // A scan is cut into batches by one join. The keys of any other go with each batch.
  const { lookup, hints = [] } = scan.access ?? {};
  if (lookup && count > MAX_LISTED_KEYS) return undefined;
  const plan = source.withAccess(
    lookup ? { hints: listed ? [...hints, listed] : hints } : { lookup: { field, count, keys } },
  );
  return joinedByLookup(sides, { ...placed, plan }, count, placer);
}
