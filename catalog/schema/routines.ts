/** What the catalog holds of a user's function or aggregate. This is part of the format on disk. */
import { compositeOf, type SqlType, typeName } from '../types.ts';

export type Volatility = 'immutable' | 'stable' | 'volatile';

/** Each call decides what these stand for. Every `any` is decided apart from the others. */
export type Generic = 'anyelement' | 'anyarray' | 'any' | 'anytable';

export interface DeclaredType {
  /** Unknown if it is generic. A record with no fields takes them from the body or the call. */
  readonly type: SqlType;
  readonly generic?: Generic;
  /** The id of the relation whose row it is. `type` has the columns that it had at first. */
  readonly rowOf?: number;
}

export interface RoutineParameter extends DeclaredType {
  /** Empty if it has none. */
  readonly name: string;
  readonly mode: 'in' | 'inout' | 'variadic' | 'out' | 'table';
}

/** A function that an aggregate is made of. One with no id is built in. */
export interface SupportFunction {
  readonly name: string;
  readonly id?: number;
}

export interface AggregateParts {
  readonly state: DeclaredType;
  /** The first state, as the text of a literal. */
  readonly initial?: string;
  readonly transition: SupportFunction;
  readonly combine?: SupportFunction;
  readonly final?: SupportFunction;
}

export interface RoutineParts {
  readonly parameters: readonly RoutineParameter[];
  /** For a set, the type of one row. Several `OUT` parameters make a record. */
  readonly result: DeclaredType;
  readonly returnsSet: boolean;
  /** `internal` for an aggregate. */
  readonly language: string;
  readonly body: string;
  /** The second string after `AS`. */
  readonly symbol?: string;
  /** The body was no string, but `RETURN` or `BEGIN ATOMIC`. It is kept as a query. */
  readonly form?: 'return' | 'atomic';
  readonly strict: boolean;
  readonly volatility: Volatility;
  /** As `COST` declared it. */
  readonly cost?: number;
  /** What its `SET` clauses said. */
  readonly options: Readonly<Record<string, string>>;
  /** The id of the server that `SET server` named. */
  readonly server?: number;
  readonly aggregate?: AggregateParts;
}

type HasParameters = Pick<RoutineParts, 'parameters'>;

export function inputsOf({ parameters }: HasParameters): RoutineParameter[] {
  return parameters.filter(({ mode }) => mode !== 'out' && mode !== 'table');
}

export function outputsOf({ parameters }: HasParameters): RoutineParameter[] {
  return parameters.filter(({ mode }) => mode !== 'in' && mode !== 'variadic');
}

function typeKey(type: SqlType, rowOf?: number): string {
  if (type.kind === 'array') return `${typeKey(type.element, rowOf)}[]`;
  return String(rowOf ?? compositeOf(type)?.id ?? typeName(type));
}

/** Equal for two routines that cannot share a name. */
export function inputKey(routine: HasParameters): string {
  return inputsOf(routine)
    .map(({ type, generic, rowOf }) => generic ?? typeKey(type, rowOf))
    .join();
}

/** As messages name it: `f(integer, text)`. */
export function shownSignature(routine: HasParameters & { readonly name: string }): string {
  const types = inputsOf(routine).map(({ type, generic }) => generic ?? typeName(type));
  return `${routine.name}(${types.join(', ')})`;
}
