/** The types of `pitlane-sql/functions`, a helper for writing a function server. It ships as it is. */
import type { RequestListener } from 'node:http';

/** These come and go as text, spelled as PostgreSQL spells them. A `timestamptz` is in UTC. */
type Spelled =
  | 'text'
  | 'numeric'
  | `numeric(${number},${number})`
  | 'uuid'
  | 'date'
  | 'time'
  | 'timestamp'
  | 'timestamptz'
  | 'interval'
  | 'json'
  | 'jsonb';

interface Native {
  boolean: boolean;
  smallint: number;
  integer: number;
  bigint: bigint;
  real: number;
  'double precision': number;
  bytea: Uint8Array;
}

interface Columns {
  readonly [name: string]: Type;
}

/** A type's name, `[element]` for an array, or `{ field: type }` for a composite. */
export type Type = Spelled | keyof Native | readonly [Type] | Columns;

/** An argument of type `any` takes whatever it is sent, such as any table. */
type Parameter = Type | 'any';

type Row<Of> = { -readonly [Name in keyof Of]: ValueOf<Of[Name]> };

/** How a value of the type is held. NULL is `null`. */
export type ValueOf<Of> = Of extends 'any'
  ? unknown
  : | null
    | (Of extends keyof Native
        ? Native[Of]
        : Of extends string
          ? string
          : Of extends readonly [infer Element]
            ? ValueOf<Element>[]
            : Row<Of>);

type Arguments<Of extends readonly Parameter[]> = {
  -readonly [Place in keyof Of]: ValueOf<Of[Place]>;
};

type Soon<Result> = Result | Promise<Result>;
type Many<Item> = Soon<Iterable<Item> | AsyncIterable<Item>>;

interface Signature<Args, Result> {
  readonly args: Args;
  readonly returns: Result;
}

type Operator = '=' | '<>' | '<' | '<=' | '>' | '>=' | 'in' | 'is null' | 'is not null';

type Filter<Of> = {
  [Name in keyof Of]: {
    readonly column: Name;
    readonly operator: Operator;
    /** One for a comparison, any number for `in`, and none for a test of NULL. */
    readonly values: readonly NonNullable<ValueOf<Of[Name]>>[];
  };
}[keyof Of];

export interface ServedFunction {
  readonly kind: 'scalar' | 'set';
}

export interface ServedTable {
  readonly kind: 'table';
}

/** A function with one result for each call. It can also be an aggregate's `sfunc` or `combinefunc`. */
export function scalar<const Args extends readonly Parameter[], const Result extends Type>(
  definition: Signature<Args, Result> &
    (
      | { readonly call: (...args: Arguments<Args>) => Soon<ValueOf<Result>> }
      | { readonly callBatch: (calls: Arguments<Args>[]) => Soon<readonly ValueOf<Result>[]> }
    ),
): ServedFunction;

/** A table function. `returns` is the type of one row, which is a composite for several columns. */
export function setOf<const Args extends readonly Parameter[], const Result extends Type>(
  definition: Signature<Args, Result> & {
    readonly call: (...args: Arguments<Args>) => Many<ValueOf<Result>>;
  },
): ServedFunction;

export function table<const Of extends Columns>(definition: {
  readonly columns: Of;
  /** An estimate, for the planner. */
  readonly rows?: number;
  /** The filters to be sent. `exact` promises that `scan` gives just the rows that pass. */
  readonly filters?: {
    readonly [Name in keyof Of]?: Readonly<Partial<Record<Operator, 'exact' | 'inexact'>>>;
  };
  /** Names for disjoint parts of the table, about `count` of them. Without this there is one. */
  readonly splits?: (request: { filters: Filter<Of>[]; count: number }) => Soon<readonly string[]>;
  /** A row needs only the columns asked for. */
  readonly scan: (request: {
    split: string;
    columns: (keyof Of)[];
    filters: Filter<Of>[];
  }) => Many<Partial<Row<Of>>>;
}): ServedTable;

/** A listener for `createServer` of `node:http` or `node:https`. */
export function functionServer(offer: {
  readonly functions?: Readonly<Record<string, ServedFunction>>;
  readonly schemas?: Readonly<Record<string, Readonly<Record<string, ServedTable>>>>;
  /** If given, a request must carry it. */
  readonly token?: string;
}): RequestListener;

export {};
