/** Restates a scan's filters over the partition keys too, whose zone maps then prune it. */
import type { Environment } from '../../engine/environment.ts';
import { literal, nth, or } from '../../engine/plan/build.ts';
import { sameExpr } from '../../engine/plan/equality.ts';
import type { Expr } from '../../engine/plan/nodes.ts';
import { fieldRanges } from '../../engine/plan/ranges.ts';
import { onClocks } from '../../engine/plan/rules/skip-time-zone.ts';
import { mapArguments, referencesOf, substitute } from '../../engine/plan/traverse.ts';
import { fold } from '../../engine/sql/fold.ts';
import { type BlockTest, coverTest } from '../segments/pruning.ts';
import type { SegmentScan } from '../segments/scan.ts';
import type { Arrangement } from '../segments/segment.ts';
import { OPTIONS_ZONE } from './expressions.ts';

const MAX_COMPUTED_KEYS = 1024;

/** Equal values of these differ in ways that a function can tell. */
const INEXACT_KINDS = /^(float\d|quotient|interval|json|jsonb|array|record)$/;

/** Where the filter lists the values of the key's one column: that the key is one of theirs. */
function impliedBy(filter: Expr, derivation: Expr, key: Expr, environment: Environment): Expr[] {
  const { field, type, ranges = [] } = fieldRanges(filter) ?? {};
  const isListed = filter.kind === 'in' || (filter.kind === 'compare' && filter.operator === '=');
  const used = referencesOf(derivation);
  if (!isListed || field === undefined || !type || INEXACT_KINDS.test(type.kind)) return [];
  if (used.size !== 1 || !used.has(field) || ranges.length > MAX_COMPUTED_KEYS) return [];
  const keys = ranges.map(({ low }) =>
    fold(
      substitute(derivation, new Map([[field, literal(type, low?.value ?? null)]])),
      environment,
    ),
  );
  const areKnown = keys.every((each) => each.kind === 'literal' && each.value !== null);
  return areKnown ? [{ kind: 'in', type: filter.type, args: [key, ...keys] }] : [];
}

/** The keys, as columns that follow the table's own. */
function keysOf({ columns, derived = [] }: Arrangement): Expr[] {
  return derived.map(({ type }, place) => ({ kind: 'column', id: columns.length + place, type }));
}

/** The same filter, which reads each key that it would compute. */
function overKeys(filter: Expr, arrangement: Arrangement, { settings }: Environment): Expr {
  const { derived = [] } = arrangement;
  const keys = keysOf(arrangement);
  const withKeys = (expr: Expr): Expr =>
    keys[derived.findIndex(({ derivation }) => sameExpr(derivation, expr))] ??
    (expr.kind === 'let' ? expr : mapArguments(expr, withKeys));
  return withKeys(settings.timezone === OPTIONS_ZONE ? onClocks(filter) : filter);
}

/** True only if every row of the block passes, by its own columns or by its keys. */
export function coverWithKeys(
  filter: Expr,
  arrangement: Arrangement,
  environment: Environment,
): BlockTest {
  const { columns, derived = [] } = arrangement;
  if (derived.length === 0) return coverTest(filter, columns);
  return coverTest(or([filter, overKeys(filter, arrangement, environment)]), [
    ...columns,
    ...derived,
  ]);
}

/** A plan that runs again brings the same filters, and what is cached under them should be found. */
const restated = new WeakMap<readonly Expr[], Pick<SegmentScan, 'columns' | 'filters'>>();

export function overPartitions(
  scan: SegmentScan,
  arrangement: Arrangement,
  environment: Environment,
): SegmentScan {
  const { derived = [] } = arrangement;
  if (derived.length === 0 || scan.filters.length === 0) return scan;
  const known = restated.get(scan.filters);
  if (known) return { ...known, fields: scan.fields };
  const keys = keysOf(arrangement);
  const onKeys = scan.filters.flatMap((filter) => {
    const implied = derived.flatMap(({ derivation }, place) =>
      impliedBy(filter, derivation, nth(keys, place), environment),
    );
    return [overKeys(filter, arrangement, environment), ...implied];
  });
  const wider = { columns: [...scan.columns, ...derived], filters: [...scan.filters, ...onKeys] };
  restated.set(scan.filters, wider);
  return { ...wider, fields: scan.fields };
}
