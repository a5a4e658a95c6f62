/**
 * The groups as one store. A batch is atomic only within each group.
 *
 * Before a group's copy of a moved range is removed, its mover's token changes. So each read fetches
 * the token too, and one that finds a new token reads again by a newer map.
 */
import { sqlError } from '../errors.ts';
import type { Soon } from '../soon.ts';
import { MAX_KEY_BYTES } from '../store/batches.ts';
import {
  type Entry,
  type Key,
  type KeyRange,
  type KeySample,
  type KeyValueStore,
  prefixRange,
  type RangeRequest,
  type WriteBatch,
} from '../store/key-value.ts';
import type { Piece } from '../txn/authority.ts';
import type { PendingWrite } from '../txn/transaction.ts';
import { HOME } from './groups.ts';
import { MOVER_KEY } from './keys.ts';
import { LATEST_MAP, RangeMap } from './range-map.ts';
import { Rounds } from './rounds.ts';

const MOVER = { ...prefixRange(MOVER_KEY), limit: 1 };

export interface MapSource {
  /** It must be as new as the snapshot of any reader. */
  current(): Soon<RangeMap>;
  /** Resolves once `current` is as new as the store's was at the call. */
  reload(): Promise<void>;
}

/** For a process that does not follow commits, and so asks for the map at each read. */
export function storedMap(groups: readonly KeyValueStore[], spread: number): MapSource {
  let map = new RangeMap(spread);
  const rounds = new Rounds(async () => {
    const [found = []] = await groups[HOME]!.scan([LATEST_MAP]);
    map = map.updated(found);
  });
  return { current: () => rounds.next().then(() => map), reload: async () => {} };
}

/** The things by their groups, each with its place among all. */
function byGroup<T>(things: readonly T[], groupOf: (thing: T) => number) {
  const parts = new Map<number, { places: number[]; things: T[] }>();
  things.forEach((thing, place) => {
    const group = groupOf(thing);
    const part = parts.get(group) ?? { places: [], things: [] };
    parts.set(group, part);
    part.places.push(place);
    part.things.push(thing);
  });
  return [...parts].map(([group, part]) => ({ group, ...part }));
}

/** One try at a read, by one map. */
class Reading {
  /** By group, the tokens that were not as expected. */
  readonly surprises = new Map<number, string>();

  constructor(
    private readonly router: Router,
    private readonly map: RangeMap,
    private readonly tokens: ReadonlyMap<number, string>,
  ) {}

  async get(keys: readonly Key[]): Promise<(Uint8Array | undefined)[]> {
    const values = keys.map((): Uint8Array | undefined => undefined);
    const parts = byGroup(keys, (key) => this.map.groupOf(key));
    const reads = parts.map(async ({ group, places, things }) => {
      const found = await this.router.group(group).get([...things, MOVER_KEY]);
      this.#check(group, found.pop());
      places.forEach((place, at) => (values[place] = found[at]));
    });
    await Promise.all(reads);
    return values;
  }

  /** Each turn reads the next piece of every range that is not full yet. */
  async scan(requests: readonly RangeRequest[]): Promise<Entry[][]> {
    const answers = requests.map((): Entry[] => []);
    let open: { place: number; pieces: Piece[] }[] = [];
    for (const [place, request] of requests.entries()) {
      const pieces = this.map.piecesOf(request);
      if (pieces) open.push({ place, pieces });
      else answers[place] = await this.#scanEverywhere(request);
    }
    const wanted = (place: number) => requests[place]!.limit - answers[place]!.length;
    while ((open = open.filter(({ place, pieces }) => pieces[0] && wanted(place) > 0)).length > 0) {
      const reads = byGroup(open, ({ pieces }) => pieces[0]!.group).map(
        async ({ group, things }) => {
          const asked = things.map(({ place, pieces }) => ({
            ...pieces.shift()!,
            limit: wanted(place),
          }));
          const found = await this.#scanGroup(group, asked);
          things.forEach(({ place }, at) => (answers[place] = answers[place]!.concat(found[at]!)));
        },
      );
      await Promise.all(reads);
    }
    return answers;
  }

