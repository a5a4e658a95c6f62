/**
 * A filter is a structure beside a segment that tells which of its rows may hold a value of one
 * column, and so proves blocks empty. Each index method is one kind of filter.
 */
import type { RoaringBitmap32 } from 'roaring-wasm';
import type { SqlType } from '../../../catalog/types.ts';
import type { ValueRange } from '../../../engine/plan/ranges.ts';
import type { KernelQuery, TaskContext } from '../../../engine/worker-connector.ts';
import type { Segment } from '../segment.ts';
import type { FilterIndex } from './filter-index.ts';

/** What a filter is built for. */
export interface FilterSite {
  readonly index: FilterIndex;
  readonly segment: Segment;
}

/** The pages that a method built. Each is checked, and starts at a multiple of eight bytes. */
export interface Pages {
  readonly count: number;
  read(page: number): Uint8Array | Promise<Uint8Array>;
}

/** What a method that learns keeps of a value that some block lacked. */
export type Miss = number | string;

/** Adds at least the rows of a segment that match. */
export type Probe = (
  pages: Pages,
  rows: RoaringBitmap32,
  noteMiss?: (miss: Miss) => void,
) => Promise<void>;

/** What a filter is trained on. */
export interface Experience {
  readonly misses: readonly Miss[];
  /** The last page of the filter as it stands. */
  readonly header: Uint8Array;
}

export interface FilterMethod {
  /** As it is written after `USING`. */
  readonly name: string;
  /** What may follow `WITH`, by name. Each throws at a value that it does not take. */
  readonly options?: ReadonlyMap<string, (value: string) => unknown>;
  /** It serves some other end, and never gives a probe. */
  readonly keepsAllBlocks?: boolean;
  takes(column: SqlType): boolean;
  /**
   * On a worker. `values` has a row's number in `f0`, and in `f1` its value or an element of its
   * array. That is of the given type, and never NULL.
   */
  build(
    values: KernelQuery,
    type: SqlType,
    task: TaskContext,
    site: FilterSite,
  ): AsyncIterable<Uint8Array>;
  /** As `build`, for a method that notes misses. Nothing, if the filter should stay as it is. */
  retrain?(
    values: KernelQuery,
    type: SqlType,
    task: TaskContext,
    site: FilterSite & Experience,
  ): Promise<AsyncIterable<Uint8Array> | undefined>;
  /** A line for `sys.segments`, which begins with the kind of filter. By default, the name. */
  describe?(pages: Pages): Promise<string>;
  /** On the coordinator, for a value in any of the ranges. Nothing, if the method cannot tell. */
  probeFor(ranges: readonly ValueRange[], type: SqlType): Probe | undefined;
}

/** What a filter of such a column holds. */
export function elementOf(type: SqlType): SqlType {
  return type.kind === 'array' ? type.element : type;
}

let bitmaps: Promise<typeof RoaringBitmap32> | undefined;

/** The library is compiled as it loads, which a server with no such index is spared. */
export function loadBitmaps(): Promise<typeof RoaringBitmap32> {
  return (bitmaps ??= import('roaring-wasm').then(async (library) => {
    await library.roaringLibraryInitialize();
    return library.RoaringBitmap32;
  }));
}
