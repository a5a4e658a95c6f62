/**
 * How a function or operator is declared. Each says what it takes and returns, and gives kernel
 * SQL, JavaScript, or both. JavaScript folds constants, and runs on the workers wherever there is
 * no SQL; where there are both, they must agree.
 */
import { type Condition, sqlError, sqlState, unsupported } from '../../../catalog/errors.ts';
import {
  arrayOf,
  type ReferenceName,
  type SqlType,
  type TypeKind,
} from '../../../catalog/types.ts';
import type { TextSettings, Value } from '../../../catalog/values/value.ts';
import type { Environment } from '../../environment.ts';
import type { Expr, SortKey, SomeFields } from '../../plan/nodes.ts';
import type { BodyContext, OpenBody, Transitions } from './bodies.ts';
import type { UserFunction } from './user/description.ts';
import { quoteString } from '../print/kernel-values.ts';

/** `any` takes a value as it is. Every `T` of one call is brought to a common type. */
type ElementParameter =
  Exclude<TypeKind, 'array' | 'unknown'> | 'oid' | ReferenceName | 'any' | 'T';
export type Parameter = ElementParameter | `${ElementParameter}[]`;

/** What is known of an argument before the query runs. Only a constant has a `value`. */
export interface Operand {
  readonly type: SqlType;
  readonly value?: Value;
}

/** The first parameter's type, or one worked out from the arguments. */
export type Returns = SqlType | ((...args: Operand[]) => SqlType);

/**
 * Kernel SQL, where `$1` is the first argument, `$*` is all of them, and `$?` hands the call to
 * JavaScript, for rows that the kernel would get wrong. An argument may appear many times and is
 * still computed once where that matters. The result must have the return type's kernel type,
 * though a numeric needs only its scale.
 */
export type Template = string;

export interface CallSite {
  readonly argumentTypes: readonly SqlType[];
  readonly type: SqlType;
  readonly settings: TextSettings;
  /** Where only part of the result is used. */
  readonly wanted?: SomeFields;
}

/** What a function that is defined by others may use. */
export interface Expansion {
  /** Binds a call as if the user had written it. An aggregate keeps its `DISTINCT`, `FILTER` and `OVER`. */
  call(name: string, ...args: Expr[]): Expr;
  /** The same, but the aggregate drops its `ORDER BY`. */
  callUnordered(name: string, ...args: Expr[]): Expr;
  cast(expr: Expr, type: SqlType): Expr;
  /** The call's `ORDER BY`, or its `WITHIN GROUP`. Inner aggregates get their rows in this order. */
  readonly order: readonly SortKey[];
  /** The aggregate was called with `DISTINCT`. */
  readonly distinct: boolean;
}

interface Signature {
  /** As declared, such as `substr(text, int4)`. Plans name the function by it. */
  readonly signature: string;
  readonly name: string;
  readonly parameters: readonly Parameter[];
  /** The last parameter stands for one or more arguments. */
  readonly variadic: boolean;
}

/** What tells one overload from another. */
export type Overload = Omit<Signature, 'signature'>;

export interface ScalarBody {
  /** Returning nothing leaves this call to `evaluate`. */
  readonly sql?: Template | ((args: readonly Operand[], type: SqlType) => Template | undefined);
  /** Annotate `args` as a tuple of the values' JavaScript types. */
  readonly evaluate?: (args: never, site: CallSite) => Value;
  /**
   * In place of both, for a function that needs the session or the catalog. It runs on the
   * coordinator, and only a volatile one may return a promise.
   */
  readonly inSession?: (
    args: never,
    environment: Environment,
    site: CallSite,
  ) => Value | Promise<Value>;
  /** In place of all those, for users' code. Only a worker runs it, once for each of its tasks. */
  readonly open?: (site: CallSite, task: BodyContext) => OpenBody;
  /** What a call costs on the one thread that makes a task's calls, in the unit of `ScanStatistics`. */
  readonly serialCost?: number;
  /** In place of all those: a server computes it, ahead of the kernel. See `exec/served`. */
  readonly served?: {
    readonly connector: string;
    readonly described: UserFunction;
    /** The signature of its call with `isFold`. */
    folding(): string;
  };
  /** For one that sets or reads the session's latest value of the sequence in its first argument. */
  readonly latestValue?: 'sets' | 'reads';
  /** For named arguments: each parameter's name. Those left out of a call take their `defaults`. */
  readonly names?: readonly string[];
  /** For each parameter, as the text of a literal. */
  readonly defaults?: readonly (string | undefined)[];
  /**
   * `sql` is right only where its result is finite, and `evaluate` decides the other rows. Its first
   * `passesOn` arguments, if they are not finite, make the result so too. That lets one test at the
   * top stand for a whole formula.
   */
  readonly finiteOnly?: { readonly passesOn: number };
  /** The function sees NULL arguments. Any other returns NULL for them. */
  readonly acceptsNull?: boolean;
  /** `sql` gets each argument in exactly its type, and in the form that it compares by. */
  readonly onlyCompares?: boolean;
  /** Two calls with the same arguments may differ. */
  readonly volatile?: boolean;
}

