/**
 * Finds the whole buckets within a range of a column, where a view's key is a monotone function of
 * it (SageDB §4.3). Their edges are found by bisection, so no function has to be inverted.
 */
import { SqlError } from '../../catalog/errors.ts';
import { BOOL } from '../../catalog/types.ts';
import { compareValues } from '../../catalog/values/compare.ts';
import type { TextSettings, Value } from '../../catalog/values/value.ts';
import { compare, filter, type Ids, literal, reference } from '../plan/build.ts';
import type { Expr, Plan } from '../plan/nodes.ts';
import type { ValueRange } from '../plan/ranges.ts';
import { type Monotone, monotoneOf } from './monotone.ts';
import { type Ordinals, ordinalsOf, type Stretch, stretchOf } from './ordinals.ts';
import { constantOf, isAmong, type ValueSet } from './value-sets.ts';

export interface Buckets {
  /** The column's values in them. */
  readonly values: ValueSet;
  /** Passes just those values, and asks only the key. */
  readonly condition: Expr;
  /** Where the kernel may put their edges elsewhere: a plan that has no rows if it does not. */
  readonly disproof?: Plan;
}

/** How much longer each stride is than the last, until one has passed the edge. */
const GALLOP = 256n;

/** The first ordinal past `from`, towards `limit`, that passes a test which `from` does not. */
function firstPassing(from: bigint, limit: bigint, test: (ordinal: bigint) => boolean) {
  const sign = limit < from ? -1n : 1n;
  const most = sign * (limit - from);
  let [failing, passing] = [0n, 1n];
  while (passing <= most && !test(from + sign * passing)) {
    if (passing === most) return undefined;
    [failing, passing] = [passing, passing * GALLOP < most ? passing * GALLOP : most];
  }
  while (passing - failing > 1n) {
    const middle = (failing + passing) >> 1n;
    if (test(from + sign * middle)) passing = middle;
    else failing = middle;
  }
  return most > 0n ? from + sign * passing : undefined;
}

function unlessFailing<T>(compute: () => T): T | undefined {
  try {
    return compute();
  } catch (error) {
    if (error instanceof SqlError) return undefined;
    throw error;
  }
}

/** An edge is the ordinal at which a bucket starts. */
class Edges {
  /** The values that have a key. The infinities may have none. */
  readonly #domain: Stretch;
  readonly isTotal: boolean;

  constructor(
    private readonly key: Expr,
    private readonly monotone: Monotone,
    private readonly ordinals: Ordinals,
  ) {
    const { all, finite } = ordinals;
    const hasKey = (ordinal: bigint) => unlessFailing(() => this.keyAt(ordinal) !== null);
    this.isTotal = all === finite || [all[0], finite[1], all[1] - 1n].every(hasKey);
    this.#domain = this.isTotal ? all : finite;
  }

  keyAt(ordinal: bigint): NonNullable<Value> {
    return this.monotone.at(this.ordinals.at(ordinal)) as NonNullable<Value>;
  }

  isInner(edge: bigint): boolean {
    return edge > this.#domain[0] && edge < this.#domain[1];
  }

  /** The first edge that is met on the way from one ordinal to another. */
  #between(from: bigint, limit: bigint): bigint | undefined {
    const key = this.keyAt(from);
    const isOther = (ordinal: bigint) =>
      compareValues(this.key.type, this.keyAt(ordinal), key) !== 0;
    const found = firstPassing(from, limit, isOther);
    if (found === undefined) return undefined;
    const edge = found > from ? found : found + 1n;
    const isSteady = (ordinal: bigint) => this.monotone.isSteadyNear(this.ordinals.at(ordinal));
    const isSound = [from, edge - 1n, edge].every(isSteady);
    return isSound ? edge : undefined;
  }

  within(range: ValueRange): Stretch | undefined {
    const [from, to] = stretchOf(range, this.ordinals, this.#domain);
    if (from >= to) return undefined;
    const start = this.isInner(from) ? this.#between(from - 1n, to - 1n) : from;
    if (start === undefined) return undefined;
    const end = this.isInner(to) ? this.#between(to, start) : to;
    return end === undefined ? undefined : [start, end];
  }
}

function disproofOf(
  key: Expr,
  { column }: Monotone,
  probes: readonly (readonly [NonNullable<Value>, NonNullable<Value>, boolean])[],
  ids: Ids,
): Plan {
  const [bound, reaches] = [ids.column('bound', key.type), ids.column('reaches', BOOL)];
  const rows = probes.map(([value, start, isInside]) => [
    literal(column.type, value),
    constantOf(key.type, start),
    literal(BOOL, isInside),
  ]);
  const columns = [{ id: column.id, name: 'value', type: column.type }, bound, reaches];
  const found = compare('>=', key, reference(bound));
  return filter({ kind: 'values', columns, rows }, [
    compare('distinct', found, reference(reaches)),
  ]);
}

/** Nothing, unless the key is a monotone function of that column. */
export function bucketsWithin(
  key: Expr,
  column: number,
  { type, ranges, hasNull }: ValueSet,
  settings: TextSettings,
  ids: Ids,
): Buckets | undefined {
  const monotone = monotoneOf(key, settings);
  const ordinals = ordinalsOf(type);
  if (monotone?.column.id !== column || !ordinals) return undefined;
  const edges = new Edges(key, monotone, ordinals);
  const found = ranges
    .map((range) => unlessFailing(() => edges.within(range)))
    .filter((stretch) => stretch !== undefined);
  const setOf = (own: Expr['type'], valueAt: (edge: bigint) => NonNullable<Value> | undefined) => {
    const bound = (edge: bigint, inclusive: boolean) => {
      const value = valueAt(edge);
      return value === undefined ? undefined : { value, inclusive };
    };
    const ranges = found.map(([start, end]) => ({
      low: bound(start, true),
      high: bound(end, false),
    }));
    return { type: own, ranges, hasNull: hasNull && edges.isTotal };
  };
  const keys = setOf(key.type, (edge) => (edges.isInner(edge) ? edges.keyAt(edge) : undefined));
  const probes = (monotone.mayDifferInKernel ? found.flat() : [])
    .filter((edge) => edges.isInner(edge))
    .flatMap((edge) =>
      [edge - 1n, edge].map(
        (near) => [ordinals.at(near), edges.keyAt(edge), near === edge] as const,
      ),
    );
  return {
    values: setOf(type, (edge) => (ordinals.all.includes(edge) ? undefined : ordinals.at(edge))),
    condition: isAmong(key, keys),
    disproof: probes.length > 0 ? disproofOf(key, monotone, probes, ids) : undefined,
  };
}
