/** Picks among a function's overloads, by the rules of PostgreSQL's manual, §10.2 and §10.3. */
import { builtinNamed } from '../../../catalog/type-oids.ts';
import { arrayOf, isInteger, type SqlType, withNames } from '../../../catalog/types.ts';
import { nth } from '../../plan/build.ts';
import type { Expr } from '../../plan/nodes.ts';
import { rungsBetween } from '../casts.ts';
import type { FunctionDefinition, Overload, Parameter } from '../functions/definition.ts';
import { canCast, type Coercer } from './coerce.ts';

const PREFERRED = new Set<Parameter>(['text', 'float8', 'timestamptz', 'bool', 'interval']);

/** Going from a quotient to a fixed scale loses digits, so it is the last resort. */
const QUOTIENT_TO_NUMERIC_DISTANCE = 10;

function parameterAt({ parameters }: Overload, index: number): Parameter {
  return nth(parameters, Math.min(index, parameters.length - 1));
}

function elementOf(parameter: Parameter): Parameter | undefined {
  return parameter.endsWith('[]') ? (parameter.slice(0, -2) as Parameter) : undefined;
}

function typeOf(parameter: Parameter): SqlType {
  const element = elementOf(parameter);
  if (element) return arrayOf(typeOf(element));
  return builtinNamed(parameter)?.type ?? ({ kind: parameter } as SqlType);
}

/** How far a value must be converted to fit, or nothing if it cannot be. */
function distance(type: SqlType, parameter: Parameter): number | undefined {
  if (type.kind === 'unknown' || parameter === 'any' || parameter === 'T') return 0;
  const element = elementOf(parameter);
  if (element) return type.kind === 'array' ? distance(type.element, element) : undefined;
  if (type.kind === 'quotient' && parameter === 'numeric') return QUOTIENT_TO_NUMERIC_DISTANCE;
  if (parameter === 'record') return type.kind === 'record' ? 0 : undefined;
  const wanted = typeOf(parameter);
  // Any integer will do for an OID, and text for a relation's name.
  if (wanted.kind === 'int4' && wanted.declared) {
    return isInteger(type) ? 0 : type.kind === 'text' && parameter === 'regclass' ? 1 : undefined;
  }
  if (!canCast(type, wanted, 'implicit')) return undefined;
  return rungsBetween(type.kind, wanted.kind) ?? 0;
}

/** To users, numeric and quotient are one type. */
function isExact(type: SqlType, parameter: Parameter): boolean {
  const element = elementOf(parameter);
  if (element) return type.kind === 'array' && (element === 'T' || isExact(type.element, element));
  const isNumeric = (kind: string) => kind === 'numeric' || kind === 'quotient';
  const isOid = type.kind === 'int4' && type.declared && typeOf(parameter).kind === 'int4';
  return isOid || type.kind === parameter || (isNumeric(type.kind) && isNumeric(parameter));
}

/** The type that `T` stands for in this call. */
function polymorphicType(definition: Overload, args: readonly Expr[], coercer: Coercer) {
  const members = args.flatMap((arg, index): Expr[] => {
    const parameter = parameterAt(definition, index);
    if (parameter === 'T') return [arg];
    if (parameter !== 'T[]' || arg.type.kind !== 'array') return [];
    return [{ kind: 'column', id: 0, type: arg.type.element }];
  });
  return coercer.commonType(members);
}

function accepts(definition: Overload, args: readonly Expr[], coercer: Coercer): boolean {
  const { parameters, variadic } = definition;
  return (
    (variadic ? args.length >= parameters.length : args.length === parameters.length) &&
    args.every(({ type }, index) => distance(type, parameterAt(definition, index)) !== undefined) &&
    polymorphicType(definition, args, coercer) !== undefined
  );
}

type Score = (type: SqlType, parameter: Parameter) => number | boolean;

/** The best overloads for these arguments: none if none fits, several if the call is ambiguous. */
export function bestOverloads<Each extends Overload>(
  overloads: readonly Each[],
  args: readonly Expr[],
  coercer: Coercer,
): Each[] {
  const known = args.map(({ type }) => type).filter(({ kind }) => kind !== 'unknown');
  const likeTheOthers: Score = (type, parameter) =>
    type.kind === 'unknown' && known.some((other) => isExact(other, parameter));
  const isOperator = !/^[\w:]/.test(overloads[0]?.name ?? '');
  const tieBreakers: Score[] = [
    isExact,
    (type, parameter) => isOperator && likeTheOthers(type, parameter),
    (type, parameter) => type.kind !== 'unknown' && PREFERRED.has(parameter),
    (type, parameter) => type.kind === 'unknown' && parameter === 'text',
    (type, parameter) => type.kind === 'unknown' && PREFERRED.has(parameter),
    (type, parameter) => -(distance(type, parameter) ?? 0),
    likeTheOthers,
    (_, parameter) => parameter !== 'any' && parameter !== 'quotient',
  ];
  let candidates = overloads.filter((definition) => accepts(definition, args, coercer));
  for (const score of tieBreakers) {
    if (candidates.length <= 1) break;
    const totals = candidates.map((definition) =>
      args.reduce((sum, { type }, at) => sum + Number(score(type, parameterAt(definition, at))), 0),
    );
    const best = Math.max(...totals);
    candidates = candidates.filter((_, index) => totals[index] === best);
  }
  return candidates;
}

/** Casts the arguments to the overload's parameter types. */
export function fitArguments(
  definition: FunctionDefinition,
  written: readonly Expr[],
  coercer: Coercer,
): Expr[] {
  // Where any value is turned into text or JSON, one of a type such as `regclass` is its name.
  const returns = 'returns' in definition ? definition.returns : undefined;
  const showsValues = typeof returns === 'object' && /^(text|json)/.test(returns.kind);
  const args = written.map((arg, index) =>
    showsValues && /^(any|T)/.test(parameterAt(definition, index))
      ? coercer.cast(arg, withNames(arg.type))
      : arg,
  );
  const polymorphic = polymorphicType(definition, args, coercer);
  return args.map((arg, index) => {
    const parameter = parameterAt(definition, index);
    if (parameter === 'any' || parameter === 'any[]') return coercer.settle(arg);
    if (polymorphic && parameter === 'T') return coercer.cast(arg, polymorphic);
    if (polymorphic && parameter === 'T[]') return coercer.cast(arg, arrayOf(polymorphic));
    if (parameter === arg.type.kind) return arg;
    if (parameter === 'numeric' && arg.type.kind !== 'quotient') return coercer.toNumeric(arg);
    return coercer.cast(arg, typeOf(parameter));
  });
}
