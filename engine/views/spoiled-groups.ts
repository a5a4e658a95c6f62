/**
 * A minimum, a maximum or a sum of floats cannot have a row taken out of it. The groups that have
 * lost such a row, where it mattered, are computed again from the tables.
 */
import { BOOL } from '../../catalog/types.ts';
import { rowsOfBatch } from '../../catalog/values/value.ts';
import type { Row } from '../connector.ts';
import { Query, type QueryContext } from '../exec/query.ts';
import {
  and,
  compare,
  filter,
  type Ids,
  isNull,
  literal,
  not,
  nth,
  or,
  passThrough,
  project,
  reference,
} from '../plan/build.ts';
import type { Expr, JoinType, Plan } from '../plan/nodes.ts';
import { isOneOf } from '../plan/placement/key-passing.ts';
import { columnsOf } from '../plan/traverse.ts';
import type { Maintained } from './definitions.ts';
import { changedRows, computedRows, folding, instanceOf, storedRows, union } from './plans.ts';
import type { Shape } from './shape.ts';
import type { Gap } from './standing.ts';

/** Past this many, the whole view is computed again. */
const MAX_SPOILED_GROUPS = 10_000;

/** Up to this many, their keys prune the scans of the tables. */
const MAX_LISTED_GROUPS = 1000;

/** The rows of all parts, with one more column that says whether each is of the `marked`. */
export function sideBySide(marked: readonly Plan[], others: readonly Plan[], ids: Ids) {
  const flagged = (isMarked: boolean) => (rows: Plan) =>
    project(rows, [
      ...columnsOf(rows).map(passThrough),
      ids.assign('side', literal(BOOL, isMarked)),
    ]);
  const rows = union([...marked.map(flagged(true)), ...others.map(flagged(false))], ids);
  const columns = columnsOf(rows);
  return {
    rows,
    columns: columns.slice(0, -1),
    isMarked: reference(nth(columns, columns.length - 1)),
  };
}

function onKeys(type: JoinType, left: Plan, keys: readonly Expr[], right: Plan): Plan {
  const theirs = columnsOf(right).map(reference);
  const condition = and(keys.map((key, place) => compare('notDistinct', key, nth(theirs, place))));
  return { kind: 'join', type, left, right, condition };
}

/** Their keys, or nothing if they are too many. */
export async function spoiledGroups(
  maintained: Maintained,
  gaps: readonly Gap[],
  ids: Ids,
  context: QueryContext,
) {
  const { shape } = maintained;
  const { measures = [] } = shape.grouping ?? {};
  const removed = changedRows(shape, gaps, 'removed', ids);
  if (removed.length === 0 || measures.every(({ isInvertible }) => isInvertible)) return [];
  const held = [storedRows(maintained, ids), ...changedRows(shape, gaps, 'added', ids)];
  const { rows, columns, isMarked: isRemoved } = sideBySide(removed, held, ids);
  const keys = columns.slice(0, shape.keys.length).map(passThrough);
  const tests = measures.flatMap(({ fold, isInvertible }, place) => {
    if (isInvertible) return [];
    const value = reference(nth(columns, keys.length + place));
    const [lost, kept] = [
      folding(fold, value, ids, isRemoved),
      folding(fold, value, ids, not(isRemoved)),
    ];
    if (fold === 'sum') return { calls: [lost.call], isSpoiled: not(isNull(lost.result)) };
    const isSpoiled = compare(fold === 'min' ? '<=' : '>=', lost.result, kept.result);
    return { calls: [lost.call, kept.call], isSpoiled };
  });
  const groups: Plan = {
    kind: 'aggregate',
    input: rows,
    keys,
    aggregates: tests.flatMap(({ calls }) => calls),
  };
  const input = project(filter(groups, [or(tests.map(({ isSpoiled }) => isSpoiled))]), keys);
  const query = await Query.plan(
    { kind: 'limit', input, count: MAX_SPOILED_GROUPS + 1, offset: 0 },
    ids,
    context,
  );
  const spoiled: Row[] = [];
  await query.forEachBatch((batch) => void spoiled.push(...rowsOfBatch(batch)));
  return spoiled.length > MAX_SPOILED_GROUPS ? undefined : spoiled;
}

/** `groups`, with the spoiled ones as the tables now give them. */
export function withGroupsRedone(
  shape: Shape,
  groups: Plan,
  spoiled: readonly Row[],
  gaps: readonly Gap[],
  ids: Ids,
): Plan {
  if (spoiled.length === 0) return groups;
  const listed = (): Plan => ({
    kind: 'values',
    columns: shape.keys.map(({ type }) => ids.column('key', type)),
    rows: spoiled.map((row) =>
      shape.keys.map(({ type }, place) => literal(type, row[place] ?? null)),
    ),
  });
  const instance = instanceOf(
    shape,
    gaps.map(({ until }) => ({ until })),
    ids,
  );
  const keys = shape.keys.map(instance.express);
  const hints = keys.flatMap((key, place) => {
    const values = [...new Set(spoiled.map((row) => row[place] ?? null))];
    const isOfUse =
      key.kind === 'column' && values.length <= MAX_LISTED_GROUPS && !values.includes(null);
    return isOfUse ? isOneOf(key, values) : [];
  });
  const rows = onKeys('semi', filter(instance.rows, hints), keys, listed());
  const sound = onKeys(
    'anti',
    groups,
    columnsOf(groups).slice(0, keys.length).map(reference),
    listed(),
  );
  return union([sound, computedRows(shape, { ...instance, rows }, ids)], ids);
}
