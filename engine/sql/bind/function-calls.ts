/** Binds a call as written: its arguments, and the clauses of aggregates and window functions. */
import type { FuncCall } from 'libpg-query';
import { sqlError, unsupported } from '../../../catalog/errors.ts';
import { builtinNamed } from '../../../catalog/type-oids.ts';
import { UNKNOWN } from '../../../catalog/types.ts';
import type { Value } from '../../../catalog/values/value.ts';
import { literal, nth } from '../../plan/build.ts';
import type { Expr, Window } from '../../plan/nodes.ts';
import { sameExpr } from '../../plan/equality.ts';
import { referencesOf } from '../../plan/traverse.ts';
import { fold } from '../fold.ts';
import { elementType } from '../functions/arrays.ts';
import { definitionOf, overloadsOf } from '../functions/registry.ts';
import { signatureOf } from '../functions/user/description.ts';
import { at, refuse, required } from '../parse.ts';
import { applyAt, call, type Callee, functionName, isAggregate, refuseInside } from './calls.ts';
import { bindSortKeys } from './ordering.ts';
import { bestOverloads, fitArguments } from './overloads.ts';
import { describeAggregate, finish } from './routines/aggregates.ts';
import { applyRoutine } from './routines/calls.ts';
import type { Argument } from './routines/choice.ts';
import type { Instance } from './routines/instances.ts';
import { resolveCall } from './routines/resolution.ts';
import { forClause, type Scope } from './scope.ts';
import { bindWindow } from './windows.ts';

/** The elements of the array after `VARIADIC`. */
function spread(array: Expr, written: FuncCall, scope: Scope): readonly Expr[] {
  if (array.kind === 'call' && array.signature.startsWith(':array(')) return array.args;
  const folded = fold(array, scope.binder.environment);
  if (folded.kind !== 'literal' || folded.type.kind !== 'array' || folded.value === null) {
    throw unsupported('VARIADIC with an array whose length is not known', at(written));
  }
  return (folded.value as Value[]).map((value) => literal(elementType(folded), value));
}

/** The arguments in the order of the function's parameters, with defaults for those left out. */
function arrange(
  name: string,
  given: readonly Argument[],
  written: FuncCall,
  scope: Scope,
): readonly Expr[] {
  const positional = given.flatMap((arg) => (arg.name === undefined ? arg.expr : []));
  const named = new Map(
    given.flatMap((arg) => (arg.name === undefined ? [] : [[arg.name, arg.expr]])),
  );
  if (written.func_variadic) positional.push(...spread(required(positional.pop()), written, scope));
  const overloads = overloadsOf(name);
  if (
    named.size === 0 &&
    overloads.some(({ parameters }) => parameters.length === positional.length)
  )
    return positional;
  const fitting = overloads.flatMap((overload) => {
    if (overload.kind !== 'scalar' || overload.parameters.length < positional.length) return [];
    const { names = [], defaults = [] } = overload;
    if (![...named.keys()].every((each) => names.indexOf(each) >= positional.length)) return [];
    const args = overload.parameters.map((_, place) => {
      const fallback = defaults[place];
      return (
        positional[place] ??
        named.get(names[place] ?? '') ??
        (fallback === undefined ? undefined : literal(UNKNOWN, fallback))
      );
    });
    return args.every((arg) => arg !== undefined) ? [{ overload, args }] : [];
  });
  if (fitting.length > 0) {
    // Untyped arguments get their types here, or an overload with other names could take them.
    const { args } = nth(fitting, 0);
    const { coercer } = scope.binder;
    const candidates = fitting.map(({ overload }) => overload);
    const [best, rival] = named.size > 0 ? bestOverloads(candidates, args, coercer) : [];
    return best && !rival ? fitArguments(best, args, coercer) : args;
  }
  if (named.size === 0 || overloads.length === 0) return positional;
  const list = [...named.keys()].join(', ');
  throw sqlError(
    'undefinedFunction',
    `function ${name} takes no such named arguments: ${list}`,
    at(written),
  );
}

