/** Which segments are in memory: loads them in the background, within a bound, and lets them go. */
import { setImmediate as nextTurn } from 'node:timers/promises';
import { SqlError } from '../../../catalog/errors.ts';
import type { ColumnDefinition, TableDefinition } from '../../../catalog/schema/objects.ts';
import type { Workers } from '../../../engine/connector.ts';
import { packedBytes } from '../../../engine/exec/vectors/packed-columns.ts';
import { listedBy } from '../deltas.ts';
import type { FilterIndex } from '../filters/filter-index.ts';
import { beatsBinarySearch } from '../fiting/budget.ts';
import { readTree } from '../fiting/reading.ts';
import type { SegmentLayer } from '../layer.ts';
import type { Segment } from '../segment.ts';
import { type Need, Resident } from './resident.ts';
import { type LoadReply, type LoadRequest, SERVING } from './worker.ts';

/** Segments used this recently stay, or a working set larger than the memory would churn it. */
const PROTECTED_MS = 30_000;
const RETRY_MS = 60_000;

/** A tree that could not be read is soon built again. */
const TREE_RETRY_MS = 5000;

/** A segment that its table no longer lists goes once it has not been used for about this long. */
const SWEEP_MS = 1000;

export interface ResidentOptions {
  readonly maxBytes: number;
  readonly layer: SegmentLayer;
  readonly workers: Workers;
  readonly onFault: (error: unknown) => void;
}

interface Load {
  readonly resident: Resident;
  readonly need: Need;
  /** What is set aside for it. */
  readonly bytes: number;
  readonly done: () => void;
}

/** A table that is being served. */
export interface Served {
  readonly segments: Map<string, Resident>;
  /** The ids of the columns that queries have read. */
  readonly columns: Set<number>;
  table: TableDefinition;
  reads: number;
  /** The manifest that it was last swept by, if it then had no segment but those listed there. */
  sweptBy?: WeakRef<object>;
}

export class Residents {
  /** By storage. */
  readonly #tables = new Map<number, Served>();
  readonly #queue: Load[] = [];
  readonly #loading = new Map<Resident, Promise<void>>();
  /** With what is set aside for the loads. */
  #bytes = 0;
  #filling: Promise<void> | undefined;
  #sweeping: Promise<void> | undefined;
  readonly #stop = new AbortController();
  readonly #timer = setInterval(() => {
    this.#sweeping ??= this.#sweep()
      .catch((error: unknown) => this.options.onFault(error))
      .finally(() => (this.#sweeping = undefined));
  }, SWEEP_MS).unref();

  constructor(readonly options: ResidentOptions) {}

  find({ storage }: TableDefinition): Served | undefined {
    return this.#tables.get(storage);
  }

  serve(table: TableDefinition): Served {
    let served = this.find(table);
    if (!served) {
      served = { segments: new Map(), columns: new Set(), table, reads: 0 };
      this.#tables.set(table.storage, served);
    }
    if (served.table !== table && table.lastColumnId >= served.table.lastColumnId) {
      served.table = table;
      for (const each of served.segments.values()) if (each.isOutdatedBy(table)) this.#evict(each);
    }
    return served;
  }

  /** It may have nothing in it yet. */
  residentOf(served: Served, segment: Segment): Resident {
    let resident = served.segments.get(segment.name);
    if (!resident) {
      resident = new Resident(served.table.storage, segment);
      served.segments.set(segment.name, resident);
      served.sweptBy = undefined;
    }
    return resident;
  }

