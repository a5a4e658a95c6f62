/**
 * A segment is an immutable Parquet file in the object store. A column is stored under its id, and
 * each run of `BLOCK_ROWS` rows is a block, the unit of pruning and of splitting, unless the table's
 * layout cuts them otherwise. A segment that is too small for a file is held in the key-value store,
 * and is one block.
 */
import { randomUUID } from 'node:crypto';
import { type SqlError, sqlError } from '../../catalog/errors.ts';
import type { ColumnDefinition, TableOptions } from '../../catalog/schema/objects.ts';
import type { Timestamp } from '../../catalog/txn/transaction.ts';
import { isFloat, isInteger, type SqlType } from '../../catalog/types.ts';
import type { Value } from '../../catalog/values/value.ts';
import type { Row } from '../../engine/connector.ts';
import type { Expr } from '../../engine/plan/nodes.ts';
import type { FilterIndex } from './filters/filter-index.ts';
import type { Learned } from './layouts/layout.ts';

/** The name under which the engine knows the layer itself, on the coordinator and on workers. */
export const SEGMENTS = 'segments';

export const BLOCK_ROWS = 8192;

/** Smaller row groups compress worse, and make the footer that every reader parses longer. */
export const ROW_GROUP_ROWS = 8 * BLOCK_ROWS;

/** What encodings are chosen for. `automatic` takes only what is both smaller and faster. */
export type Objective = NonNullable<TableOptions['encoding']> | 'automatic';

/** The kernel orders joins better, and scans faster, over one large file than over several. */
export const MAX_SEGMENT_ROWS = 1024 * BLOCK_ROWS;

/** What gives a column of a registered file's segment: a column of the file, or one value. */
export type ColumnSource = Pick<ColumnDefinition, 'id' | 'type'> &
  (
    | { readonly value: Value }
    | {
        readonly place: number;
        readonly name: string;
        /** Its type, as the kernel spells it. */
        readonly stored: string;
        /** The footer's bounds for it are in the wrong order. */
        readonly hasFalseBounds?: boolean;
      }
  );

export interface Layout {
  /** Layouts with the same one differ only in their values, so one scan can read their files. */
  readonly signature: string;
  /** How many columns the file has. */
  readonly width: number;
  readonly sources: readonly ColumnSource[];
}

/** A segment as its delta lists it. */
export interface Segment {
  readonly name: string;
  readonly rows: number;
  readonly bytes: number;
  /** CRC-32 of the whole file. */
  readonly checksum: number;
  /** The ids of the columns it holds. */
  readonly columns: readonly number[];
  /** The ids of the columns that its rows ascend by, NULLs last. */
  readonly sortedBy?: readonly number[];
  /** The values that all of its rows have in the first few of those. */
  readonly partition?: Row;
  /** The id of the layout's key that it was written with. */
  readonly layoutKey?: number;
  /** Which of its layout's parts all of its rows are in. */
  readonly part?: number;
  /** The first row of each block, where blocks have lengths of their own. */
  readonly starts?: readonly number[];
  /** Its rows came out of the compaction query that has this checksum. */
  readonly reducedBy?: number;
  /** The table's `encoding` when it was written. */
  readonly objective?: Objective;
  /** By id, how each column is stored, where that was chosen. */
  readonly encodings?: Readonly<Partial<Record<number, string>>>;
  /** The rows of a held segment, packed. It has no file. */
  readonly held?: Uint8Array;
  /** For a registered file, which another program wrote. It may exceed `MAX_SEGMENT_ROWS`. */
  readonly layout?: Layout;
  /** The replica whose store has the file, if the primary store has not. */
  readonly replica?: string;
  /** For a copy from another store: the name under which its bytes were first written. */
  readonly origin?: string;
}

/** One column's statistics, by block. A bound or a count is NULL where none is known. */
export interface ZoneMap {
  readonly min: readonly Value[];
  readonly max: readonly Value[];
  readonly nulls: readonly (number | null)[];
}

/** By column id. A column that was added after the segment was written has none. */
export type ZoneMaps = Readonly<Record<number, ZoneMap>>;

/** The first and last key of each block of a sorted segment: the samples of Mesa §4.2. */
export interface KeySamples {
  readonly firsts: readonly Row[];
  readonly lasts: readonly Row[];
}

/** What is learnt of a segment by reading it back. */
export interface Description {
  readonly zoneMaps: ZoneMaps;
  readonly keys: KeySamples;
  /** By id, the sum of each column of numbers. NaN where it is not known. */
  readonly totals: Readonly<Record<number, number>>;
}

