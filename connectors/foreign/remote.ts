/** A source's tables as its own catalog describes them. All of this is plain data. */
import type { ObjectId } from '../../catalog/schema/objects.ts';
import type { SqlType } from '../../catalog/types.ts';
import type { Plan, ScanNode } from '../../engine/plan/nodes.ts';

export interface RemoteColumn {
  readonly name: string;
  /** As the source spells it, in lower case: `bigint unsigned`, `character(3)`, `numeric`. A domain is its base type. */
  readonly declared: string;
  /** What it is read as. */
  readonly type: SqlType;
  /** Why it cannot be read. */
  readonly unsupported?: string;
  /** Whether it may be NULL once it is read, as a zero date is. */
  readonly mayBeNull: boolean;
  /** The name of a text column's collation. On PostgreSQL, `default` is the database's. On SQLite, it is that of its index. */
  readonly collation?: string;
  /** On PostgreSQL: the collation calls some different strings equal. */
  readonly isNondeterministic?: boolean;
  /** An index on the whole table begins with it. */
  readonly isIndexed: boolean;
  /** An estimate. */
  readonly distinct?: number;
}

export interface RemoteTable {
  readonly schema: string;
  readonly name: string;
  readonly columns: readonly RemoteColumn[];
  /** An estimate. */
  readonly rows: number;
  /** Tells this definition of the table from every other that would be read differently. */
  readonly stamp: string;
  /** An integer that is never NULL and has an index, by which scans can be cut. */
  readonly cutBy?: string;
  /** On PostgreSQL: `COPY` does to it just what `INSERT` does. */
  readonly takesCopy?: boolean;
}

/** Its address is looked up in the catalog when a scan is planned, and is in no plan. */
export interface RemoteServer {
  readonly id: ObjectId;
  readonly name: string;
  /** As it reports it: `15.4`, `10.11.6-MariaDB`, `8.0.36`. */
  readonly version: string;
  /** Of the database's text, where it has one for all: `UTF8`, `LATIN1`, `UTF-16le`. */
  readonly encoding?: string;
}

/** One of the source's tables, or a plan over some of them that it has taken on. */
export type ForeignHandle = { readonly server: RemoteServer } & (
  | { readonly table: RemoteTable; readonly plan?: undefined }
  | { readonly plan: Plan; readonly table?: undefined }
);

export interface RemoteOutput {
  /** For messages. */
  readonly name: string;
  readonly type: SqlType;
  /** The column whose values these are, unchanged. Without one, they are computed. */
  readonly origin?: RemoteColumn;
}

/** For a scan within a plan that a source has taken on. */
export function remoteTableOf(scan: ScanNode): RemoteTable {
  const { table } = scan.table.handle as ForeignHandle;
  if (!table) throw new Error(`${scan.table.name} is no table of the source's own`);
  return table;
}
