/** Binds GoogleSQL's operators and casts, which must see their operands before those have types. */
import type { FuncCall } from 'libpg-query';
import { type ErrorNotes, SqlError, unsupported } from '../../../../catalog/errors.ts';
import {
  FLOAT8,
  INT4,
  INT8,
  isFloat,
  isInteger,
  NUMERIC,
  type SqlType,
  TEXT,
  TIMESTAMP,
} from '../../../../catalog/types.ts';
import { isNull, literal, nth } from '../../../plan/build.ts';
import type { Expr } from '../../../plan/nodes.ts';
import { castDiffers, convert } from '../../functions/googlesql/casts.ts';
import { shifted } from '../../functions/googlesql/dates.ts';
import { googleName, unnamedField } from '../../functions/googlesql/naming.ts';
import { at } from '../../parse.ts';
import { call, functionName } from '../calls.ts';
import { bindComparison, computedOnce } from '../comparisons.ts';
import { bindDecoding } from '../decoding.ts';
import { fieldsOf, recordFrom, rowOf } from '../records.ts';
import type { Scope } from '../scope.ts';
import { bindNew } from './new.ts';

interface Site {
  readonly scope: Scope;
  readonly where: ErrorNotes;
  call(name: string, ...args: Expr[]): Expr;
  cast(expr: Expr, type: SqlType): Expr;
}

type Form = (site: Site, ...args: Expr[]) => Expr;

function isDecimal({ type }: Expr): boolean {
  return type.kind === 'numeric' || type.kind === 'quotient';
}

/** A constant such as 1.1 as it was written, before it became a float. */
function digitsOf(value: Expr): Expr | undefined {
  const source = value.kind === 'cast' && isFloat(value.type) ? nth(value.args, 0) : undefined;
  return source?.kind === 'literal' ? source : undefined;
}

/** The type that an operand computes in. Beside a `NUMERIC`, a constant such as 1.1 is one too. */
function promoted(site: Site, operand: Expr, other: Expr): Expr {
  const digits = digitsOf(operand);
  if (digits && isDecimal(other)) return digits;
  if (operand.type.kind === 'unknown' && other.type.kind === 'unknown')
    return site.cast(operand, INT8);
  if (!isInteger(operand.type)) return isFloat(operand.type) ? site.cast(operand, FLOAT8) : operand;
  return isDecimal(other) ? operand : site.cast(operand, other.type.kind === 'date' ? INT4 : INT8);
}

/** `NUMERIC` has nine decimals. */
function rounded(site: Site, result: Expr): Expr {
  const { type } = result;
  const isLonger =
    type.kind === 'quotient' || (type.kind === 'numeric' && type.scale > NUMERIC.scale);
  return isLonger ? site.cast(result, NUMERIC) : result;
}

function arithmetic(symbol: string): Form {
  return (site, left, right) => {
    const [a, b] = [promoted(site, left, right), promoted(site, right, left)];
    if (b.type.kind === 'interval' && a.type.kind === 'timestamptz')
      return shifted(site, symbol, a, b);
    if (a.type.kind === 'interval' && b.type.kind === 'timestamptz' && symbol === '+')
      return shifted(site, symbol, b, a);
    // Between instants there are hours, and no days.
    if ((a.type.kind === 'timestamptz' || b.type.kind === 'timestamptz') && symbol === '-') {
      const micros = [a, b].map((moment) => site.call(googleName('unix_micros'), moment));
      return site.call(googleName('microseconds'), site.call('-', ...micros));
    }
    if (a.type.kind === 'date' && b.type.kind === 'date' && symbol === '-') {
      return site.call('-', site.cast(a, TIMESTAMP), site.cast(b, TIMESTAMP));
    }
    return rounded(site, site.call(symbol, a, b));
  };
}

const divide: Form = (site, left, right) => {
  const isWhole = ({ type }: Expr) => isInteger(type) || type.kind === 'unknown';
  if (!isWhole(left) || !isWhole(right)) return arithmetic('/')(site, left, right);
  return site.call('/', site.cast(left, FLOAT8), site.cast(right, FLOAT8));
};

function unless(condition: Expr, value: Expr): Expr {
  return { kind: 'case', type: value.type, args: [condition, literal(value.type, null), value] };
}

