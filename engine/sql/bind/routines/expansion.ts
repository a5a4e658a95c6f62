/** Puts the body of a function in SQL where it is called, as an expression or as rows. */
import { UUID } from '../../../../catalog/types.ts';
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
import type { Assignment, ColumnId, Expr, Plan } from '../../../plan/nodes.ts';
import { definitionsOf } from '../../../plan/rules/merge-projections.ts';
import {
  argumentsOf,
  hasSubquery,
  mapArguments,
  mapChildren,
  mapExpressions,
  referencesOf,
  someExpr,
  substitute,
  substituteIn,
  update,
} from '../../../plan/traverse.ts';
import { isStrict } from '../../fold.ts';
import { definitionOf } from '../../functions/registry.ts';
import { isRepeatable } from '../comparisons.ts';
import type { Binder } from '../scope.ts';
import { arrayOfRows, scalar } from '../subqueries.ts';
import { bindBody, type Body } from './bodies.ts';
import type { Instance } from './instances.ts';

/** `WITH` stays on top, so that an order lasts to what is put above it. */
function underCommonTables(plan: Plan, above: (rows: Plan) => Plan): Plan {
  if (plan.kind !== 'with') return above(plan);
  return { ...plan, input: underCommonTables(plan.input, above) };
}

function isNullWith(expr: Expr, input: Expr): boolean {
  if (expr.kind === 'column' && input.kind === 'column') return expr.id === input.id;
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

/**
 * A subquery is run once for each distinct value of what it takes from around it. So its volatile
 * calls are made to take a value that differs for every call of the function.
 */
function perCall(result: Expr, { ids }: Binder): [Expr, Assignment] {
  const mark = ids.assign('call', {
    kind: 'call',
    signature: 'gen_random_uuid()',
    type: UUID,
    args: [],
  });
  const isCalled = not(isNull(reference(mark.column)));
  const tie = (part: Expr): Expr => {
    const expr = mapArguments(part, tie);
    if (expr.kind !== 'call') return expr;
    const { volatile, returnsSet } = definitionOf('scalar', expr.signature);
    if (!volatile || returnsSet) return expr;
    return { kind: 'case', type: expr.type, args: [isCalled, expr, literal(expr.type, null)] };
  };
  const inPlan = (node: Plan): Plan => mapExpressions(mapChildren(node, inPlan), tie);
  const inExpr = (part: Expr): Expr => {
    const expr = mapArguments(part, inExpr);
    return expr.kind === 'subquery' ? update(expr, { plan: inPlan(expr.plan) }) : expr;
  };
  return [inExpr(result), mark];
}

function asCall(result: Expr, body: Body, { routine }: Instance, binder: Binder): Expr {
  const [tied, mark] = routine.volatility === 'volatile' ? perCall(result, binder) : [result];
  const bindings = mark ? [...body.bindings, mark] : body.bindings;
  return withArguments(routine.strict ? strictly(tied, body.inputs) : tied, bindings);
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
  const rows = substituteIn(
    underCommonTables(plan, (input) => filter(input, [and(present)])),
    definitionsOf(inlined),
  );
  const computed = bindings.filter((binding) => !inlined.includes(binding));
  if (computed.length === 0) return { plan: rows, value };
  const left = project(ONE_ROW, computed);
  return { plan: { kind: 'join', type: 'inner', left, right: rows, condition: TRUE }, value };
}