export interface AggregateBody {
  /** One call of a kernel aggregate, which `DISTINCT`, `ORDER BY` and `OVER` are added to. */
  readonly sql: Template;
  /** In place of any SQL, for a user's aggregate. The call's result is the state. */
  readonly transitions?: Transitions;
  /** Turns that call's result, `$1`, into ours. */
  readonly finish?: Template;
  /** The kernel aggregate that combines the results of disjoint parts, if there is one. */
  readonly merge?: string;
  /** In place of `merge` and `finish`, where no one aggregate will do. `$1` is each part's result. */
  readonly mergeSketches?: Template;
  /** A sum of decimals, which the kernel may let overflow in silence. */
  readonly mayWrap?: boolean;
  /** A window function, which must be called with `OVER`. */
  readonly needsWindow?: boolean;
  /** Its value over a window with no order, where all rows are peers. */
  readonly amongPeers?: Value;
  /** It returns its argument at one row of the window's frame. */
  readonly picksFromFrame?: boolean;
  /** The result depends only on which arguments are NULL or equal to one another. */
  readonly onlyCompares?: boolean;
}

/** A function that returns a set computes an array of its rows: records, for several columns. */
export interface SetBody extends ScalarBody {
  /** In place of the array, a kernel table function with one column. For sets that may be huge. */
  readonly stream?: Template;
  /** The name of its one column, where that is not the function's own. */
  readonly column?: string;
}

export type ScalarFunction = Signature &
  SetBody & { kind: 'scalar'; returns: Returns; returnsSet?: boolean };
export type AggregateFunction = Signature & AggregateBody & { kind: 'aggregate'; returns: Returns };
export type Macro = Signature & {
  kind: 'macro';
  isAggregate: boolean;
  /** Must be called `WITHIN GROUP`, whose expressions follow its other arguments. */
  withinGroup?: boolean;
  /** Kept out of the system tables. */
  unlisted?: boolean;
  expand(expansion: Expansion, ...args: Expr[]): Expr;
};

export type FunctionDefinition = ScalarFunction | AggregateFunction | Macro;

/** Reads `name(type, type)`, where `...type` is variadic. */
function declare(signature: string): Signature {
  const open = signature.lastIndexOf('(');
  const list = signature.slice(open + 1, -1);
  return {
    signature,
    name: signature.slice(0, open),
    parameters: list ? (list.replace('...', '').split(', ') as Parameter[]) : [],
    variadic: list.includes('...'),
  };
}

export function scalar(signature: string, returns: Returns, body: ScalarBody | Template) {
  const parts = typeof body === 'string' ? { sql: body } : body;
  return { kind: 'scalar', ...declare(signature), returns, ...parts } satisfies ScalarFunction;
}

export function aggregate(signature: string, returns: Returns, body: AggregateBody) {
  return { kind: 'aggregate', ...declare(signature), returns, ...body } satisfies AggregateFunction;
}

/** `row` is the type of one row. */
export function setReturning(signature: string, row: Returns, body: SetBody): ScalarFunction {
  const returns = (...args: Operand[]) => arrayOf(returnType(row, args));
  return { kind: 'scalar', ...declare(signature), returns, returnsSet: true, ...body };
}

/** A function that the binder replaces by other expressions. */
export function macro(signature: string, expand: Macro['expand']): Macro {
  return { kind: 'macro', ...declare(signature), isAggregate: false, expand };
}

/** An overload that PostgreSQL has and we lack, whose calls would otherwise fit another. */
export function missing(signature: string, feature: string): Macro {
  return macro(signature, () => {
    throw unsupported(feature);
  });
}

/** Arguments that PostgreSQL finds to fit several overloads equally, where we would pick the nearest. */
export function ambiguous(signature: string): Macro {
  const refusal = macro(signature, () => {
    throw sqlError('ambiguousFunction', `function ${signature} is not unique`, {
      hint: 'Cast the arguments to the types of the one that you mean.',
    });
  });
  return { ...refusal, unlisted: true };
}

export function aggregateMacro(signature: string, expand: Macro['expand']): Macro {
  return { ...macro(signature, expand), isAggregate: true };
}

export function orderedSetMacro(signature: string, expand: Macro['expand']): Macro {
  return { ...aggregateMacro(signature, expand), withinGroup: true };
}

export function returnType(returns: Returns, args: readonly Operand[]): SqlType {
  return typeof returns === 'function' ? returns(...args) : returns;
}

/** For `returns`: the type of the first argument. */
export function sameAsFirst(first: Operand): SqlType {
  return first.type;
}

/** Starts the message of an error that we raise inside the kernel, before its fields as JSON. */
export const RAISED_MARK = 'pitlane-error:';

/** Kernel SQL that fails the query. */
export function raise(condition: Condition, message: string): Template {
  const fields = JSON.stringify({ code: sqlState(condition), message });
  // A dollar sign in a column's name must not read as an argument.
  return `error(${quoteString(RAISED_MARK + fields.replaceAll('$', '\\u0024'))})`;
}

const RAISED_MESSAGE = new RegExp(`${RAISED_MARK}\\{"code":"\\w+","message":"`, 'g');

/** The template, with each error that it raises said to have arisen in a user's function. */
export function raisingWithin(template: Template, place: string | undefined): Template {
  if (!place) return template;
  const json = JSON.stringify(`${place}: `).slice(1, -1);
  const prefix = json.replaceAll('$', '\\u0024').replaceAll("'", "''");
  return template.replace(RAISED_MESSAGE, (start) => start + prefix);
}
