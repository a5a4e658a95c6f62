/** Settles the types of one call of a user's function, and brings its arguments to them. */
import { sqlError } from '../../../../catalog/errors.ts';
import type { RoutineDefinition } from '../../../../catalog/schema/objects.ts';
import { type DeclaredType, inputsOf, outputsOf } from '../../../../catalog/schema/routines.ts';
import {
  arrayOf,
  baseOf,
  type Field,
  recordOf,
  type SqlType,
  TEXT,
} from '../../../../catalog/types.ts';
import { literal, nth } from '../../../plan/build.ts';
import type { Expr } from '../../../plan/nodes.ts';
import { call } from '../calls.ts';
import { Coercer, withoutLength } from '../coerce.ts';
import { rootScope, type Binder, type Scope } from '../scope.ts';
import { bindStored } from '../stored-expressions.ts';
import { type Argument, type Choice, elementOf } from './choice.ts';
import { presentType } from './lookup.ts';
import { sightWithin } from './sight.ts';

export interface Instance {
  readonly routine: RoutineDefinition;
  /** One for each input, in its type. */
  readonly args: readonly Argument[];
  /** What a type of the routine's is in this call. */
  readonly typeOf: (declared: DeclaredType) => SqlType;
  /** What the call's column definition list says. */
  readonly columns?: readonly Field[];
}

/** A record whose fields the declaration leaves open. */
export function isOpenRecord(type: SqlType): boolean {
  return type.kind === 'record' && type.fields.length === 0;
}

/** A function in SQL keeps a number's own digits, where the others need one fixed type. */
export function bringTo(
  expr: Expr,
  type: SqlType,
  { language }: RoutineDefinition,
  binder: Binder,
) {
  const { coercer } = binder;
  if (type.kind === 'unknown' || isOpenRecord(type)) return coercer.settle(expr);
  const base = baseOf(type);
  const keepsDigits = language === 'sql' && base.kind === 'numeric' && base.trimmed;
  if (keepsDigits && base === type) return coercer.toNumeric(expr);
  const isAsWanted =
    keepsDigits && expr.type.kind === 'array' && expr.type.element.kind === 'numeric';
  return isAsWanted ? expr : coercer.cast(expr, type);
}

/** What `anyelement` stands for, if an argument tells. */
function elementType(pairs: readonly [DeclaredType, Argument][], { coercer }: Binder) {
  const members = pairs.flatMap(([{ generic }, { expr }]): Expr[] => {
    if (generic === 'anyelement') return [expr];
    if (generic !== 'anyarray' || expr.type.kind !== 'array') return [];
    return [{ kind: 'column', id: 0, type: expr.type.element }];
  });
  if (members.some(({ type }) => type.kind !== 'unknown'))
    return withoutLength(coercer.requireCommonType(members, 'argument'));
  if (!pairs.some(([{ generic }]) => generic === 'anyelement' || generic === 'anyarray'))
    return TEXT;
  const message = 'could not determine polymorphic type because input has type unknown';
  throw sqlError('datatypeMismatch', message);
}

export function instantiate(
  { routine, places, gathers }: Choice,
  written: readonly Argument[],
  scope: Scope,
): Instance {
  const { binder } = scope;
  const inputs = inputsOf(routine);
  const groups = inputs.map((input, place) => {
    const given = written.filter((_, at) => places[at] === place);
    if (given.length > 0) {
      const isGathered = gathers && input.mode === 'variadic';
      return { given, isGathered, declared: isGathered ? elementOf(input) : input };
    }
    const stored = nth(routine.defaults, place - inputs.length + routine.defaults.length);
    const sight = sightWithin(routine, stored.routines ?? [], binder);
    // The positions in a default are not the caller's.
    const own = rootScope({ ...binder, coercer: new Coercer(binder.environment.settings) });
    const expr = bindStored(stored, () => literal(TEXT, null), own, sight);
    return { given: [{ expr }], isGathered: false, declared: input };
  });
  const element = elementType(
    groups.flatMap(({ given, declared }) =>
      given.map((arg): [DeclaredType, Argument] => [declared, arg]),
    ),
    binder,
  );
  const typeOf = (declared: DeclaredType): SqlType => {
    if (declared.generic === 'anyelement') return element;
    if (declared.generic === 'anyarray') return arrayOf(element);
    return presentType(declared, binder.environment);
  };
  const args = groups.map(({ given, isGathered, declared }): Argument => {
    const { table } = nth<Argument>(given, 0);
    const fitted = given.map(({ expr }) => bringTo(expr, typeOf(declared), routine, binder));
    if (!isGathered) return { expr: nth(fitted, 0), table };
    return { expr: call(':array', binder.coercer.unifyAll(fitted, 'VARIADIC'), scope, {}) };
  });
  return { routine, args, typeOf };
}

/** For a set, the type of one row. */
export function resultOf({ routine, typeOf, columns }: Omit<Instance, 'args'>): SqlType {
  if (columns) return recordOf(columns);
  const outputs = outputsOf(routine);
  if (outputs.length < 2) return typeOf(routine.result);
  return recordOf(
    outputs.map((output, place) => ({
      name: output.name || `column${place + 1}`,
      type: typeOf(output),
    })),
  );
}

/** The name of a function's one column, if a parameter gives it one. */
export function columnNameOf(routine: RoutineDefinition): string | undefined {
  const [only, more] = outputsOf(routine);
  return more || !only?.name ? undefined : only.name;
}
