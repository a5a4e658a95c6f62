/** Restates a scan's filters over the partition keys too, whose zone maps then prune it. */
import type { Environment } from '../../engine/environment.ts';
import { literal, nth } from '../../engine/plan/build.ts';
import { sameExpr } from '../../engine/plan/equality.ts';
import type { Expr } from '../../engine/plan/nodes.ts';
import { fieldRanges } from '../../engine/plan/ranges.ts';
import { onClocks } from '../../engine/plan/rules/skip-time-zone.ts';
import { mapArguments, referencesOf, substitute } from '../../engine/plan/traverse.ts';
import { fold } from '../../engine/sql/fold.ts';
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

/** A plan that runs again brings the same filters, and what is cached under them should be found. */
const restated = new WeakMap<readonly Expr[], Pick<SegmentScan, 'columns' | 'filters'>>();

export function overPartitions(
  scan: SegmentScan,
  { derived = [] }: Arrangement,
  environment: Environment,
): SegmentScan {
  if (derived.length === 0 || scan.filters.length === 0) return scan;
  const known = restated.get(scan.filters);
  if (known) return { ...known, fields: scan.fields };
  const keys = derived.map(({ type }, place): Expr => ({
    kind: 'column',
    id: scan.columns.length + place,
    type,
  }));
  const withKeys = (expr: Expr): Expr =>
    keys[derived.findIndex(({ derivation }) => sameExpr(derivation, expr))] ??
    (expr.kind === 'let' ? expr : mapArguments(expr, withKeys));
  const onKeys = scan.filters.flatMap((filter) => {
    const written = environment.settings.timezone === OPTIONS_ZONE ? onClocks(filter) : filter;
    const implied = derived.flatMap(({ derivation }, place) =>
      impliedBy(filter, derivation, nth(keys, place), environment),
    );
    return [withKeys(written), ...implied];
  });
  const wider = { columns: [...scan.columns, ...derived], filters: [...scan.filters, ...onKeys] };
  restated.set(scan.filters, wider);
  return { ...wider, fields: scan.fields };
}
