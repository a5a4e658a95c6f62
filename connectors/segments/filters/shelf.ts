/** The coordinator's access to stored filters: which are there, and a cache of their pages. */
import type { FileHandle } from 'node:fs/promises';
import { LRUCache } from 'lru-cache';
import type { RoaringBitmap32 } from 'roaring-wasm';
import { SqlError } from '../../../catalog/errors.ts';
import type { ObjectId, TableDefinition } from '../../../catalog/schema/objects.ts';
import type { ObjectStore } from '../../../catalog/store/objects.ts';
import type { Segment } from '../segment.ts';
import type { FilterIndex } from './filter-index.ts';
import type { Miss, Pages, Probe } from './method.ts';
import { methodNamed } from './methods.ts';
import { MissLog } from './misses.ts';
import { type FilterObject, filterObject, readPage, readTable, withFile } from './paged-file.ts';

const TABLES_BYTES = 64 * 2 ** 20;
const PAGES_BYTES = 128 * 2 ** 20;

/** About what an entry of a cache costs, besides its bytes. */
const ENTRY_BYTES = 512;

/** The store could not be asked, which says nothing of the filter. */
function isOutage(error: unknown): boolean {
  return error instanceof SqlError && (error.is('ioError') || error.is('diskFull'));
}

export class FilterShelf {
  readonly misses = new MissLog();
  /** By name. */
  readonly #opened = new LRUCache<string, Pages>({ maxSize: TABLES_BYTES });
  readonly #pages = new LRUCache<string, Uint8Array>({
    maxSize: PAGES_BYTES,
    sizeCalculation: ({ length }) => length + ENTRY_BYTES,
  });
  /** By index, for the filters that have been seen to exist. */
  readonly #sizes = new WeakMap<Segment, Map<ObjectId, number>>();
  /** The names of those that could not be read, until they are discarded. */
  readonly #lost = new Set<string>();
  /** A filter that is built again may have other pages, so each opening caches its own. */
  #openings = 0;

  constructor(
    private readonly objects: ObjectStore,
    private readonly onLoss: (table: TableDefinition) => void,
    private readonly onFreshMisses: (table: TableDefinition) => void,
  ) {}

  /** Says whether the filter could be read. */
  async probe(
    table: TableDefinition,
    segment: Segment,
    { index, probe }: { readonly index: FilterIndex; readonly probe: Probe },
    rows: RoaringBitmap32,
  ): Promise<boolean> {
    const noteMiss = (miss: Miss) => {
      if (this.misses.note(index.id, miss)) this.onFreshMisses(table);
    };
    const found = await this.read(table, segment, index, (pages) =>
      probe(pages, rows, noteMiss).then(() => true),
    );
    return found ?? false;
  }

  /**
   * Nothing, if the filter could not be read. It is then built again. Any server may have replaced
   * it since it was opened, and then its pages fail their old checksums, so `use` gets a second try.
   */
  async read<T>(
    table: TableDefinition,
    segment: Segment,
    index: FilterIndex,
    use: (pages: Pages) => Promise<T>,
  ): Promise<T | undefined> {
    const object = filterObject(segment, index);
    if (this.#lost.has(object.name)) return undefined;
    const attempt = async () => use(this.#opened.get(object.name) ?? (await this.#open(object)));
    try {
      return await attempt().catch((error: unknown) => {
        if (isOutage(error)) throw error;
        this.close(segment, index);
        return attempt();
      });
    } catch (error) {
      if (!isOutage(error)) this.#lose(table, object);
      return undefined;
    }
  }

  async describe(table: TableDefinition, segment: Segment, index: FilterIndex) {
    const method = methodNamed(index.method);
    const describe = method.describe?.bind(method);
    return describe ? this.read(table, segment, index, describe) : method.name;
  }

  /** Reads all of it from the store, and says what is wrong. One that is missing may be yet to come. */
  async damageIn(table: TableDefinition, object: FilterObject): Promise<string | undefined> {
    try {
      await this.objects.dropCopy(object.name);
      await this.#withFile(object, async (file) => {
        const found = await readTable(file, object);
        for (const page of found.checksums.keys()) await readPage(file, found, page);
      });
      return undefined;
    } catch (error) {
      if (isOutage(error)) throw error;
      this.#lose(table, object);
      const { code, message } = error as NodeJS.ErrnoException;
      return code === 'ENOENT' ? undefined : message;
    }
  }

  /** Nothing, for one that must be built. */
  async sizeOf(segment: Segment, index: FilterIndex): Promise<number | undefined> {
    const { name } = filterObject(segment, index);
    if (this.#lost.has(name)) return undefined;
    const sizes = this.#sizes.get(segment) ?? new Map<ObjectId, number>();
    const size = sizes.get(index.id) ?? (await this.objects.sizeOf(name));
    if (size !== undefined) this.#sizes.set(segment, sizes.set(index.id, size));
    return size;
  }

  /** Has `build` store the segment's filters, in place of whatever is left of them. */
  async replace(segment: Segment, indexes: readonly FilterIndex[], build: () => Promise<unknown>) {
    const names = indexes.map((index) => filterObject(segment, index).name);
    await this.objects.remove(names);
    await build();
    this.#sizes.delete(segment);
    this.forget(names);
  }

  /** For a filter that may have been replaced. Every form of it is true of the segment. */
  close(segment: Segment, index: FilterIndex): void {
    this.#opened.delete(filterObject(segment, index).name);
    this.#sizes.get(segment)?.delete(index.id);
  }

  get lost(): Iterable<string> {
    return this.#lost;
  }

  forget(names: readonly string[]): void {
    for (const name of names) {
      this.#opened.delete(name);
      this.#lost.delete(name);
    }
  }

  #lose(table: TableDefinition, { name }: FilterObject): void {
    this.#lost.add(name);
    this.onLoss(table);
  }

  /** A damaged copy of a remote one is fetched once more. */
  async #withFile<T>({ name }: FilterObject, read: (file: FileHandle) => Promise<T>): Promise<T> {
    const path = await this.objects.localPath(name);
    return withFile(path, read).catch(async (error: unknown) => {
      if (!(await this.objects.dropCopy(name))) throw error;
      return withFile(await this.objects.localPath(name), read);
    });
  }

  async #open(object: FilterObject): Promise<Pages> {
    const table = await this.#withFile(object, (file) => readTable(file, object));
    const { offsets, checksums, pages: all = [] } = table;
    const opening = this.#openings++;
    const load = async (page: number) => {
      const bytes = await this.#withFile(object, (file) => readPage(file, table, page));
      this.#pages.set(`${opening}#${page}`, bytes);
      return bytes;
    };
    const pages: Pages = {
      count: checksums.length,
      read: (page) => all[page] ?? this.#pages.get(`${opening}#${page}`) ?? load(page),
    };
    const held = [offsets, checksums, ...all];
    const size = held.reduce((sum, { byteLength }) => sum + byteLength + ENTRY_BYTES, 0);
    this.#opened.set(object.name, pages, { size });
    return pages;
  }
}
