/** Bounds an expression's values by those of its columns, in doubles that are rounded outward. */
import { isInteger, type SqlType } from '../../../catalog/types.ts';
import type { Value } from '../../../catalog/values/value.ts';
import { nth } from '../../../engine/plan/build.ts';
import { sameExpr } from '../../../engine/plan/equality.ts';
import type { CallExpr, Expr } from '../../../engine/plan/nodes.ts';
import { isNumber } from '../segment.ts';

/** Inclusive. NaN counts as `Infinity`, since it sorts after every number. */
export type Interval = readonly [low: number, high: number];

/** Also for what may fail, so that the rows are read and the error is raised. */
export const ANYTHING: Interval = [-Infinity, Infinity];

/** Given the interval of each field. The expression is NULL just where one of its fields is. */
export type Bounder = (fields: readonly Interval[]) => Interval;

/** Above any relative error of one operation. A quotient keeps 15 digits, and a `real` 6. */
const DOUBLE_ERROR = 1e-13;
const REAL_ERROR = 1e-5;

/** Above any error of rounding to zero, and of rounding an undeclared numeric before a product. */
const UNDERFLOW: Partial<Record<SqlType['kind'], number>> = {
  float4: 1e-37,
  float8: 1e-280,
  quotient: 1e-280,
};
const FACTOR_ERROR = 1e-12;

const GREATEST: Partial<Record<SqlType['kind'], number>> = {
  int2: 2 ** 15,
  int4: 2 ** 31,
  int8: 2 ** 63,
  float4: 3e38,
};

const errorOf = ({ kind }: SqlType) => (kind === 'float4' ? REAL_ERROR : DOUBLE_ERROR);
const magnitudeOf = ([low, high]: Interval) => Math.max(-low, high);

/** No rounding changes a sign, so neither does this. A sum of squares keeps its square root. */
function widened([low, high]: Interval, error: number, slack = 0): Interval {
  return [
    low < 0 ? low * (1 + error) - slack : Math.max(low * (1 - error) - slack, 0),
    high > 0 ? high * (1 + error) + slack : Math.min(high * (1 - error) + slack, 0),
  ];
}

/** A bound that is NULL is not known. */
export function intervalOf(type: SqlType, min: Value, max: Value): Interval {
  const unit = type.kind === 'numeric' ? 10 ** type.scale : 1;
  const double = (value: Value) => (Number.isNaN(value) ? Infinity : Number(value) / unit);
  const bounds: Interval = [
    min === null ? -Infinity : double(min),
    max === null ? Infinity : double(max),
  ];
  return widened(bounds, errorOf(type), UNDERFLOW[type.kind]);
}

type Operation = (a: Interval, b: Interval) => Interval;

const absolute = ([low, high]: Interval): Interval => [
  Math.max(low, -high, 0),
  Math.max(-low, high),
];

const corners = (a: number, b: number, c: number, d: number): Interval => [
  Math.min(a, b, c, d),
  Math.max(a, b, c, d),
];

const product: Operation = ([a, b], [c, d]) => corners(a * c, a * d, b * c, b * d);

/** By name and number of arguments. A bound comes out NaN where the operation may fail. */
const OPERATIONS: Readonly<Partial<Record<string, Operation>>> = {
  '+2': (a, b) => [a[0] + b[0], a[1] + b[1]],
  '-2': (a, b) => [a[0] - b[1], a[1] - b[0]],
  '-1': ([low, high]) => [-high, -low],
  '/2': ([a, b], [c, d]) => (c > 0 || d < 0 ? corners(a / c, a / d, b / c, b / d) : ANYTHING),
  abs1: absolute,
  sqrt1: ([low, high]) => [Math.sqrt(low), Math.sqrt(high)],
};

function powerTo(exponent: Expr): Operation | undefined {
  const power = exponent.kind === 'literal' ? exponent.value : undefined;
  if (typeof power !== 'number' || !(power > 0 && power <= 64)) return undefined;
  return (base) => {
    const [low, high] = power % 2 === 0 ? absolute(base) : base;
    return [low ** power, high ** power];
  };
}

function productOf({ args, type }: CallExpr): Operation {
  const isSquare = sameExpr(nth(args, 0), nth(args, 1));
  const slack = type.kind === 'numeric' ? FACTOR_ERROR : 0;
  const factor = (value: Interval) => widened(isSquare ? absolute(value) : value, 0, slack);
  return (a, b) => product(factor(a), factor(b));
}

function operationOf(call: CallExpr): Operation | undefined {
  const [name] = call.signature.split('(');
  if (name === '^' || name === 'power' || name === 'pow') return powerTo(nth(call.args, 1));
  if (name === '*') return productOf(call);
  const operation = OPERATIONS[`${name}${call.args.length}`];
  if (!operation || call.type.kind !== 'quotient' || (name !== '+' && name !== '-'))
    return operation;
  // A sum of quotients is rounded to the digits of its larger term.
  return (a, b) =>
    widened(operation(a, b), 0, DOUBLE_ERROR * Math.max(magnitudeOf(a), magnitudeOf(b)));
}

/** How far the result may be from the exact one, beside its relative error. */
function slackOf({ type, ...expr }: Expr & { args: readonly Expr[] }): number {
  const isCut =
    expr.kind === 'call' ? expr.signature.startsWith('/') : !isInteger(nth(expr.args, 0).type);
  return UNDERFLOW[type.kind] ?? (isCut ? 10 ** (type.kind === 'numeric' ? -type.scale : 0) : 0);
}

/** Nothing, unless the expression is arithmetic on numbers, or a bare date or time. */
export function bounderOf(expr: Expr): Bounder | undefined {
  const { type } = expr;
  if (expr.kind === 'column' && (isNumber(type) || /^(date|time)/.test(type.kind)))
    return (fields) => fields[expr.id]!;
  if (!isNumber(type)) return undefined;
  if (expr.kind === 'literal') {
    const interval = intervalOf(type, expr.value, expr.value);
    return expr.value === null ? undefined : () => interval;
  }
  if (expr.kind !== 'call' && expr.kind !== 'cast') return undefined;
  if (!expr.args.every((arg) => isNumber(arg.type))) return undefined;
  const operation = expr.kind === 'call' ? operationOf(expr) : (value: Interval) => value;
  const bounders = operation ? expr.args.map(bounderOf) : [];
  const [left, right] = bounders;
  if (!operation || !left || bounders.includes(undefined)) return undefined;
  const error = Math.max(errorOf(type), errorOf(nth(expr.args, 0).type));
  const slack = slackOf(expr);
  const greatest =
    type.kind === 'numeric' ? 10 ** (type.precision - type.scale) : (GREATEST[type.kind] ?? 1e290);
  return (fields) => {
    const a = left(fields);
    const b = right?.(fields) ?? a;
    if (magnitudeOf(a) === Infinity || magnitudeOf(b) === Infinity) return ANYTHING;
    const result = widened(operation(a, b), error, slack);
    return magnitudeOf(result) < greatest ? result : ANYTHING;
  };
}
