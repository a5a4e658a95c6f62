/** How statements reach users' files: table functions, foreign tables, `COPY` and ingestion. */
import type { SqlError } from '../catalog/errors.ts';
import type { FieldEncoding } from '../catalog/schema/messages.ts';
import type { Field, SqlType } from '../catalog/types.ts';
import type { Value } from '../catalog/values/value.ts';
import type { ConnectorContext, Row, RowSource } from './connector.ts';
import type { Table } from './plan/nodes.ts';
import type { DelimitedLayout } from './results/encoder.ts';

/** The constant arguments of a table function, such as `read_csv('a.csv', header => false)`. */
export interface TableArguments {
  readonly positional: readonly Value[];
  readonly named: ReadonlyMap<string, Value>;
}

/** A function in `FROM` whose columns depend on its arguments. */
export interface TableFunction {
  (args: TableArguments, context: ConnectorContext): Promise<Table>;
  /** Otherwise it reads files, and only a superuser may call it. */
  readonly checksAccess?: boolean;
}

/** One of a user's files, as it was when a statement found it. */
export interface SourceFile {
  /** The real path, which has passed confinement. */
  readonly path: string;
  /** The path as the user spelled it, for messages. */
  readonly name: string;
  readonly size: number;
  readonly changedAt: number;
  /** Differs once the file has been written to or replaced. */
  readonly version: string;
}

/** `COPY`'s options by lower-case name. One given without a value is `true`. */
export type CopyOptions = ReadonlyMap<string, string | boolean | readonly string[]>;

/** The body of a request that brings rows. Its `content` is the bytes, or the path of their file. */
export type Body = { readonly encoding?: string; readonly delimiter?: string } & (
  | { readonly format: 'json' | 'csv' | 'arrow'; readonly content: Buffer | string }
  | { readonly format: 'parquet'; readonly content: string }
);

/** A column that a body names, by its place among the table's visible ones. */
export interface BodyTarget {
  readonly place: number;
  readonly type: SqlType;
}

/** Fails unless the names can all be given in one row. */
export type TargetFinder = (names: readonly string[]) => readonly BodyTarget[];

/** Some of a body's rows. */
export interface BodyRows {
  readonly rowCount: number;
  readonly columns: readonly {
    /** Its target's. */
    readonly place: number;
    /** Its own. Text may hold any type's text form. */
    readonly type: SqlType;
    /** Nothing, where the row leaves the column out. It fails for a value that cannot be read. */
    readonly get: (row: number) => Value | undefined;
  }[];
}

/** A temporary file of rows, for a query to read. */
export interface Staging {
  add(rows: readonly Row[]): Promise<void>;
  finish(): Promise<Table>;
  remove(): Promise<void>;
}

/** A message as its `.proto` declares it, by its full name. */
export interface DeclaredMessage {
  readonly name: string;
  readonly file: string;
  /** `of` names a field's message, where its kind is that. */
  readonly fields: readonly (FieldEncoding & { readonly name: string; readonly of?: string })[];
}

/** What some `.proto` files declare, and whichever imported messages that uses. */
export interface Protos {
  /** Real paths, without the imports. */
  readonly files: readonly string[];
  readonly messages: ReadonlyMap<string, DeclaredMessage>;
}

/** How `COPY`, foreign tables and ingestion reach users' files. */
export interface FileAccess {
  /** The files that a path or a glob names, in order of name. There is at least one. */
  find(pattern: string, context: ConnectorContext): Promise<SourceFile[]>;
  /** Where a path leads, whether or not a file is there. */
  realPath(name: string): Promise<string>;
  /** Imports are sought in `importPath`, then from the importing file's directory upward. */
  readProtos(
    patterns: readonly string[],
    importPath: readonly string[],
    context: ConnectorContext,
  ): Promise<Protos>;
  /** Refuses a foreign table's options if one is unknown, missing or invalid. It touches no file. */
  checkDeclared(options: Readonly<Record<string, string>>): void;
  /**
   * A foreign table's files, with one field for each of `declared`, in order, or with their own
   * columns if none is declared. The engine casts each field to its declared type, and a text field
   * may hold any type's text form.
   */
  openDeclared(
    options: Readonly<Record<string, string>>,
    declared: readonly Field[],
    context: ConnectorContext,
  ): Promise<Table>;
  /**
   * The file as a table with one field for each of `targets`, in order. The engine casts each to
   * its target's type, and a text field may hold any type's text form.
   */
  open(
    path: string,
    options: CopyOptions,
    targets: readonly Field[],
    context: ConnectorContext,
  ): Promise<Table>;
  /** The same for what a client sends, which is kept at `path`. The caller removes that file. */
  receive(
    bytes: () => AsyncIterable<Uint8Array>,
    path: string,
    options: CopyOptions,
    targets: readonly Field[],
    context: ConnectorContext,
  ): Promise<Table>;
  /** On the coordinator, for all but Parquet. A fault in the syntax comes after the rows before it. */
  readBody(
    body: Body,
    targetsOf: TargetFinder,
    consume: (rows: BodyRows) => Promise<void>,
    signal: AbortSignal,
  ): Promise<void>;
  openParquetBody(path: string, context: ConnectorContext): Promise<Table>;
  stage(path: string, fields: readonly Field[]): Staging;
  /** The error that a load from one of those tables met, with the line and column of its cause. */
  locate(table: Table, error: SqlError, context: ConnectorContext): Promise<SqlError>;
  /** How rows are to be sent to a client. */
  layout(options: CopyOptions, fields: readonly Field[]): DelimitedLayout;
  /** Writes the rows, whole or not at all, and returns how many. */
  write(
    path: string,
    options: CopyOptions,
    rows: RowSource,
    context: ConnectorContext,
  ): Promise<number>;
}
