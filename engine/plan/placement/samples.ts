/** The small queries by which placement looks at the data. Each gives nothing until it has run. */
import { FLOAT8 } from '../../../catalog/types.ts';
import type { Value } from '../../../catalog/values/value.ts';
import { compare, filter, isNull, literal, not, project, reference } from '../build.ts';
import type { Expr, Plan, SortKey } from '../nodes.ts';
import { hashOf, normalizedKey } from '../routing.ts';
import { columnIdsOf, referencesOf, substitute } from '../traverse.ts';
import { isPortable, type Placer } from './placer.ts';

const SAMPLE_ROWS = 2000;

/** A sample stops at this many times its size, where the estimate behind it was far too low. */
const SAMPLE_SLACK = 16;

/** No rarer key is heavy, which bounds their number (TraNCE §5). */
const MIN_HEAVY_SHARE = 0.025;
const MIN_HEAVY_SIGHTINGS = 4;

/** A key is heavy if it would fill this much of a partition by itself. */
const HEAVY_SHARE_OF_PARTITION = 0.25;

const RANDOM: Expr = { kind: 'call', signature: 'random()', type: FLOAT8, args: [] };

function ascending(input: Plan, expr: Expr): Plan {
  return { kind: 'sort', input, keys: [{ expr, descending: false, nullsFirst: false }] };
}

function first(input: Plan, count: number): Plan {
  return { kind: 'limit', input, count, offset: 0 };
}

/** Whether the node can be looked at now. If it can run only once, it is stored first. */
function isAtHand(node: Plan, placer: Placer): boolean {
  if (placer.isRepeatable(node) && placer.estimates.work(node).serial === 0) return true;
  placer.store(node);
  return placer.findings.stored.has(node);
}

/** The input of a join or projection that has about the same mix of values, and costs less. */
function supplierOf(node: Plan, value: Expr, placer: Placer): [Plan, Expr] {
  if (placer.findings.stored.has(node)) return [node, value];
  if (node.kind === 'project') {
    const inner = new Map(node.assignments.map(({ column, expr }) => [column.id, expr]));
    const below = substitute(value, inner);
    if (isPortable(below)) return supplierOf(node.input, below, placer);
  }
  if (node.kind !== 'join' || placer.estimates.rows(node.right) > placer.estimates.rows(node.left))
    return [node, value];
  const columns = columnIdsOf(node.left);
  const isLeft = [...referencesOf(value)].every((id) => columns.has(id));
  return isLeft ? supplierOf(node.left, value, placer) : [node, value];
}

/** The value in some rows chosen by chance, ascending. */
function sample(node: Plan, value: Expr, purpose: string, placer: Placer) {
  const supplier = supplierOf(node, value, placer);
  const [source, expr] = placer.isRepeatable(supplier[0]) ? supplier : [node, value];
  if (!isAtHand(source, placer)) return undefined;
  return placer.fetch(node, purpose, value, () => {
    const chance = literal(FLOAT8, SAMPLE_ROWS / Math.max(placer.estimates.rows(source), 1));
    const assignment = placer.ids.assign('key', expr);
    const rows = project(filter(source, [compare('<', RANDOM, chance)]), [assignment]);
    return ascending(first(rows, SAMPLE_ROWS * SAMPLE_SLACK), reference(assignment.column));
  })?.[0];
}

/** Normalized keys that cut the rows into `count` ranges of about one size. */
export function quantiles(node: Plan, keys: readonly SortKey[], count: number, placer: Placer) {
  const sampled = sample(node, normalizedKey(keys), 'sample for quantiles', placer);
  if (!sampled?.length) return sampled;
  const at = (_: unknown, cut: number) => sampled[Math.floor((sampled.length * (cut + 1)) / count)];
  return Array.from({ length: count - 1 }, at) as Value[];
}

/** The hashes of the keys that would overload one of `count` partitions. */
export function heavyKeys(node: Plan, keys: readonly Expr[], count: number, placer: Placer) {
  const sampled = sample(node, hashOf(keys), 'sample for heavy keys', placer);
  if (!sampled) return undefined;
  const share = Math.max(MIN_HEAVY_SHARE, HEAVY_SHARE_OF_PARTITION / count);
  const run = Math.max(MIN_HEAVY_SIGHTINGS, Math.ceil(sampled.length * share));
  return [...new Set(sampled.filter((hash, place) => sampled[place + run - 1] === hash))];
}

/** The key's values but NULL, ascending and once each. Past `most` there is one more. */
export function distinctKeys(node: Plan, key: Expr, most: number, placer: Placer) {
  if (!isAtHand(node, placer)) return undefined;
  return placer.fetch(node, `up to ${most} keys`, key, () => {
    const assignment = placer.ids.assign('key', key);
    const input = filter(node, [not(isNull(key))]);
    const keys: Plan = { kind: 'aggregate', input, keys: [assignment], aggregates: [] };
    return first(ascending(keys, reference(assignment.column)), most + 1);
  })?.[0];
}

/** The least and the greatest of the key's values, which are NULL if it has none. */
export function keySpan(node: Plan, key: Expr, placer: Placer) {
  if (!isAtHand(node, placer)) return undefined;
  const extremes = placer.fetch(node, 'span of keys', key, () => {
    const aggregates = ['min', 'max'].map((name) => ({
      column: placer.ids.column(name, key.type),
      signature: `${name}(${key.type.kind})`,
      args: [key],
      distinct: false,
    }));
    return { kind: 'aggregate', input: node, keys: [], aggregates };
  });
  return extremes?.map(([value = null]) => value);
}