  /** Makes a held segment meet the need now, if there is room. */
  unpack(resident: Resident, need: Need): boolean {
    resident.usedAt = performance.now();
    if (!this.#makeRoom(resident.estimate(need))) return false;
    const before = resident.bytes;
    try {
      resident.unpack(need);
    } finally {
      this.#bytes += resident.bytes - before;
    }
    return true;
  }

  /**
   * Loads all of them or none, since a query can do nothing with only some. Those that `isUrgent`
   * go before any that wait. It never fails: a query that needs a damaged segment will say why.
   */
  async load(residents: readonly Resident[], need: Need, isUrgent = false): Promise<void> {
    const now = performance.now();
    if (this.#stop.signal.aborted || residents.some(({ notBefore }) => notBefore > now)) return;
    const fresh = residents.filter((each) => !this.#loading.has(each) && !each.has(need));
    const sizes = fresh.map((resident) => resident.estimate(need));
    for (const resident of fresh) resident.pins++;
    const fits = this.#makeRoom(sizes.reduce((sum, bytes) => sum + bytes, 0));
    fresh.forEach((resident, place) => {
      if (!fits) return void resident.pins--;
      const bytes = sizes[place]!;
      this.#bytes += bytes;
      const loaded = new Promise<void>((done) => {
        this.#queue[isUrgent ? 'unshift' : 'push']({ resident, need, bytes, done });
      });
      this.#loading.set(resident, loaded);
    });
    if (this.#queue.length > 0) this.#filling ??= this.#fill();
    await Promise.all(fresh.flatMap((resident) => this.#loading.get(resident) ?? []));
  }

  /** Gives a file's resident its FITing-Tree in the background, if that beats binary search. */
  fit(resident: Resident, table: TableDefinition, index: FilterIndex, now: number): void {
    const { asked, segment } = resident;
    if (segment.held || (asked?.index === index.id && now < asked.until)) return;
    resident.asked = { index: index.id, until: now + TREE_RETRY_MS };
    resident.pins++;
    readTree(this.options.layer.filters.shelf, table, segment, index)
      .then((tree) => {
        const isWanted = tree && beatsBinarySearch(tree);
        if (!tree || (isWanted && !this.#makeRoom(tree.bytes))) return;
        resident.asked = { index: index.id, until: Infinity };
        this.#bytes -= resident.bytes;
        if (isWanted) resident.fit(index.column, tree);
        this.#bytes += resident.bytes;
      })
      .catch((error: unknown) => this.options.onFault(error))
      .finally(() => resident.pins--);
  }

  async close(): Promise<void> {
    this.#stop.abort();
    clearInterval(this.#timer);
    await Promise.all([this.#filling, this.#sweeping]);
  }

  /** One segment at a time, to leave the queries their share of the machine. */
  async #fill(): Promise<void> {
    await nextTurn();
    for (let load; (load = this.#queue.shift()); await nextTurn()) {
      const { resident, done } = load;
      const isLoaded = await this.#loadOne(load).catch((error: unknown) => {
        if (!this.#stop.signal.aborted && !(error instanceof SqlError)) this.options.onFault(error);
        return false;
      });
      resident.usedAt = performance.now();
      if (!isLoaded) resident.notBefore = resident.usedAt + RETRY_MS;
      resident.pins--;
      this.#loading.delete(resident);
      done();
    }
    this.#filling = undefined;
  }

  async #loadOne({ resident, need, bytes }: Load): Promise<boolean> {
    const { workers, maxBytes } = this.options;
    const { segment } = resident;
    const { table } = need;
    const { columns, sortBy } = resident.lacks(need);
    const fieldOf = ({ id }: ColumnDefinition) => table.columns.findIndex((own) => own.id === id);
    const fields = { fields: columns.map(fieldOf), sortBy: sortBy.map(fieldOf) };
    const request: LoadRequest = { table, segment, ...fields, maxBytes };
    let packed: LoadReply;
    try {
      if (!segment.held) packed = await workers.call(SERVING, request, this.#stop.signal);
    } finally {
      this.#bytes -= bytes;
    }
    if (segment.held) return this.unpack(resident, need);
    if (!packed || !this.#makeRoom(packed.reduce((sum, each) => sum + packedBytes(each), 0)))
      return false;
    this.#bytes -= resident.bytes;
    resident.adopt(need, columns, packed);
    this.#bytes += resident.bytes;
    const adopted = resident.bytes;
    resident.addPointIndex(need, (more) => this.#makeRoom(more));
    this.#bytes += resident.bytes - adopted;
    return true;
  }

  /** Evicts the least recently used, and only if that makes enough room. */
  #makeRoom(bytes: number): boolean {
    let excess = this.#bytes + bytes - this.options.maxBytes;
    if (excess <= 0) return true;
    const since = performance.now() - PROTECTED_MS;
    const idle = [...this.#tables.values()]
      .flatMap(({ segments }) => [...segments.values()])
      .filter(({ usedAt, pins, bytes: own }) => usedAt < since && pins === 0 && own > 0)
      .sort((a, b) => a.usedAt - b.usedAt);
    const last = idle.findIndex((resident) => (excess -= resident.bytes) <= 0);
    for (const resident of idle.slice(0, last + 1)) this.#evict(resident);
    return last >= 0;
  }

  #evict(resident: Resident): void {
    if (resident.pins > 0) return;
    this.#tables.get(resident.storage)?.segments.delete(resident.segment.name);
    this.#bytes -= resident.bytes;
  }

  /** A table that has been dropped lists no segments. */
  async #sweep(): Promise<void> {
    for (const [storage, served] of this.#tables) {
      if (this.#stop.signal.aborted) return;
      const manifest = await this.options.layer.latestManifest(storage);
      if (served.sweptBy?.deref() === manifest) continue;
      const live = new Set(listedBy(manifest.table.roots).map(({ segment }) => segment.name));
      const gone = [...served.segments.values()].filter(({ segment }) => !live.has(segment.name));
      const since = performance.now() - SWEEP_MS;
      for (const resident of gone) if (resident.usedAt < since) this.#evict(resident);
      if (live.size === 0 && served.segments.size === 0) this.#tables.delete(storage);
      if (gone.length === 0) served.sweptBy = new WeakRef(manifest);
    }
  }
}
