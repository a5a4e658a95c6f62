/** Brings expressions to the types their places need. */
import { type ErrorNotes, SqlError, sqlError } from '../../../catalog/errors.ts';
import {
  arrayOf,
  BOOL,
  compositeOf,
  isFloat,
  isInteger,
  NUMERIC,
  QUOTIENT,
  recordOf,
  type RecordType,
  referenceName,
  secondDigits,
  sameType,
  type SqlType,
  TEXT,
  type TypeKind,
  typeName,
  withNames,
} from '../../../catalog/types.ts';
import type { TextSettings } from '../../../catalog/values/value.ts';
import { literal, nth } from '../../plan/build.ts';
import type { Expr } from '../../plan/nodes.ts';
import { castContext, type CastContext, castValue, rungsBetween } from '../casts.ts';
import { returnType } from '../functions/definition.ts';
import { definitionOf } from '../functions/registry.ts';
import { asNumeric, widerOf } from '../functions/numeric-types.ts';
import { decimalLiteral } from './literals.ts';
import { fieldsOf, isRowConstructor, recordFrom } from './records.ts';

const PERMITS: Readonly<Record<CastContext, readonly CastContext[]>> = {
  implicit: ['implicit'],
  assignment: ['implicit', 'assignment'],
  explicit: ['implicit', 'assignment', 'explicit'],
};

export function canCast(from: SqlType, to: SqlType, context: CastContext): boolean {
  const needed = castContext(from, to);
  return needed !== undefined && PERMITS[context].includes(needed);
}

/** As `canCast`, except that the quoted literals in a `ROW(…)` may yet take any type. */
export function canCoerce(expr: Expr, to: SqlType, context: CastContext): boolean {
  if (!isRowConstructor(expr) || to.kind !== 'record') return canCast(expr.type, to, context);
  const fields = fieldsOf(expr);
  return (
    fields.length === to.fields.length &&
    fields.every((field, place) => canCoerce(field, nth(to.fields, place).type, context))
  );
}

/** Says why a `ROW(…)` cannot be of a composite type. */
function misfit(row: Expr, to: RecordType, context: CastContext, where: ErrorNotes): SqlError {
  const fields = fieldsOf(row);
  let detail = `Input has too ${fields.length < to.fields.length ? 'few' : 'many'} columns.`;
  if (fields.length === to.fields.length) {
    const wanted = (place: number) => nth(to.fields, place).type;
    const odd = fields.findIndex((field, place) => !canCoerce(field, wanted(place), context));
    detail = `Cannot cast type ${typeName(nth(fields, odd).type)} to ${typeName(wanted(odd))} in column ${odd + 1}.`;
  }
  const message = `cannot cast type record to ${typeName(to)}`;
  return sqlError('cannotCoerce', message, { ...where, detail });
}

/** PostgreSQL's categories that have several types. Only types of one category share a column. */
const CATEGORIES: readonly (readonly TypeKind[])[] = [
  ['int2', 'int4', 'int8', 'numeric', 'quotient', 'float4', 'float8'],
  ['date', 'time', 'timestamp', 'timestamptz'],
  ['bytea', 'uuid', 'json', 'jsonb'],
];

function categoryOf({ kind }: SqlType): TypeKind {
  return CATEGORIES.find((kinds) => kinds.includes(kind))?.[0] ?? kind;
}

/** The type that can hold values of both, or nothing if they do not mix. */
function unify(a: SqlType, b: SqlType): SqlType | undefined {
  if (a.kind === 'array' && b.kind === 'array') {
    const element = unify(a.element, b.element);
    return element && (sameType(a, b) ? a : arrayOf(element));
  }
  if (a.kind === 'record' && b.kind === 'record') {
    if (a.fields.length !== b.fields.length) return undefined;
    if (a.composite) return canCast(b, a, 'implicit') ? a : undefined;
    if (b.composite) return unify(b, a);
    const fields = a.fields.flatMap(({ name, type }, place) => {
      const common = unify(type, nth(b.fields, place).type);
      return common ? { name, type: common } : [];
    });
    return fields.length === a.fields.length ? recordOf(fields) : undefined;
  }
  if (a.kind === b.kind && secondDigits(a) !== secondDigits(b)) return { kind: a.kind } as SqlType;
  if (a.kind === 'text' && b.kind === 'text') {
    return sameType(a, b) ? a : a.declared === b.declared ? withoutLength(a) : TEXT;
  }
  const rungs = a.kind === b.kind ? 0 : rungsBetween(a.kind, b.kind);
  if (rungs === undefined) return undefined;
  const higher = rungs > 0 ? b : a;
  return higher.kind === 'numeric' ? widerOf(asNumeric(a), asNumeric(b)) : higher;
}

