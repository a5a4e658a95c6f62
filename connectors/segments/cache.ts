/**
 * The local cache: copies of hot segments in the kernel's own format, which it scans nearly twice
 * as fast as Parquet. This half decides what is copied and evicted. Workers use whichever copies
 * they find, so a copy may be deleted at any time.
 */
import { existsSync } from 'node:fs';
import { readdir, rm, stat } from 'node:fs/promises';
import { join } from 'node:path';
import { BLOCK_ROWS, copyName, type Segment } from './segment.ts';

/** A segment this large is copied once it is written or scanned. */
export const LARGE_ROWS = 8 * BLOCK_ROWS;

/** A smaller one may soon be merged away, and must first be scanned this often. */
const SCANS_TO_COPY_SMALL = 3;

/** A table of this many segments is waiting for compaction, and its small ones are not copied. */
const MANY_SEGMENTS = 32;

/** Copies used this recently stay, or a working set larger than the cache would churn it. */
const PROTECTED_MS = 60_000;

/** New segments are copied once none has been written for this long. A load may yet merge them. */
const LULL_MS = 1500;

const RETRY_MS = 60_000;

export interface CacheOptions {
  readonly directory: string;
  readonly maxBytes: number;
  /** Has a worker write the segment's copy into the directory. */
  readonly build: (segment: Segment, signal: AbortSignal) => Promise<unknown>;
  readonly onFault: (error: unknown) => void;
}

export class SegmentCache {
  /** By file name, least recently used first. */
  readonly #copies = new Map<string, { bytes: number; usedAt: number }>();
  /** By file name, for segments that have no copy. */
  readonly #demand = new Map<string, { scans: number; notBefore: number }>();
  readonly #queue = new Map<string, Segment>();
  /** By name: those that wait for a lull. */
  readonly #written = new Map<string, Segment>();
  #lull: NodeJS.Timeout | undefined;
  readonly #stop = new AbortController();
  #filling: Promise<void> | undefined;

  private constructor(private readonly options: CacheOptions) {}

  static async open(options: CacheOptions): Promise<SegmentCache> {
    const cache = new SegmentCache(options);
    for (const file of await readdir(options.directory)) {
      const { size } = await stat(cache.#path(file));
      cache.#copies.set(file, { bytes: size, usedAt: -Infinity });
    }
    await cache.#makeRoom(0);
    return cache;
  }

  noteScanned(segments: readonly Segment[]): void {
    const now = performance.now();
    for (const segment of segments) {
      const file = copyName(segment.name);
      const copy = this.#copies.get(file);
      this.#copies.delete(file);
      if (copy && existsSync(this.#path(file))) {
        this.#copies.set(file, { ...copy, usedAt: now });
      } else if (segment.rows >= LARGE_ROWS || segments.length < MANY_SEGMENTS) {
        const demand = this.#demand.get(file) ?? { scans: 0, notBefore: 0 };
        this.#demand.set(file, demand);
        const isHot = ++demand.scans >= SCANS_TO_COPY_SMALL || segment.rows >= LARGE_ROWS;
        if (isHot && now >= demand.notBefore) this.#enqueue(segment);
      }
    }
  }

  /** New data is likely to be read, but is not worth an eviction yet. */
  noteWritten(segment: Segment): void {
    if (segment.rows < LARGE_ROWS) return;
    this.#written.set(segment.name, segment);
    clearTimeout(this.#lull);
    this.#lull = setTimeout(() => {
      let room = this.options.maxBytes - this.#usedBytes();
      for (const each of this.#written.values())
        if (!this.#copies.has(copyName(each.name)) && (room -= each.bytes) >= 0)
          this.#enqueue(each);
      this.#written.clear();
    }, LULL_MS).unref();
  }

  /** A segment that is being merged is copied only if it is scanned. */
  noteMerging({ name }: Segment): void {
    this.#written.delete(name);
  }

  /** Drops the copies of all but these segments. */
  async retain(segmentNames: readonly string[]): Promise<void> {
    const wanted = new Set(segmentNames.map(copyName));
    for (const file of this.#demand.keys()) if (!wanted.has(file)) this.#demand.delete(file);
    for (const file of [...this.#copies.keys()]) if (!wanted.has(file)) await this.#evict(file);
  }

  async close(): Promise<void> {
    this.#stop.abort();
    clearTimeout(this.#lull);
    await this.#filling;
  }

  #path(file: string): string {
    return join(this.options.directory, file);
  }

  #usedBytes(): number {
    return [...this.#copies.values()].reduce((sum, { bytes }) => sum + bytes, 0);
  }

  async #evict(file: string): Promise<void> {
    this.#copies.delete(file);
    await rm(this.#path(file), { force: true });
  }

  async #makeRoom(bytes: number): Promise<boolean> {
    let excess = this.#usedBytes() + bytes - this.options.maxBytes;
    if (bytes > this.options.maxBytes) return false;
    for (const [file, copy] of [...this.#copies]) {
      if (excess <= 0 || copy.usedAt > performance.now() - PROTECTED_MS) break;
      excess -= copy.bytes;
      await this.#evict(file);
    }
    return excess <= 0;
  }

  #enqueue(segment: Segment): void {
    this.#queue.set(copyName(segment.name), segment);
    this.#filling ??= this.#fill();
  }

  /** One copy at a time, to leave the queries their share of the machine. */
  async #fill(): Promise<void> {
    for (const [file, segment] of this.#queue) {
      const isCopied = await this.#copy(file, segment).catch((error: unknown) => {
        if (!this.#stop.signal.aborted) this.options.onFault(error);
        return false;
      });
      if (!isCopied) this.#demand.set(file, { scans: 0, notBefore: performance.now() + RETRY_MS });
      this.#queue.delete(file);
    }
    this.#filling = undefined;
  }

  /** The Parquet file's size stands in for the copy's until there is one. */
  async #copy(file: string, segment: Segment): Promise<boolean> {
    if (this.#stop.signal.aborted || !(await this.#makeRoom(segment.bytes))) return false;
    if (!(await this.options.build(segment, this.#stop.signal))) return false;
    const { size } = await stat(this.#path(file));
    const fits = await this.#makeRoom(size);
    if (fits) this.#copies.set(file, { bytes: size, usedAt: performance.now() });
    else await this.#evict(file);
    return fits;
  }
}
