/** Puts the body of a function in SQL where it is called, as an expression or as rows. */
import {
  and,
  filter,
  isLiteral,
  isNull,
  isOneRow,
  literal,
  not,
  ONE_ROW,
  or,
  project,
  reference,
  TRUE,
} from '../../../plan/build.ts';
import { maxRows } from '../../../plan/cardinality.ts';
import { sameExpr } from '../../../plan/equality.ts';
import type { Assignment, ColumnId, Expr, Plan } from '../../../plan/nodes.ts';
import { definitionsOf } from '../../../plan/rules/merge-projections.ts';
import {
  argumentsOf,
  hasSubquery,
  referencesOf,
  someExpr,
  substitute,
  substituteIn,
} from '../../../plan/traverse.ts';
import { isStrict } from '../../fold.ts';
import { isRepeatable } from '../comparisons.ts';
import type { Binder } from '../scope.ts';
import { arrayOfRows, scalar } from '../subqueries.ts';
import { bindBody, type Body } from './bodies.ts';
import type { Instance } from './instances.ts';
import { newMark, withRowsGuarded, withSubqueriesGuarded, withSubqueriesTied } from './per-call.ts';

/** `WITH` stays on top, so that an order lasts to what is put above it. */
function underCommonTables(plan: Plan, above: (rows: Plan) => Plan): Plan {
  if (plan.kind !== 'with') return above(plan);
  return { ...plan, input: underCommonTables(plan.input, above) };
}

function isNullWith(expr: Expr, input: Expr): boolean {
  if (sameExpr(expr, input)) return true;
  return isStrict(expr) && argumentsOf(expr).some((each) => isNullWith(each, input));
}

function mayBeNull(input: Expr): boolean {
  return input.kind !== 'literal' || input.value === null;
}

/** A body that passes a NULL on by itself stays as it is, where the optimizer can read it. */
function strictly(result: Expr, inputs: readonly Expr[]): Expr {
  const { type } = result;
  if (inputs.some((input) => isLiteral(input, null))) return literal(type, null);
  const tests = inputs.filter((input) => mayBeNull(input) && !isNullWith(result, input));
  if (tests.length === 0) return result;
  return { kind: 'case', type, args: [or(tests.map(isNull)), literal(type, null), result] };
}

function usesOf(expr: Expr, id: ColumnId): number {
  if (expr.kind === 'column') return Number(expr.id === id);
  return argumentsOf(expr).reduce((sum, each) => sum + usesOf(each, id), 0);
}

/** Each argument is computed once, wherever that could be told from computing it at each use. */
function withArguments(result: Expr, bindings: readonly Assignment[]): Expr {
  const isFlat = !someExpr(result, ({ kind }) => kind === 'let' || kind === 'subquery');
  const used = referencesOf(result);
  const inlined = bindings.filter(({ column, expr }) =>
    isRepeatable(expr) ? !hasSubquery(result) : isFlat && usesOf(result, column.id) === 1,
  );
  return bindings
    .filter((binding) => used.has(binding.column.id) && !inlined.includes(binding))
    .reduceRight<Expr>(
      (body, { column, expr }) => ({
        kind: 'let',
        id: column.id,
        type: body.type,
        args: [expr, body],
      }),
      substitute(result, definitionsOf(inlined)),
    );
}

function asCall(result: Expr, body: Body, { routine }: Instance, { ids }: Binder): Expr {
  const mark = newMark(ids);
  const tied = routine.volatility === 'volatile' ? withSubqueriesTied(result, mark) : result;
  // Like the mark, this is made NULL by `hoist-bindings` at the rows that do not reach it.
  const reached = ids.assign('reached', TRUE);
  const guarded = withSubqueriesGuarded(tied, reference(reached.column), body.bindings);
  const called = withArguments(guarded, [mark, reached]);
  return withArguments(routine.strict ? strictly(called, body.inputs) : called, body.bindings);
}

/** The value at the body's first row, or NULL if it has none. */
export function expandScalar(instance: Instance, binder: Binder): Expr {
  const body = bindBody(instance, binder);
  const { plan, value } = body;
  if (plan.kind === 'project' && isOneRow(plan.input))
    return asCall(substitute(value, definitionsOf(plan.assignments)), body, instance, binder);
  const first = underCommonTables(plan, (input) =>
    project(maxRows(input) > 1 ? { kind: 'limit', input, count: 1, offset: 0 } : input, [
      binder.ids.assign(instance.routine.name, value),
    ]),
  );
  return asCall(scalar(first), body, instance, binder);
}

/** A set, as an array of what `wrap` makes of each row. */
export function expandAsArray(instance: Instance, binder: Binder, wrap: (row: Expr) => Expr): Expr {
  const body = bindBody(instance, binder);
  const rows = project(body.plan, [binder.ids.assign('row', wrap(body.value))]);
  return asCall(arrayOfRows(rows, binder), body, instance, binder);
}

/** A set in `FROM`, into which filters can move. */
export function expandRows(instance: Instance, binder: Binder): Pick<Body, 'plan' | 'value'> {
  const { plan, value, bindings, inputs } = bindBody(instance, binder);
  const present = instance.routine.strict
    ? inputs.filter(mayBeNull).map((each) => not(isNull(each)))
    : [];
  const inlined = bindings.filter(({ expr }) => isRepeatable(expr));
  const guarded = present.length > 0 ? withRowsGuarded(plan, and(present), bindings) : plan;
  const rows = substituteIn(
    underCommonTables(guarded, (input) => filter(input, [and(present)])),
    definitionsOf(inlined),
  );
  const computed = bindings.filter((binding) => !inlined.includes(binding));
  if (computed.length === 0) return { plan: rows, value };
  const left = project(ONE_ROW, computed);
  return { plan: { kind: 'join', type: 'inner', left, right: rows, condition: TRUE }, value };
}