function cast(site: Site, value: Expr, to: SqlType, isSafe = false): Expr {
  const { scope, where } = site;
  const { coercer, environment } = scope.binder;
  if (to.kind === 'text' && to.length) throw unsupported('a cast to STRING with a length');
  if (value.kind === 'literal' && value.type.kind === 'unknown') {
    if (value.value === null || to.kind === 'array') return coercer.cast(value, to, true);
    if (!isSafe) return literal(to, convert(value.value, TEXT, to, environment.settings));
  }
  const operand = (to.kind === 'numeric' && digitsOf(value)) || coercer.settle(value);
  const from = operand.type;
  if (from.kind === 'record' && to.kind === 'record' && from.fields.length === to.fields.length) {
    return computedOnce(operand, scope, (row) => {
      const typed = (field: Expr, place: number) =>
        cast(site, field, nth(to.fields, place).type, isSafe);
      return unless(isNull(row), recordFrom(to, fieldsOf(row).map(typed)));
    });
  }
  if (to.kind === 'text' && (from.kind === 'record' || from.kind === 'array'))
    throw unsupported('a cast of a STRUCT, an ARRAY or a message to STRING');
  const decoded = bindDecoding(operand, to, scope.binder, isSafe);
  if (decoded) return decoded;
  const differs = castDiffers(from, to);
  // This also refuses a cast that does not exist, even a safe one.
  const plain = differs ? undefined : coercer.castExplicitly(operand, { ...to }, where);
  if (plain && !isSafe) return plain;
  const name = googleName(isSafe ? 'convert_safely' : 'convert');
  return site.call(name, operand, literal(to, null));
}

/** NULL if any part is. */
const concat: Form = (site, first, ...rest) => {
  const parts = [first, ...rest];
  if (parts.some(({ type }) => type.kind === 'array')) {
    return parts.reduce((a, b) => site.call(googleName('concat_arrays'), a, b));
  }
  const areBytes = parts.some(({ type }) => type.kind === 'bytea');
  const join = (some: readonly Expr[]): Expr => {
    const half = some.length >> 1;
    if (half > 0) return site.call('||', join(some.slice(0, half)), join(some.slice(half)));
    const part = nth(some, 0);
    return areBytes || part.type.kind === 'text' ? part : cast(site, part, TEXT);
  };
  return join(parts);
};

/** The arguments are each field's name, and then its value. */
const struct: Form = (_, ...args) => {
  if (args.length === 0 || args.length % 2 === 1) throw unsupported('a STRUCT with no fields');
  const fields = args.flatMap((name, place) => {
    if (place % 2 === 1) return [];
    const given = name.kind === 'literal' && String(name.value);
    return { name: given || unnamedField(place / 2), expr: nth(args, place + 1) };
  });
  return rowOf(fields);
};

const FORMS = new Map(
  Object.entries<Form>({
    add: arithmetic('+'),
    subtract: arithmetic('-'),
    multiply: arithmetic('*'),
    divide,
    safe_divide(site, dividend, divisor) {
      const { scope, where } = site;
      const typed = divisor.type.kind === 'unknown' ? site.cast(divisor, FLOAT8) : divisor;
      const nonzero = computedOnce(promoted(site, typed, dividend), scope, (value) =>
        unless(bindComparison('=', [value, literal(INT4, 0)], scope, where), value),
      );
      return divide(site, dividend, nonzero);
    },
    negate: (site, value) => site.call('-', promoted(site, value, value)),
    plus: (site, value) => site.call('+', promoted(site, value, value)),
    float_constant: (_, digits) => digits,
    concat,
    struct,
    new: ({ scope }, sample, ...args) => bindNew(sample.type, args, scope.binder),
    is_null: ({ scope }, value) => isNull(scope.binder.coercer.settle(value)),
    cast: (site, value, sample) => cast(site, value, sample.type),
    safe_cast: (site, value, sample) => cast(site, value, sample.type, true),
  }).map(([name, form]) => [googleName(name), form]),
);

/** Nothing, if the call is no such form. */
export function bindForm(written: FuncCall, scope: Scope): Expr | undefined {
  const form = FORMS.get(functionName(written));
  const { args = [] } = written;
  if (!form || args.length < form.length - 1) return undefined;
  const where = at(written);
  const site: Site = {
    scope,
    where,
    call: (name, ...operands) => call(name, operands, scope, where),
    cast: (expr, type) => scope.binder.coercer.cast(expr, type),
  };
  try {
    return form(site, ...args.map((arg) => scope.binder.expr(arg, scope)));
  } catch (error) {
    throw error instanceof SqlError ? error.located(where) : error;
  }
}
