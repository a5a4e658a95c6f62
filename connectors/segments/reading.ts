/** What the coordinator asks of workers: how rows are made from segments, and how they are written. */
import type { ColumnDefinition } from '../../catalog/schema/objects.ts';
import type { Row } from '../../engine/connector.ts';
import type { FilterIndex } from './filters/filter-index.ts';
import type { Experience, FilterSite } from './filters/method.ts';
import type { Arrangement, Piece, Segment, WrittenSegment } from './segment.ts';

/** The keys from `low` up to but not including `high`, NULLs last. A missing bound is open. */
export interface KeyBounds {
  readonly order: readonly ColumnDefinition[];
  readonly low?: Row;
  readonly high?: Row;
}

export interface Stored {
  readonly kind: 'stored';
  readonly pieces: readonly Piece[];
  readonly bounds?: KeyBounds;
}

/** One row for each key of the deltas, which come in the order of their versions. */
export interface Folded {
  readonly kind: 'folded';
  readonly key: readonly ColumnDefinition[];
  readonly deltas: readonly Stored[];
  /** The place of a delta so much the largest that most of its keys are in no other. */
  readonly dominant?: number;
  /** Only the keys that are among these rows are wanted. */
  readonly among?: Stored;
}

/** The rows, less one equal row for each of `less`. */
export interface Difference {
  readonly kind: 'difference';
  readonly rows: Reading;
  readonly less: Reading;
}

export type Reading = Stored | Folded | Difference;

/** The rows of all of these. */
export type SegmentSplit = readonly Reading[];

export function piecesOf(reading: Reading): readonly Piece[] {
  if (reading.kind === 'stored') return reading.pieces;
  if (reading.kind === 'difference') return [reading.rows, reading.less].flatMap(piecesOf);
  return [...reading.deltas.flatMap(piecesOf), ...(reading.among?.pieces ?? [])];
}

/** The segments that have files, each once. */
export function filedSegments(pieces: readonly Piece[]): Segment[] {
  return [...new Set(pieces.map(({ segment }) => segment))].filter(({ held }) => !held);
}

export function whole(segments: readonly WrittenSegment[]): Stored {
  return { kind: 'stored', pieces: segments.map(({ segment }) => ({ segment })) };
}

export interface Size {
  readonly rows: number;
  readonly bytes: number;
}

export interface WriteRequest extends Arrangement {
  /** Each new segment's name starts with this. */
  readonly stem: string;
  /**
   * `new` rows are yet to be folded and sorted, and `unsorted` ones only sorted. `pairs` are a row
   * to retract and then its replacement. All but new rows have their order checked once written.
   */
  readonly rows: 'new' | 'pairs' | 'unsorted' | 'sorted';
  /** Rows that come to no more than this are held, and make no file. */
  readonly mostHeld?: Size;
  /** The partitions that have fewer rows than this share their segments. */
  readonly minPartitionRows?: number;
  /** So do the parts of a layout. */
  readonly minPartRows?: number;
  /** In shared memory. The writer adds one for each row that it keys, and one for each that it stores. */
  readonly progress?: Float64Array;
}

export interface WriteReply {
  /** How many rows came, before any folding. */
  readonly count: number;
  readonly segments: readonly WrittenSegment[];
  readonly retractions: readonly WrittenSegment[];
}

interface Projection {
  readonly reading: Reading;
  readonly columns: readonly ColumnDefinition[];
}

export type CallRequest =
  | { readonly kind: 'cache'; readonly segment: Segment }
  /** Builds and stores its filters for these indexes. */
  | { readonly kind: 'filter'; readonly segment: Segment; readonly indexes: readonly FilterIndex[] }
  /** Answers whether it stored another filter in place of the segment's. */
  | ({ readonly kind: 'retrain' } & FilterSite & Experience)
  /** Checks the file and its order, and answers with a fresh `Description`. */
  | { readonly kind: 'describe'; readonly segment: Segment; readonly arrangement: Arrangement }
  /** Computes these columns of the rows, and answers with how many there are. */
  | ({ readonly kind: 'count' } & Projection)
  /** Answers with the sum of their hashes. */
  | ({ readonly kind: 'checksum' } & Projection);