export function withoutLength(type: SqlType): SqlType {
  if (type.kind === 'array') return { ...type, element: withoutLength(type.element) };
  if (secondDigits(type) !== undefined) return { kind: type.kind } as SqlType;
  if (type.kind !== 'text' || type.length === undefined) return type;
  return { kind: 'text', declared: type.declared };
}

/** The function that turns a name into an OID, or back, where a cast needs the catalog. */
function nameLookup(from: SqlType, to: SqlType) {
  const [source, target] = [referenceName(from), referenceName(to)];
  if (source && to.kind === 'text') return definitionOf('scalar', `:name_of_${source}(int4)`);
  const isText = (type: SqlType) => (type.kind === 'array' ? type.element : type).kind === 'text';
  if (withNames(from) !== from && (isText(to) || sameType(withNames(from), to))) {
    return definitionOf('scalar', ':with_names(any)');
  }
  const isName = isText(from) || from.kind === 'unknown';
  const element = to.kind === 'array' && referenceName(to.element);
  if (element && isName) return definitionOf('scalar', `:${element}_named(text[])`);
  return target && isName ? definitionOf('scalar', `:${target}_named(text)`) : undefined;
}

/** Coerces the expressions of one statement, and remembers where each was written. */
export class Coercer {
  /** The type that each untyped parameter, by its number, was first needed as. */
  readonly parameterTypes = new Map<number, SqlType>();
  readonly #positions = new WeakMap<Expr, ErrorNotes>();

  constructor(private readonly settings: TextSettings) {}