  async scanBackward(request: RangeRequest): Promise<Entry[]> {
    let entries: Entry[] = [];
    for (const piece of this.piecesOf(request).reverse()) {
      if (entries.length >= request.limit) break;
      const store = this.router.group(piece.group);
      const limit = request.limit - entries.length;
      entries = entries.concat(await store.scanBackward({ ...piece, limit }));
      this.#check(piece.group, (await store.get([MOVER_KEY]))[0]);
    }
    return entries;
  }

  piecesOf(range: KeyRange): Piece[] {
    const pieces = this.map.piecesOf(range);
    if (pieces) return pieces;
    throw sqlError('internalError', 'this kind of read must stay within one table');
  }

  async #scanEverywhere({ start, end, limit }: RangeRequest): Promise<Entry[]> {
    const pages = this.router.groups.map(async (_, group) => {
      let own: Entry[] = [];
      for (let from = start; own.length < limit;) {
        const [page = []] = await this.#scanGroup(group, [{ start: from, end, limit }]);
        own = own.concat(page.filter(({ key }) => this.map.groupOf(key) === group));
        if (page.length < limit) break;
        from = `${page.at(-1)!.key}\0`;
      }
      return own;
    });
    const all = (await Promise.all(pages)).flat();
    return all.sort((a, b) => (a.key < b.key ? -1 : 1)).slice(0, limit);
  }

  async #scanGroup(group: number, requests: readonly RangeRequest[]): Promise<Entry[][]> {
    const found = await this.router.group(group).scan([...requests, MOVER]);
    this.#check(group, found.pop()![0]?.value);
    return found;
  }

  #check(group: number, stored: Uint8Array | undefined): void {
    const token = Buffer.from(stored ?? []).toString();
    if (token !== (this.tokens.get(group) ?? '')) this.surprises.set(group, token);
  }
}

export class Router implements KeyValueStore {
  readonly maxKeyBytes = MAX_KEY_BYTES;
  /** Each was seen before the present map was read. */
  #tokens: ReadonlyMap<number, string> = new Map();

  constructor(
    readonly groups: readonly KeyValueStore[],
    private readonly maps: MapSource,
  ) {}

  group(number: number): KeyValueStore {
    const store = this.groups[number];
    if (store) return store;
    throw sqlError(
      'objectNotInPrerequisiteState',
      `this process has no store for group ${number}`,
      {
        hint: 'Start it again with --store for every group.',
      },
    );
  }

  get(keys: readonly Key[]): Promise<(Uint8Array | undefined)[]> {
    return this.#read((reading) => reading.get(keys));
  }

  scan(requests: readonly RangeRequest[]): Promise<Entry[][]> {
    return this.#read((reading) => reading.scan(requests));
  }

  scanBackward(request: RangeRequest): Promise<Entry[]> {
    return this.#read((reading) => reading.scanBackward(request));
  }

  async sample(range: KeyRange, most: number): Promise<KeySample> {
    const pieces = await this.#read(async (reading) => reading.piecesOf(range));
    const samples = await Promise.all(
      pieces.map((each) => this.group(each.group).sample(each, most)),
    );
    const entries = samples.reduce((sum, sample) => sum + sample.entries, 0);
    const keys = samples.flatMap((sample) => {
      const count = Math.min(
        sample.keys.length,
        Math.floor((most * sample.entries) / entries) || 0,
      );
      const step = sample.keys.length / count;
      return Array.from({ length: count }, (_, at) => sample.keys[Math.floor(at * step)]!);
    });
    return { entries, keys };
  }

  /** It takes no conditions, and no range may be moving. */
  async write({ conditions, changes }: WriteBatch): Promise<boolean> {
    if (conditions?.length) throw sqlError('internalError', 'a condition must name its group');
    const map = await this.maps.current();
    const parts = byGroup<PendingWrite>([...changes], ([key]) => map.groupOf(key));
    await Promise.all(
      parts.map(({ group, things }) => this.group(group).write({ changes: things })),
    );
    return true;
  }

  async close(): Promise<void> {
    await Promise.all(this.groups.map((store) => store.close()));
  }

  async #read<T>(read: (reading: Reading) => Promise<T>): Promise<T> {
    for (;;) {
      const tokens = this.#tokens;
      const reading = new Reading(this, await this.maps.current(), tokens);
      const result = await read(reading);
      if (reading.surprises.size === 0) return result;
      await this.maps.reload();
      this.#tokens = new Map([...this.#tokens, ...reading.surprises]);
    }
  }
}
