/** Computes expressions in JavaScript: to fold constants, and for what the kernel cannot do. */
import { SqlError } from '../../catalog/errors.ts';
import { compareValues } from '../../catalog/values/compare.ts';
import type { TextSettings, Value } from '../../catalog/values/value.ts';
import type { Environment } from '../environment.ts';
import { nth } from '../plan/build.ts';
import type { CallExpr, CastExpr, CompareExpr, Comparison, Expr } from '../plan/nodes.ts';
import { someExpr } from '../plan/traverse.ts';
import { castValue } from './casts.ts';
import type { CallSite } from './functions/definition.ts';
import { definitionOf } from './functions/registry.ts';

/** Computes one operation from the values of its arguments. */
export type Evaluator = (args: readonly Value[]) => Value;

const HOLDS: Readonly<Record<Comparison, (order: number) => boolean>> = {
  '=': (order) => order === 0,
  '<>': (order) => order !== 0,
  '<': (order) => order < 0,
  '<=': (order) => order <= 0,
  '>': (order) => order > 0,
  '>=': (order) => order >= 0,
  distinct: (order) => order !== 0,
  notDistinct: (order) => order === 0,
};

function comparer({ operator, args }: CompareExpr): Evaluator {
  const { type } = nth(args, 0);
  const seesNull = operator === 'distinct' || operator === 'notDistinct';
  return ([a = null, b = null]) => {
    if (a !== null && b !== null) return HOLDS[operator](compareValues(type, a, b));
    return seesNull ? HOLDS[operator](a === b ? 0 : 1) : null;
  };
}

function caster({ args, type, explicit }: CastExpr, settings: TextSettings): Evaluator {
  const cast = { from: nth(args, 0).type, to: type, explicit };
  return ([value = null]) => castValue(value, cast, settings);
}

function siteOf({ args, type, wanted }: CallExpr, settings: TextSettings): CallSite {
  return { argumentTypes: args.map((arg) => arg.type), type, settings, wanted };
}

function caller(call: CallExpr, settings: TextSettings): Evaluator | undefined {
  const { evaluate, acceptsNull } = definitionOf('scalar', call.signature);
  if (!evaluate) return undefined;
  const site = siteOf(call, settings);
  return (args) => (!acceptsNull && args.includes(null) ? null : evaluate(args as never, site));
}

/** For a function that only the coordinator can compute. Only a volatile one may make us wait. */
export function sessionCaller(call: CallExpr, environment: Environment) {
  const { inSession, acceptsNull } = definitionOf('scalar', call.signature);
  if (!inSession) return undefined;
  environment.onUnrepeatable?.();
  const site = siteOf(call, environment.settings);
  return (args: readonly Value[]): Value | Promise<Value> =>
    !acceptsNull && args.includes(null) ? null : inSession(args as never, environment, site);
}

/** Has the errors of an operation from a user's function say so. */
export function attributed(expr: Expr, evaluate: Evaluator | undefined): Evaluator | undefined {
  const place = 'writtenIn' in expr ? expr.writtenIn : undefined;
  if (!place || !evaluate) return evaluate;
  return (args) => {
    try {
      return evaluate(args);
    } catch (error) {
      throw error instanceof SqlError ? error.within(place) : error;
    }
  };
}

/** Returns nothing for an operation that only the kernel can compute. */
export function evaluatorOf(expr: Expr, settings: TextSettings): Evaluator | undefined {
  switch (expr.kind) {
    case 'call':
      return attributed(expr, caller(expr, settings));
    case 'cast':
      return attributed(expr, caster(expr, settings));
    case 'compare':
      return comparer(expr);
    case 'in': {
      const { type } = nth(expr.args, 0);
      return ([value = null, ...list]) => {
        if (value === null) return null;
        if (list.some((item) => item !== null && compareValues(type, value, item) === 0))
          return true;
        return list.includes(null) ? null : false;
      };
    }
    case 'not':
      return ([value]) => (value === null ? null : !value);
    case 'isNull':
      return ([value]) => value === null;
    case 'coalesce':
      return (values) => values.find((value) => value !== null) ?? null;
    default:
      return undefined;
  }
}

export function isVolatile(expr: Expr): boolean {
  return someExpr(
    expr,
    (part) => part.kind === 'call' && definitionOf('scalar', part.signature).volatile === true,
  );
}
