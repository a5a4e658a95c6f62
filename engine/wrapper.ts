/** How the engine reaches foreign servers. A wrapper is a connector that also finds tables by name. */
import type { ForeignOptions, ServerDefinition } from '../catalog/schema/objects.ts';
import type { Connector, ConnectorContext, RowSource } from './connector.ts';
import type { Table } from './plan/nodes.ts';

export interface RemoteName {
  readonly schema: string;
  readonly name: string;
}

/**
 * Nothing that a wrapper returns or throws holds a password, apart from its splits. Each of its
 * errors names the server, and comes in bounded time.
 */
export interface Wrapper<Handle = unknown, Split = unknown> extends Connector<Handle, Split> {
  /** Refuses a server's options if they are unknown, missing or malformed. It does not connect. */
  checkOptions(options: ForeignOptions): void | Promise<void>;
  /** The options as anyone may see them. */
  shownOptions(options: ForeignOptions): ForeignOptions;
  /** Where a foreign table that names no schema is, if not in the one named like its own. */
  defaultSchema?(options: ForeignOptions): string | undefined;
  /** A schema's tables and views, or nothing if there is no such schema. Names match as below. */
  listTables(
    server: ServerDefinition,
    schema: string,
    context: ConnectorContext,
  ): Promise<RemoteName[] | undefined>;
  /**
   * The table as it is now, with all of its columns. One that cannot be read is `text`, and fails
   * the scans that want it. A name in lower case that nothing has also matches one in another case,
   * and is an error if it matches several.
   */
  openTable(
    server: ServerDefinition,
    name: RemoteName,
    context: ConnectorContext,
  ): Promise<Table<Handle> | undefined>;
  /**
   * Adds all of the rows or none, in a transaction of the source's own, and returns how many. They
   * have a value for each of `fields`, of its type. The source's defaults fill the other columns.
   */
  insert(
    table: Table<Handle>,
    fields: readonly number[],
    rows: RowSource,
    context: ConnectorContext,
  ): Promise<number>;
  /** Closes its idle connections to a server that has been altered or dropped. */
  forget(server: ServerDefinition): void;
  /** Lets go of its connections. */
  close(): Promise<void>;
}
