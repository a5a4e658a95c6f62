/** Checks a view's stored rows against its query, at the versions that they are said to show. */
import { sqlError } from '../../catalog/errors.ts';
import { FLOAT8, INT8, isFloat } from '../../catalog/types.ts';
import { Query } from '../exec/query.ts';
import {
  and,
  compare,
  filter,
  Ids,
  literal,
  not,
  nth,
  or,
  passThrough,
  reference,
} from '../plan/build.ts';
import type { AggregateCall, Expr, Plan } from '../plan/nodes.ts';
import type { StatementContext } from '../statements/context.ts';
import { historyOf, inZone, type Maintained } from './definitions.ts';
import { computedRows, folding, instanceOf, liveGroups, storedRows } from './plans.ts';
import { countFor, isCount, type Shape } from './shape.ts';
import { sideBySide } from './spoiled-groups.ts';
import { areKnown, gapsOf, isClosed, versionsOf } from './standing.ts';

/** Sums of floats depend on their order, and only their counts and first digits are compared. */
const FLOAT_TOLERANCE = 1e-4;

function differ(a: Expr, b: Expr, isRough: boolean): Expr {
  if (!isRough) return compare('distinct', a, b);
  const call = (signature: string, ...args: Expr[]): Expr => ({
    kind: 'call',
    signature,
    type: FLOAT8,
    args,
  });
  const [x, y] = [a, b].map((each): Expr => ({
    kind: 'cast',
    type: FLOAT8,
    explicit: true,
    args: [each],
  })) as [Expr, Expr];
  const size = call('+(float8, float8)', call('abs(float8)', x), literal(FLOAT8, 1));
  const allowed = call('*(float8, float8)', size, literal(FLOAT8, FLOAT_TOLERANCE));
  const isFar = compare('>', call('abs(float8)', call('-(float8, float8)', x, y)), allowed);
  return and([compare('distinct', a, b), isFar]);
}

/** The keys for which the two do not have the same rows. */
function disagreements(shape: Shape, stored: Plan, computed: Plan, ids: Ids): Plan {
  const { measures = [] } = shape.grouping ?? {};
  const live = shape.grouping ? liveGroups(stored, measures, ids) : stored;
  const { rows, columns, isMarked } = sideBySide([live], [computed], ids);
  const sides = [isMarked, not(isMarked)];
  const aggregates: AggregateCall[] = sides.map((filter) => ({
    ...countFor({ args: [], filter }),
    column: ids.column('count', INT8),
  }));
  const [ours, theirs] = aggregates.map(({ column }) => reference(column)) as [Expr, Expr];
  const faults = [compare('<>', ours, theirs)];
  measures.forEach(({ fold, call }, place) => {
    if (place === 0 && shape.grouping?.isUnfolded) return;
    const value = reference(nth(columns, shape.keys.length + place));
    const [a, b] = sides.map((side) => folding(fold, value, ids, side));
    if (!a || !b) return;
    aggregates.push(a.call, b.call);
    const isRough = fold === 'sum' && (isFloat(value.type) || value.type.kind === 'quotient');
    // A sum whose values have all been removed is stored as zero, and read as NULL.
    const isSum = fold === 'sum' && !isCount(call) && !isRough;
    const zeroed = (sum: Expr): Expr =>
      isSum ? { kind: 'coalesce', type: sum.type, args: [sum, literal(sum.type, 0n)] } : sum;
    faults.push(differ(zeroed(a.result), zeroed(b.result), isRough));
  });
  const keys = columns.slice(0, shape.keys.length).map(passThrough);
  return filter({ kind: 'aggregate', input: rows, keys, aggregates }, [or(faults)]);
}

/** A view that is waiting to be computed again has nothing to check. */
export async function verifyView(maintained: Maintained, outer: StatementContext): Promise<void> {
  const { view, shape } = maintained;
  const context = inZone(view.materialized.timezone, outer);
  const ready = await versionsOf(maintained, (table) =>
    historyOf(table, context).ready(table, context),
  );
  const gaps = await gapsOf(maintained, ready, context);
  if (!areKnown(gaps)) return;
  const ids = new Ids();
  const versions = gaps.map((gap) => ({ until: isClosed(gap) ? gap.until : gap.since }));
  const computed = computedRows(shape, instanceOf(shape, versions, ids), ids);
  const faulty = disagreements(shape, storedRows(maintained, ids), computed, ids);
  const count = await (await Query.plan(faulty, ids, context)).discard();
  if (count === 0) return;
  const message = `materialized view "${view.name}" differs from its query in ${count} of its rows`;
  throw sqlError('dataCorrupted', message, { hint: 'Use the REFRESH MATERIALIZED VIEW command.' });
}