function bindAggregateCall(
  callee: Callee,
  direct: readonly Expr[],
  written: FuncCall,
  scope: Scope,
): Expr {
  const { binder } = scope;
  const where = at(written);
  const name = typeof callee === 'string' ? callee : callee.name;
  const overloads = typeof callee === 'string' ? overloadsOf(callee) : [callee];
  const needsGroup = overloads.some((each) => each.kind === 'macro' && each.withinGroup);
  if (needsGroup !== Boolean(written.agg_within_group)) {
    const message = needsGroup
      ? `WITHIN GROUP is required for ordered-set aggregate ${name}`
      : `${name} is not an ordered-set aggregate, so it cannot have WITHIN GROUP`;
    if (/rank|cume_dist/.test(name)) throw unsupported(`${name} WITHIN GROUP`, where);
    throw sqlError('wrongObjectType', message, where);
  }
  if (direct.length === 0 && !written.agg_star && name === 'count') {
    throw sqlError('wrongObjectType', 'count(*) must be used to count rows', where);
  }
  if (written.over) {
    refuseInside('window', new Set(direct.flatMap((arg) => [...referencesOf(arg)])), {
      scope,
      where,
    });
    refuse(
      {
        'DISTINCT in a window function': written.agg_distinct,
        'ORDER BY in a window function': written.agg_order,
      },
      written,
    );
  }
  const order = written.agg_order && bindSortKeys(written.agg_order, undefined, scope);
  const isListed = ({ expr }: { expr: Expr }) => direct.some((arg) => sameExpr(arg, expr));
  if (written.agg_distinct && order && !order.every(isListed)) {
    const message =
      'in an aggregate with DISTINCT, ORDER BY expressions must appear in argument list';
    throw sqlError('invalidColumnReference', message, where);
  }
  // Over a window, the filter sees the rows after grouping, and so may use aggregates.
  const filterScope = {
    ...forClause(scope, 'FILTER'),
    aggregates: written.over && scope.aggregates,
  };
  const filter =
    written.agg_filter &&
    binder.coercer.toBoolean(binder.expr(written.agg_filter, filterScope), 'FILTER');
  const args = needsGroup ? [...direct, ...required(order).map(({ expr }) => expr)] : direct;
  const { over } = written;
  let window: Window | undefined;
  const modifiers = { distinct: written.agg_distinct ?? false, filter, order };
  return applyAt(callee, args, {
    scope,
    where,
    modifiers,
    over: over && (() => (window ??= bindWindow(over, scope))),
  });
}

export function refuseAggregateClauses(written: FuncCall): void {
  const { agg_distinct, agg_star, agg_filter, agg_order, over } = written;
  if (!(agg_distinct || agg_star || agg_filter || agg_order || over)) return;
  const message = `${functionName(written)} is not an aggregate or window function`;
  throw sqlError('wrongObjectType', message, at(written));
}

function bindRoutineCall(instance: Instance, written: FuncCall, scope: Scope): Expr {
  const { aggregate } = instance.routine;
  if (!aggregate) {
    refuseAggregateClauses(written);
    return applyRoutine(instance, scope, at(written));
  }
  const signature = signatureOf(describeAggregate(instance, aggregate, scope));
  const args = instance.args.map(({ expr }) => expr);
  const state = bindAggregateCall(definitionOf('aggregate', signature), args, written, scope);
  return finish(aggregate, state, scope);
}

export function bindFunctionCall(
  written: FuncCall,
  scope: Scope,
  resolution = resolveCall(written, scope),
): Expr {
  const name = functionName(written);
  const where = at(written);
  const { args: given, instance } = resolution;
  if (instance) return bindRoutineCall(instance, written, scope);
  const args = arrange(name, given, written, scope);
  const overloads = overloadsOf(name);
  if (overloads.some(isAggregate)) return bindAggregateCall(name, args, written, scope);
  if (overloads.length > 0) refuseAggregateClauses(written);
  // A type's name is a cast, as in `date(at)`.
  const type = overloads.length === 0 && args.length === 1 ? builtinNamed(name)?.type : undefined;
  return type
    ? scope.binder.coercer.castExplicitly(nth(args, 0), type, where)
    : call(name, args, scope, where);
}