  locate(expr: Expr, where: ErrorNotes): Expr {
    if (!this.#positions.has(expr)) this.#positions.set(expr, where);
    return expr;
  }

  positionOf(expr: Expr): ErrorNotes {
    return this.#positions.get(expr) ?? {};
  }

  /** The caller has made sure that the cast exists. A quoted literal is read at once. */
  cast(expr: Expr, type: SqlType, explicit = false): Expr {
    if (sameType(expr.type, type)) return expr;
    if (expr.kind === 'literal' && expr.parameter && !this.parameterTypes.has(expr.parameter)) {
      this.parameterTypes.set(expr.parameter, type);
    }
    if (isRowConstructor(expr) && type.kind === 'record') {
      const fields = fieldsOf(expr);
      const cast = type.fields.map((to, place) => this.cast(nth(fields, place), to.type, explicit));
      return recordFrom(type, cast);
    }
    const lookup = nameLookup(expr.type, type);
    if (lookup) {
      const args = [
        lookup.parameters[0] === 'text[]' ? this.cast(expr, arrayOf(TEXT)) : this.settle(expr),
      ];
      const found: Expr = {
        kind: 'call',
        signature: lookup.signature,
        type: returnType(lookup.returns, args),
        args,
      };
      return this.cast(found, type, explicit);
    }
    // A float becomes a decimal by way of its 15 trustworthy digits.
    if (isFloat(expr.type) && type.kind === 'numeric') {
      return this.cast(this.cast(expr, QUOTIENT), type);
    }
    if (expr.kind !== 'literal' || (expr.type.kind !== 'unknown' && expr.value !== null)) {
      return { kind: 'cast', type, args: [expr], explicit };
    }
    try {
      const cast = { from: expr.type, to: type, explicit };
      return literal(type, castValue(expr.value, cast, this.settings));
    } catch (error) {
      throw error instanceof SqlError ? error.located(this.positionOf(expr)) : error;
    }
  }

  /** To `numeric` with no precision given, which keeps whatever digits the value has. */
  toNumeric(expr: Expr): Expr {
    const { type } = expr;
    if (type.kind === 'numeric' || type.kind === 'quotient') return expr;
    if (isFloat(type)) return this.cast(expr, QUOTIENT);
    if (expr.kind === 'literal' && expr.value !== null && type.kind !== 'jsonb') {
      const exact = decimalLiteral(String(expr.value));
      if (exact) return exact;
    }
    return this.cast(expr, isInteger(type) ? asNumeric(type) : NUMERIC);
  }

  castExplicitly(operand: Expr, type: SqlType, where: ErrorNotes): Expr {
    // `record` says nothing of the fields.
    if (operand.type.kind === 'record' && type.kind === 'record' && type.fields.length === 0)
      return operand;
    if (!canCoerce(operand, type, 'explicit')) {
      if (isRowConstructor(operand) && type.kind === 'record')
        throw misfit(operand, type, 'explicit', where);
      throw sqlError(
        'cannotCoerce',
        `cannot cast type ${typeName(operand.type)} to ${typeName(type)}`,
        where,
      );
    }
    return type === NUMERIC ? this.toNumeric(operand) : this.cast(operand, type, true);
  }

  /** Gives a literal that is still untyped the type text. */
  settle(expr: Expr): Expr {
    return expr.type.kind === 'unknown' ? this.cast(expr, TEXT) : expr;
  }

  toBoolean(expr: Expr, construct: string): Expr {
    if (expr.type.kind === 'bool' || expr.type.kind === 'unknown') return this.cast(expr, BOOL);
    throw sqlError(
      'datatypeMismatch',
      `argument of ${construct} must be type boolean, not type ${typeName(expr.type)}`,
      this.positionOf(expr),
    );
  }

  /** The one type that all the expressions can take without losing anything, if there is one. */
  commonType(exprs: readonly Expr[]): SqlType | undefined {
    const named = exprs.find(({ type }) => compositeOf(type))?.type;
    if (named) return exprs.every((expr) => canCoerce(expr, named, 'implicit')) ? named : undefined;
    let common: SqlType | undefined;
    let hasUntyped = false;
    for (const { type } of exprs) {
      if (type.kind === 'unknown') hasUntyped = true;
      else if (!(common = common ? unify(common, type) : type)) return undefined;
    }
    if (!common) return TEXT;
    if (common.kind !== 'numeric') return hasUntyped ? withoutLength(common) : common;
    // A constant needs only its own digits, and an untyped one may need more than the others.
    const types = exprs.flatMap((expr) =>
      expr.kind === 'literal' && expr.value === null ? [] : asNumeric(this.toNumeric(expr).type),
    );
    return types.length > 0 ? types.reduce((a, b) => widerOf(a, b)) : common;
  }

  /** To the type that it shares with other choices. A quotient among them must not round it. */
  widen(expr: Expr, type: SqlType): Expr {
    const isExact = expr.type.kind === 'numeric' || expr.type.kind === 'int8';
    if (type.kind !== 'quotient' || !isExact) return this.cast(expr, type);
    const args = [this.toNumeric(expr)];
    return { kind: 'call', signature: ':as_quotient(numeric)', type, args };
  }

  /** Casts all to their common type. `construct` names what needs it, such as `CASE`. */
  unifyAll(exprs: readonly Expr[], construct: string): Expr[] {
    const type = this.requireCommonType(exprs, construct);
    return exprs.map((expr) => this.widen(expr, type));
  }

  requireCommonType(exprs: readonly Expr[], construct: string): SqlType {
    const [first, ...rest] = exprs.filter((expr) => expr.type.kind !== 'unknown');
    const alien = rest.find((expr) => first && categoryOf(first.type) !== categoryOf(expr.type));
    const type = !alien && this.commonType(exprs);
    if (type) return type;
    const odd = alien ?? rest.find((expr) => first && !unify(first.type, expr.type));
    const [wanted, found] = [first, odd].map((expr) => expr && typeName(expr.type));
    const where = odd && this.positionOf(odd);
    throw alien || first?.type.kind === 'record'
      ? sqlError(
          'datatypeMismatch',
          `${construct} types ${wanted} and ${found} cannot be matched`,
          where,
        )
      : sqlError(
          'cannotCoerce',
          `${construct} could not convert type ${found} to ${wanted}`,
          where,
        );
  }

  /** For storing in a column. */
  assign(expr: Expr, column: { readonly name: string; readonly type: SqlType }): Expr {
    if (canCoerce(expr, column.type, 'assignment')) return this.cast(expr, column.type);
    if (isRowConstructor(expr) && column.type.kind === 'record')
      throw misfit(expr, column.type, 'assignment', this.positionOf(expr));
    throw sqlError(
      'datatypeMismatch',
      `column "${column.name}" is of type ${typeName(column.type)}` +
        ` but expression is of type ${typeName(expr.type)}`,
      { ...this.positionOf(expr), hint: 'You will need to rewrite or cast the expression.' },
    );
  }
}
