/** Turns an expression into JavaScript over one row, where all of its parts have a body there. */
import { compareValues } from '../../../catalog/values/compare.ts';
import type { TextSettings, Value } from '../../../catalog/values/value.ts';
import type { Row } from '../../connector.ts';
import type { Environment } from '../../environment.ts';
import { nth, reference } from '../../plan/build.ts';
import type { CallExpr, Column, ColumnId, Expr, LiteralExpr } from '../../plan/nodes.ts';
import { mapArguments } from '../../plan/traverse.ts';
import { attributed, evaluatorOf, isVolatile, sessionCaller } from '../../sql/evaluate.ts';
import { isStrict } from '../../sql/fold.ts';
import { PARAMETER, parameterAt } from '../../sql/functions/parameters.ts';
import { definitionOf } from '../../sql/functions/registry.ts';
import { quotientEvaluator } from './quotients.ts';

export type Compiled = (row: Row, environment: Environment) => Value;

/** Where in the row each column is. */
export type Places = ReadonlyMap<ColumnId, number>;

export function placesOf(columns: readonly Pick<Column, 'id'>[]): Places {
  return new Map(columns.map(({ id }, place) => [id, place]));
}

export function computeAll(
  compiled: readonly Compiled[],
  row: Row,
  environment: Environment,
): Value[] {
  const values = new Array<Value>(compiled.length);
  for (let place = 0; place < values.length; place++)
    values[place] = compiled[place]!(row, environment);
  return values;
}

/** `AND` where `decisive` is false, and `OR` where it is true. */
function connective(args: readonly Compiled[], decisive: boolean): Compiled {
  return (row, environment) => {
    let result: boolean | null = !decisive;
    for (const arg of args) {
      const value = arg(row, environment);
      if (value === decisive) return decisive;
      if (value === null) result = null;
    }
    return result;
  };
}

function firstBranch(args: readonly Compiled[]): Compiled {
  return (row, environment) => {
    let place = 0;
    while (place + 1 < args.length && nth(args, place)(row, environment) !== true) place += 2;
    return nth(args, Math.min(place + 1, args.length - 1))(row, environment);
  };
}

function firstNotNull(args: readonly Compiled[]): Compiled {
  return (row, environment) => {
    for (const arg of args) {
      const value = arg(row, environment);
      if (value !== null) return value;
    }
    return null;
  };
}

function isListed({ type }: Expr, args: readonly Compiled[]): Compiled {
  return (row, environment) => {
    const [value = null, ...list] = computeAll(args, row, environment);
    if (value === null) return null;
    if (list.some((item) => item !== null && compareValues(type, value, item) === 0)) return true;
    return list.includes(null) ? null : false;
  };
}

function sessionBodyOf(expr: Expr) {
  const definition = expr.kind === 'call' ? definitionOf('scalar', expr.signature) : undefined;
  return definition?.inSession && definition;
}

/** Returns nothing if the kernel is needed, or a call that may have to wait. */
export function compile(expr: Expr, places: Places, settings: TextSettings): Compiled | undefined {
  if (expr.kind === 'literal') return () => expr.value;
  if (expr.kind === 'column') {
    const place = places.get(expr.id);
    return place === undefined ? undefined : (row) => row[place] ?? null;
  }
  if (expr.kind === 'call' && expr.signature === PARAMETER) {
    const place = (expr.args[0] as LiteralExpr).value as number;
    return (_, environment) => parameterAt(place, environment);
  }
  const args = compileAll(expr.args, places, settings);
  if (!args) return undefined;
  if (expr.kind === 'and' || expr.kind === 'or') return connective(args, expr.kind === 'or');
  if (expr.kind === 'case') return firstBranch(args);
  if (expr.kind === 'coalesce') return firstNotNull(args);
  if (expr.kind === 'in') return isListed(nth(expr.args, 0), args);
  const body = sessionBodyOf(expr);
  if (body && expr.kind === 'call') {
    if (body.volatile) return undefined;
    return (row, environment) =>
      sessionCaller(expr, environment)?.(computeAll(args, row, environment)) as Value;
  }
  const evaluate = attributed(expr, quotientEvaluator(expr)) ?? evaluatorOf(expr, settings);
  if (!evaluate) return undefined;
  const [first, second] = args;
  if (first && args.length === 1) return (row, environment) => evaluate([first(row, environment)]);
  if (first && second && args.length === 2)
    return (row, environment) => evaluate([first(row, environment), second(row, environment)]);
  return (row, environment) => evaluate(computeAll(args, row, environment));
}

export function compileAll(exprs: readonly Expr[], places: Places, settings: TextSettings) {
  const compiled = exprs.map((expr) => compile(expr, places, settings));
  return compiled.every((each) => each !== undefined) ? compiled : undefined;
}

/**
 * For expressions that are computed just once, and may call such as `nextval`. Those calls are made
 * first and in order, so none may stand in a `CASE` or the like, which might never reach it.
 */
export function compileOnce(exprs: readonly Expr[], settings: TextSettings) {
  const calls: CallExpr[] = [];
  const results: Column[] = [];
  const hoist = (written: Expr): Expr => {
    if (written.kind !== 'call' && !isStrict(written)) return written;
    const expr = mapArguments(written, hoist);
    if (expr.kind !== 'call' || !sessionBodyOf(expr)) return expr;
    results.push({ id: -calls.push(expr), name: '', type: expr.type });
    return reference(nth(results, results.length - 1));
  };
  const hoisted = exprs.some(isVolatile) ? exprs.map(hoist) : exprs;
  const places = placesOf(results);
  const outputs = compileAll(hoisted, places, settings);
  const inputs = calls.map(({ args }) => compileAll(args, places, settings));
  if (!outputs || !inputs.every((args) => args !== undefined)) return undefined;
  return async (environment: Environment): Promise<Value[]> => {
    const made: Value[] = [];
    for (const [place, call] of calls.entries()) {
      const args = computeAll(nth(inputs, place), made, environment);
      made.push((await sessionCaller(call, environment)?.(args)) ?? null);
    }
    return computeAll(outputs, made, environment);
  };
}
