/** Picks among users' functions and the built-in ones of the same name. */
import { type ErrorNotes, sqlError } from '../../../../catalog/errors.ts';
import type { RoutineDefinition } from '../../../../catalog/schema/objects.ts';
import { type DeclaredType, inputsOf } from '../../../../catalog/schema/routines.ts';
import { baseOf, type SqlType, typeName } from '../../../../catalog/types.ts';
import type { Environment } from '../../../environment.ts';
import { nth } from '../../../plan/build.ts';
import type { Expr, Plan } from '../../../plan/nodes.ts';
import type { Overload, Parameter } from '../../functions/definition.ts';
import { canCoerce } from '../coerce.ts';
import { bestOverloads } from '../overloads.ts';
import type { Binder } from '../scope.ts';
import { presentType, type Visible } from './lookup.ts';

/** As a call wrote it. */
export interface Argument {
  readonly name?: string;
  readonly expr: Expr;
  /** For a query that stands for a table. `expr` is then a NULL of its row's type. */
  readonly table?: Plan;
  /** It follows `VARIADIC`. */
  readonly isSpread?: boolean;
}

export interface Choice {
  readonly routine: RoutineDefinition;
  /** For each argument, the place of the input that takes it. */
  readonly places: readonly number[];
  /** The last input takes its arguments as an array's elements. */
  readonly gathers: boolean;
}

interface Candidate extends Overload {
  readonly rank: number;
  /** Nothing, for a built-in function. */
  readonly choice?: Choice;
  /** How many arguments have the very type that it declares. */
  readonly exact: number;
}

export function elementOf({ type, generic, rowOf }: DeclaredType): DeclaredType {
  if (type.kind === 'array') return { type: type.element, rowOf };
  return { type, generic: generic === 'anyarray' ? 'anyelement' : generic };
}

function parameterOf(type: SqlType): Parameter {
  if (type.kind === 'array') return `${parameterOf(type.element)}[]` as Parameter;
  return ((type.kind === 'int4' && type.declared) || type.kind) as Parameter;
}

const GENERICS = { anyelement: 'T', anyarray: 'T[]', any: 'any', anytable: 'any' } as const;

function placesFor(routine: RoutineDefinition, args: readonly Argument[]): Choice | undefined {
  const inputs = inputsOf(routine);
  const last = inputs.length - 1;
  const gathers = inputs[last]?.mode === 'variadic' && !args.at(-1)?.isSpread;
  const places = args.map(({ name }, place) => {
    if (name !== undefined) return inputs.findIndex((input) => input.name === name);
    return gathers ? Math.min(place, last) : place;
  });
  const isTaken = (place: number, at: number) =>
    args[at]?.name !== undefined && (places.indexOf(place) < at || (gathers && place === last));
  if (places.some((place, at) => place < 0 || place > last || isTaken(place, at))) return undefined;
  const needed = inputs.slice(0, inputs.length - routine.defaults.length);
  return needed.every((_, place) => places.includes(place))
    ? { routine, places, gathers }
    : undefined;
}

function fits({ expr, table }: Argument, { type, generic }: DeclaredType): boolean {
  if (table || generic === 'anytable') return table !== undefined && generic === 'anytable';
  const base = baseOf(type);
  return base.kind !== 'record' || base.fields.length === 0 || canCoerce(expr, type, 'implicit');
}

function candidateOf(
  { routine, rank }: Visible,
  args: readonly Argument[],
  environment: Environment,
): Candidate[] {
  const choice = placesFor(routine, args);
  if (!choice) return [];
  const inputs = inputsOf(routine);
  const declared = choice.places.map((place) => {
    const input = { ...nth(inputs, place), type: presentType(nth(inputs, place), environment) };
    return choice.gathers && input.mode === 'variadic' ? elementOf(input) : input;
  });
  if (!args.every((arg, place) => fits(arg, nth(declared, place)))) return [];
  const parameters = declared.map(({ type, generic }) =>
    generic ? GENERICS[generic] : parameterOf(type),
  );
  const exact = args.filter(({ expr: { type } }, place) => {
    const written = type.kind === 'unknown' ? 'text' : typeName(type);
    return written === typeName(nth(declared, place).type);
  }).length;
  return [{ name: routine.name, parameters, variadic: false, rank, choice, exact }];
}

export function shownCall(name: string, args: readonly Argument[]): string {
  const shown = args.map(({ name: label, expr, table }) =>
    [label, table ? 'anytable' : typeName(expr.type)].filter(Boolean).join(' => '),
  );
  return `${name}(${shown.join(', ')})`;
}

/** Nothing, if a built-in function fits best, or none fits. */
export function chooseRoutine(
  name: string,
  offered: { readonly routines: readonly Visible[]; readonly builtIn: readonly Overload[] },
  args: readonly Argument[],
  { coercer, environment }: Binder,
  where: ErrorNotes,
): Choice | undefined {
  const isPlain = args.every((arg) => arg.name === undefined && !arg.table && !arg.isSpread);
  const candidates: Candidate[] = [
    ...offered.routines.flatMap((visible) => candidateOf(visible, args, environment)),
    ...(isPlain ? offered.builtIn.map((each) => ({ ...each, rank: 0, exact: args.length })) : []),
  ];
  let best = bestOverloads(
    candidates,
    args.map(({ expr }) => expr),
    coercer,
  );
  const tieBreakers = [
    ({ parameters }: Candidate) => -parameters.filter((each) => each.startsWith('T')).length,
    ({ rank }: Candidate) => -rank,
    ({ exact }: Candidate) => exact,
    ({ choice }: Candidate) => Number(!choice?.gathers),
  ];
  for (const score of tieBreakers) {
    const highest = Math.max(...best.map(score));
    best = best.filter((candidate) => score(candidate) === highest);
  }
  if (best.length < 2 || best.every(({ choice }) => !choice)) return best[0]?.choice;
  throw sqlError('ambiguousFunction', `function ${shownCall(name, args)} is not unique`, {
    ...where,
    hint: 'You might need to add explicit type casts.',
  });
}