export interface WrittenSegment extends Description {
  readonly segment: Segment;
}

/** Part of a scan: some blocks of a segment, ascending, or all of it. */
export interface Piece {
  readonly segment: Segment;
  readonly blocks?: readonly number[];
}

/** How the rows of a table, or of one of its indexes, lie in a delta. */
export interface Arrangement {
  readonly columns: readonly ColumnDefinition[];
  /** The columns that they ascend by, NULLs last. With none, they stay as they came. */
  readonly order: readonly ColumnDefinition[];
  /** Rows that are equal in all of `order` are folded into one. */
  readonly isKeyed: boolean;
  /** More columns for files to hold, which `order` may name. */
  readonly derived?: readonly DerivedColumn[];
  /** One more, which follows the partition keys in `order`. */
  readonly layoutKey?: LayoutKey;
  /** How many of the first columns of `order` tell partitions apart. Each has its own segments. */
  readonly partitionKeys?: number;
  /** Each file is written with a filter for each of these. */
  readonly filtered?: readonly FilterIndex[];
  /** With none, files have the kernel's default encodings. */
  readonly objective?: Objective;
  /** Files are written to this replica's store. */
  readonly replica?: string;
}

/** Computed from the others as a file is written, for the order and the zone maps that it gives. */
export interface DerivedColumn extends ColumnDefinition {
  /** A column's id is its place among the table's. */
  readonly derivation: Expr;
}

/** A row's place in the table's layout. */
export interface LayoutKey extends ColumnDefinition {
  /** Only a writer needs it, and gets it from the manifest. */
  readonly derivation: Learned | undefined;
}

export type Blocked = Pick<Segment, 'rows' | 'starts'>;

export function blockCount({ rows, starts }: Blocked): number {
  return starts?.length ?? Math.ceil(rows / BLOCK_ROWS);
}

/** For the block after the last, this is the count of rows. */
export function blockStart({ rows, starts }: Blocked, block: number): number {
  return starts ? (starts[block] ?? rows) : Math.min(block * BLOCK_ROWS, rows);
}

export function blockRows(segment: Blocked, block: number): number {
  return blockStart(segment, block + 1) - blockStart(segment, block);
}

export function rowsOf({ segment, blocks }: Piece): number {
  return blocks?.reduce((rows, block) => rows + blockRows(segment, block), 0) ?? segment.rows;
}

export function isNumber(type: SqlType): boolean {
  return isInteger(type) || isFloat(type) || type.kind === 'numeric' || type.kind === 'quotient';
}

export function storedName(columnId: number): string {
  return `c${columnId}`;
}

let stems = 0;

/** It sorts before the names of every writer from this snapshot on, and after all others. */
export function earliestStem(snapshot: Timestamp): string {
  return snapshot.toString(36).padStart(11, '0');
}

/** Names sort in the order of writing, and tell the collector which transaction wrote them. */
export function newStem(snapshot: Timestamp): string {
  const sequence = (stems++ % 36 ** 6).toString(36).padStart(6, '0');
  return `${earliestStem(snapshot)}-${sequence}-${randomUUID().slice(0, 8)}`;
}

export function segmentName(stem: string, part: number, form: 'parquet' | 'held' = 'parquet') {
  return `${stem}-${String(part).padStart(4, '0')}.${form}`;
}

/** The snapshot of the transaction that wrote the segment, or nothing if this names no segment. */
export function writerSnapshot(name: string): Timestamp | undefined {
  const digits = /^([\da-z]{11})-.*\.(parquet|held)$/.exec(name)?.[1];
  return digits === undefined ? undefined : parseInt(digits, 36);
}

/** Whether this names a segment that has a file, unlike one that is held. */
export function isFileName(name: string): boolean {
  return name.endsWith('.parquet') && writerSnapshot(name) !== undefined;
}

export function missingSegment({ name }: Segment): SqlError {
  return sqlError('dataCorrupted', `segment ${name} is missing`);
}

/** The name of the segment whose file, by this error, is lost or no longer as it was written. */
export function damagedSegmentIn(error: SqlError): string | undefined {
  if (!error.is('dataCorrupted')) return undefined;
  return /\bsegment (\S+) (is missing|does not match its checksum)$/.exec(error.message)?.[1];
}

/** The file name of a segment's copy in the local cache. */
export function copyName(segment: string): string {
  return `${segment}.duckdb`;
}
