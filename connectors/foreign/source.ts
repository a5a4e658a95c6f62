/** What each kind of source supplies. The wrapper and the worker that use it exist once. */
import type { ForeignOptions, ServerDefinition } from '../../catalog/schema/objects.ts';
import type { TypeKind } from '../../catalog/types.ts';
import type { Value } from '../../catalog/values/value.ts';
import type { RemoteName } from '../../engine/wrapper.ts';
import type { Bounds } from '../files/confinement.ts';
import type { PrintOptions, Pushdown, RemoteOutput } from './pushdown.ts';
import type { RemoteColumn, RemoteServer, RemoteTable } from './remote.ts';

/** All that it takes to connect. The options may hold a password. */
export type Endpoint = Pick<ServerDefinition, 'id' | 'name' | 'options'>;

/**
 * Each piece of work on a connection starts with a quick statement that changes nothing, so that
 * the work can start over if the connection turns out to be dead. It leaves no transaction open.
 */
export interface Connection {
  readonly isOpen: boolean;
  /** Grows while bytes move in either direction. */
  readonly traffic: number;
  /** How many statements it has completed. */
  readonly answers: number;
  /** Stops, at the source, whatever is running. Ends within seconds, and never fails. */
  close(): Promise<void>;
}

/** A table, and what `Source.stamp` said of it when a statement was planned. */
export type StampedName = Pick<RemoteTable, 'schema' | 'name' | 'stamp'>;

export interface Description extends Pick<RemoteServer, 'version' | 'encoding'> {
  readonly table: RemoteTable;
}

export interface ForeignSplit {
  readonly server: Endpoint;
  readonly sql: string;
  readonly outputs: readonly RemoteOutput[];
  readonly tables: readonly StampedName[];
  readonly snapshot?: string;
}

export type Restriction = NonNullable<PrintOptions['restriction']>;

/** An insert as plain data, from which either thread can make its `Insertion`. */
export interface InsertTarget {
  readonly table: RemoteTable;
  readonly columns: readonly RemoteColumn[];
}

export interface Insertion<Link> {
  /** A row as one line, without its line break. It refuses a value that would not arrive as it is. */
  line(row: readonly Value[]): string;
  /** Begins a transaction, and sends the rows. Each block is whole lines. Returns how many went in. */
  send(connection: Link, blocks: AsyncIterable<Buffer>): Promise<number>;
  commit(connection: Link): Promise<unknown>;
}

export interface Source<Link extends Connection = Connection> {
  readonly name: string;
  readonly pushdown: Pushdown;
  /** Those besides the limits, which all sources have. */
  readonly optionNames: readonly string[];
  readonly leastConnections: number;
  checkOptions(options: ForeignOptions, bounds: Bounds): Promise<unknown>;
  shownOptions(options: ForeignOptions): ForeignOptions;
  defaultSchema?(options: ForeignOptions): string | undefined;
  /** Lets go of all that it has opened if the signal fires first. */
  connect(options: ForeignOptions, bounds: Bounds, signal: AbortSignal): Promise<Link>;

  schemas(connection: Link): Promise<string[]>;
  tables(connection: Link, schema: string): Promise<string[]>;
  /** Cheap, and different after any change that could make a scan of the old description wrong. */
  stamp(connection: Link, name: RemoteName): Promise<string | undefined>;
  describe(connection: Link, name: RemoteName): Promise<Description | undefined>;
  /** At most `parts` conditions, of which every row that could ever exist meets exactly one. */
  cut(connection: Link, table: RemoteTable, parts: number): Promise<Restriction[]>;
  /** For a source that can show one snapshot to many connections, while this one holds it. */
  readonly snapshots?: {
    export(connection: Link, isFirst: boolean): Promise<string>;
    end(connection: Link): Promise<unknown>;
  };

  readonly transport?: PrintOptions['transport'];
  /** Where a column's values need not be of its type: patterns for those that are. */
  readonly spellings?: Readonly<Partial<Record<TypeKind, string>>>;
  /**
   * Writes the rows in the format of `spool.ts`, and returns how many. Each line has `lineWidth`
   * fields, of which the first are the outputs.
   */
  fetch(connection: Link, split: ForeignSplit, write: (bytes: Buffer) => void): Promise<number>;
  insertion(target: InsertTarget): Insertion<Link>;
}

/** The kernel skips empty lines, so every line has a tab. */
export function lineWidth(outputs: readonly RemoteOutput[]): number {
  return Math.max(2, outputs.length);
}
