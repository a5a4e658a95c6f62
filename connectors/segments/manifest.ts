/**
 * Which deltas make up a table, and who follows it. Each has a versioned key of its own, so writers
 * that only add never conflict. A manifest is read without counting as a read: whoever relies on
 * the table's rows depends on one key that only their writers touch, so no merge can fail them.
 */
import { randomUUID } from 'node:crypto';
import {
  DESCRIPTIONS_PREFIX,
  descriptionsPrefix,
  manifestPrefix,
  STORAGE_PREFIX_BYTES,
} from '../../catalog/keyspace.ts';
import type { ObjectId } from '../../catalog/schema/objects.ts';
import { deserialize, serialize } from '../../catalog/serial.ts';
import { type Key, type KeyRange, prefixRange } from '../../catalog/store/key-value.ts';
import type { StampedEntry, Timestamp, Transaction } from '../../catalog/txn/transaction.ts';
import type { Transactions } from '../../catalog/txn/transactions.ts';
import { LATEST } from '../../engine/plan/nodes.ts';
import { type Delta, Forest, listedBy } from './deltas.ts';
import { isHeld } from './held.ts';
import type { Learned } from './layouts/layout.ts';
import { IN_REPLICA, Listings } from './listings.ts';
import { type Replica, type ReplicaRecord, replicasAmong } from './replicas/state.ts';
import { earliestStem, type Segment, type WrittenSegment } from './segment.ts';

/** The parts of a manifest, by the letter that follows its prefix. Held segments are under `h`. */
const PARTS = {
  delta: 'd',
  follower: 'f',
  origin: 'o',
  /** A fresh token for each layout, and beside it the layout itself, which is read only once. */
  layout: 'l',
  /** A fresh token for each change, which names the manifest in memory. */
  token: 't',
  /** A fresh token for each change that removes deltas. */
  removal: 'r',
  /** Nothing is stored under these. They only ever conflict. */
  mark: 'm',
};

const MODEL = 'model';

/** Among the followers, a replica's name comes after this. */
const REPLICA = '@';

const ROWS_MARK = 'rows';
/** Set by whoever takes rows back, and by whoever lists a segment once more. */
export const RETRACTIONS_MARK = 'retractions';
export const SHARING_MARK = 'sharing';

/** Transactions that began before a change still ask for the manifest from before it. */
const VERSIONS_REMEMBERED = 4;
const TABLES_REMEMBERED = 4096;

const UNTRACKED = { untracked: true };

/** A singleton has no versions of its own: they are the timestamp of its key. */
export type NewDelta = Omit<Delta, 'first' | 'last' | 'madeAt'> & Partial<Delta>;

type DeltaRecord = Omit<NewDelta, 'segments' | 'retractions'> &
  Record<'segments' | 'retractions', readonly Segment[]>;

export interface Follower {
  readonly version: Timestamp;
  /** The commit that made it a follower. */
  readonly addedAt: Timestamp;
  /** Readers of a table that has a queryable timestamp wait for it. */
  readonly isAwaited: boolean;
}

export interface Manifest {
  readonly deltas: ReadonlyMap<string, Delta>;
  readonly table: Forest;
  readonly indexes: ReadonlyMap<ObjectId, Forest>;
  readonly followers: ReadonlyMap<ObjectId, Follower>;
  readonly replicas: ReadonlyMap<string, Replica>;
  /** Where the deltas are a copy of rows that lie elsewhere: what their kind records of those. */
  readonly origin?: unknown;
  /** The layout that was learned last, and the id of its key. */
  readonly layout?: { readonly token: string; readonly id: number; readonly learned: Learned };
}

/** All that reading a manifest needs of a transaction. */
type Reader = Pick<Transaction, 'snapshot' | 'get' | 'scan'>;

interface Remembered {
  readonly token: string;
  readonly removal?: string;
  readonly manifest: Manifest;
  readonly snapshot: Timestamp;
  /** Every delta that was committed after the snapshot has a name from this on. */
  readonly floor: string;
}

const partPrefix = (storage: number, part: keyof typeof PARTS): Key =>
  manifestPrefix(storage) + PARTS[part];

/** Names are ASCII, and the zero keeps one key from being a prefix of another. */
const keyOf = (storage: number, part: keyof typeof PARTS, name: string | number = ''): Key =>
  `${partPrefix(storage, part)}${name}\0`;

const nameIn = (key: Key): string => key.slice(partPrefix(0, 'delta').length, -1);

const [MANIFESTS] = manifestPrefix(0);

function isIn(part: keyof typeof PARTS, key: Key): boolean {
  return key[0] === MANIFESTS && key[STORAGE_PREFIX_BYTES] === PARTS[part];
}

/** The segments in files that any entry of the store lists. Only a delta's lists some. */
export function filesListedIn({ key, value }: StampedEntry): Segment[] {
  if (!isIn('delta', key)) return [];
  const { segments, retractions } = deserialize<DeltaRecord>(value);
  return [...segments, ...retractions].filter((segment) => !isHeld(segment));
}

/** Without all such entries, each replica counts as new, and is loaded afresh. */
export function isOfReplica({ key, value }: StampedEntry): boolean {
  if (key.startsWith(DESCRIPTIONS_PREFIX)) return key.endsWith(`${IN_REPLICA}\0`);
  if (isIn('follower', key)) return nameIn(key).startsWith(REPLICA);
  return isIn('delta', key) && deserialize<DeltaRecord>(value).replica !== undefined;
}

async function entriesIn(range: KeyRange, txn: Reader): Promise<StampedEntry[]> {
  const entries: StampedEntry[] = [];
  for await (const page of txn.scan(range, UNTRACKED)) entries.push(...page);
  return entries;
}

function followerOf({ value, timestamp }: StampedEntry): Follower {
  const {
    version = timestamp,
    addedAt = timestamp,
    isAwaited = true,
  } = deserialize<Partial<Follower>>(value);
  return { version, addedAt, isAwaited };
}

/** A segment that several deltas list is one object in memory, so what is cached of it lasts. */
type Known = () => Map<string, WrittenSegment>;

async function deltaOf(
  entry: StampedEntry,
  known: Known,
  read: (segments: readonly Segment[]) => Promise<WrittenSegment[]>,
) {
  const { value, timestamp } = entry;
  const record = deserialize<DeltaRecord>(value);
  const found = record.shares ? known() : new Map<string, WrittenSegment>();
  const unknown = [...record.segments, ...record.retractions].filter(
    ({ name }) => !found.has(name),
  );
  for (const written of await read(unknown)) found.set(written.segment.name, written);
  const described = (segments: readonly Segment[]) =>
    segments.flatMap(({ name }) => found.get(name) ?? []);
  return {
    first: timestamp,
    last: timestamp,
    ...record,
    madeAt: timestamp,
    segments: described(record.segments),
    retractions: described(record.retractions),
  };
}

async function layoutOf(
  storage: number,
  token: Uint8Array,
  earlier: Manifest | undefined,
  txn: Reader,
) {
  if (earlier?.layout?.token === Buffer.from(token).toString()) return earlier.layout;
  const [stored] = await txn.get([keyOf(storage, 'layout', MODEL)], UNTRACKED);
  return stored && deserialize<Manifest['layout']>(stored);
}

/** What computes the key that has this id, unless another layout has taken its place. */
export function learnedIn(
  { layout }: Manifest,
  key?: { readonly id: number },
): Learned | undefined {
  return layout?.id === key?.id ? layout?.learned : undefined;
}

function manifestOf(deltas: readonly Delta[], following: readonly StampedEntry[]): Manifest {
  const [followers, records] = [new Map<ObjectId, Follower>(), new Map<string, ReplicaRecord>()];
  for (const entry of following) {
    const name = nameIn(entry.key);
    if (name.startsWith(REPLICA)) records.set(name.slice(1), deserialize(entry.value));
    else followers.set(Number(name), followerOf(entry));
  }
  const forestOf = (index?: ObjectId) =>
    new Forest(deltas.filter((each) => each.index === index && each.replica === undefined));
  const indexes = new Set(deltas.flatMap(({ index }) => index ?? []));
  return {
    deltas: new Map(deltas.map((delta) => [delta.name, delta])),
    table: forestOf(),
    indexes: new Map([...indexes].map((index) => [index, forestOf(index)])),
    followers,
    replicas: replicasAmong(deltas, records),
  };
}

const EMPTY = manifestOf([], []);

export class Manifests {
  readonly #listings = new Listings();
  /** By storage, newest first. */
  readonly #remembered = new Map<number, Remembered[]>();
  /** What a transaction made lacks the commits beside it, so it is never remembered. */
  readonly #uncommitted = new Set<string>();
  /** Whoever commits after `asOf` has a snapshot of at least `oldest`. */
  #writers = { asOf: 0, oldest: 0 };

  constructor(private readonly transactions: Transactions) {}

  async read(storage: number, txn: Reader): Promise<Manifest> {
    const [stored] = await txn.get([keyOf(storage, 'token')], UNTRACKED);
    if (!stored) return EMPTY;
    const token = Buffer.from(stored).toString();
    const known = this.#remembered.get(storage) ?? [];
    const same = known.find((each) => each.token === token);
    if (same) return same.manifest;
    const { snapshot } = txn;
    const earlier = known.find((each) => each.snapshot <= snapshot);
    const isShared = !this.#uncommitted.has(token);
    const [removed] = await txn.get([keyOf(storage, 'removal')], UNTRACKED);
    const removal = removed && Buffer.from(removed).toString();
    const keepsAll = removal !== undefined && removal === earlier?.removal;
    const manifest = await this.#load(storage, earlier, keepsAll, txn);
    const { asOf, oldest } = this.#writers;
    const floor = snapshot >= asOf ? earliestStem(oldest) : (earlier?.floor ?? '');
    if (isShared) this.#remember(storage, { token, removal, manifest, snapshot, floor });
    this.surveyWriters();
    return manifest;
  }

  /** The transaction cannot commit if another has written the table's rows first. */
  dependOnRows(storage: number, txn: Transaction): void {
    this.dependOnMark(storage, ROWS_MARK, txn);
  }

  /** A lock on this keeps the table's rows as they are, and lets merges by. */
  rowsRange(storage: number): KeyRange {
    return prefixRange(keyOf(storage, 'mark', ROWS_MARK));
  }

  dependOnMark(storage: number, mark: string, txn: Transaction): void {
    txn.dependOn(keyOf(storage, 'mark', mark));
  }

  setMark(storage: number, mark: string, txn: Transaction): void {
    txn.delete(keyOf(storage, 'mark', mark));
  }

  /** Of two transactions that claim one name, the second to commit fails. */
  claim(storage: number, name: string, txn: Transaction): void {
    this.dependOnMark(storage, name, txn);
    this.setMark(storage, name, txn);
  }

  /** The deltas must still be there at the commit, and nobody else may merge them. */
  claimDeltas(storage: number, deltas: readonly Delta[], txn: Transaction): void {
    for (const { name } of deltas) {
      txn.dependOn(keyOf(storage, 'delta', name));
      this.claim(storage, name, txn);
    }
  }

  /** `carried` are the segments that come from deltas which the transaction has claimed. */
  add(storage: number, delta: NewDelta, txn: Transaction, carried?: ReadonlySet<WrittenSegment>) {
    const listed = (written: WrittenSegment): Segment => {
      if (!carried?.has(written)) this.#listings.put(storage, written, txn);
      return { ...written.segment, held: undefined };
    };
    const record: DeltaRecord = {
      ...delta,
      shares: (carried && carried.size > 0) || undefined,
      segments: delta.segments.map(listed),
      retractions: delta.retractions.map(listed),
    };
    txn.put(keyOf(storage, 'delta', delta.name), serialize(record));
    if (record.shares) this.setMark(storage, SHARING_MARK, txn);
    if (delta.last === undefined) {
      this.setMark(storage, ROWS_MARK, txn);
      if (delta.retractions.length > 0) this.setMark(storage, RETRACTIONS_MARK, txn);
    }
    this.#noteChange(storage, txn);
  }

  /** A segment goes with the last delta that lists it. `rest` may include those that go. */
  remove(storage: number, deltas: readonly Delta[], txn: Transaction, rest?: Manifest): void {
    if (deltas.length === 0) return;
    const going = new Set(deltas.map(({ name }) => name));
    const all = [...(rest?.deltas.values() ?? [])];
    const staying = all.some(({ shares }) => shares)
      ? listedBy(all.filter(({ name }) => !going.has(name)))
      : [];
    const stillListed = new Set(staying.map(({ segment }) => segment.name));
    txn.put(keyOf(storage, 'removal'), Buffer.from(randomUUID()));
    for (const name of going) txn.delete(keyOf(storage, 'delta', name));
    for (const { segment } of listedBy(deltas))
      if (!stillListed.has(segment.name)) this.#listings.delete(storage, segment, txn);
    this.#noteChange(storage, txn);
  }

  async follow(
    storage: number,
    { id, isAwaited }: { id: ObjectId; isAwaited: boolean },
    version: Timestamp | undefined,
    txn: Transaction,
  ) {
    const key = keyOf(storage, 'follower', id);
    const [entry] = await entriesIn(prefixRange(key), txn);
    const committed = (timestamp?: Timestamp) => (timestamp === LATEST ? undefined : timestamp);
    const addedAt = committed(entry && followerOf(entry).addedAt);
    if (version !== undefined)
      txn.put(key, serialize({ version: committed(version), addedAt, isAwaited }));
    else if (entry) txn.delete(key);
    else return;
    this.#noteChange(storage, txn);
  }

  setReplica(storage: number, name: string, record: ReplicaRecord | undefined, txn: Transaction) {
    const key = keyOf(storage, 'follower', REPLICA + name);
    if (record) txn.put(key, serialize(record));
    else txn.delete(key);
    this.#noteChange(storage, txn);
  }

  setOrigin(storage: number, origin: unknown, txn: Transaction): void {
    if (origin === undefined) txn.delete(keyOf(storage, 'origin'));
    else txn.put(keyOf(storage, 'origin'), serialize(origin));
    this.#noteChange(storage, txn);
  }

  setLayout(storage: number, id: number, learned: Learned, txn: Transaction): void {
    const token = randomUUID();
    txn.put(keyOf(storage, 'layout'), Buffer.from(token));
    txn.put(keyOf(storage, 'layout', MODEL), serialize({ token, id, learned }));
    this.#noteChange(storage, txn);
  }

  drop(storage: number, txn: Transaction): void {
    txn.discard(prefixRange(manifestPrefix(storage)));
    txn.discard(prefixRange(descriptionsPrefix(storage)));
    txn.onEnd(() => void this.#remembered.delete(storage));
  }

  /** The segments that any uncollected version of any manifest names, in one place or the other. */
  async retainedNames(place: 'primary' | 'replicas' = 'primary'): Promise<Set<string>> {
    const keys = await this.transactions.retainedKeys(prefixRange(DESCRIPTIONS_PREFIX));
    const prefixLength = descriptionsPrefix(0).length;
    const names = [...keys].map((key) => key.slice(prefixLength, -1));
    const isCopy = (name: string) => name.endsWith(IN_REPLICA);
    if (place === 'primary') return new Set(names.filter((name) => !isCopy(name)));
    return new Set(names.filter(isCopy).map((name) => name.slice(0, -IN_REPLICA.length)));
  }

  /** Called now and then, so that reading a manifest need not pass over deltas that are long gone. */
  surveyWriters(): void {
    const oldest = this.transactions.oldestSnapshot();
    const txn = this.transactions.begin();
    this.#writers = { asOf: txn.snapshot, oldest };
    txn.rollback();
  }

  /** A delta never changes, so of an earlier manifest's it at most asks whether they remain. */
  async #load(storage: number, earlier: Remembered | undefined, keepsAll: boolean, txn: Reader) {
    const { manifest: { deltas: known } = EMPTY, floor = '' } = earlier ?? {};
    const old = [...known.values()].filter(({ name }) => name < floor);
    const keys = keepsAll ? [] : old.map(({ name }) => keyOf(storage, 'delta', name));
    const { start, end } = prefixRange(partPrefix(storage, 'delta'));
    const [[origin, layoutToken], remaining, recent, followers] = await Promise.all([
      txn.get([keyOf(storage, 'origin'), keyOf(storage, 'layout')], UNTRACKED),
      txn.get(keys, UNTRACKED),
      entriesIn({ start: start + floor, end }, txn),
      entriesIn(prefixRange(partPrefix(storage, 'follower')), txn),
    ]);
    const deltas = old.filter((_, place) => keepsAll || remaining[place]);
    let segments: Map<string, WrittenSegment> | undefined;
    const knownSegments = () =>
      (segments ??= new Map(
        listedBy([...known.values(), ...deltas]).map((each) => [each.segment.name, each]),
      ));
    const read = (listed: readonly Segment[]) => this.#listings.read(storage, listed, txn);
    for (const entry of recent) {
      deltas.push(known.get(nameIn(entry.key)) ?? (await deltaOf(entry, knownSegments, read)));
    }
    const layout = layoutToken && (await layoutOf(storage, layoutToken, earlier?.manifest, txn));
    return { ...manifestOf(deltas, followers), origin: origin && deserialize(origin), layout };
  }

  #remember(storage: number, version: Remembered): void {
    const versions = [version, ...(this.#remembered.get(storage) ?? [])];
    versions.sort((a, b) => b.snapshot - a.snapshot);
    this.#remembered.delete(storage);
    this.#remembered.set(storage, versions.slice(0, VERSIONS_REMEMBERED));
    const [stalest = storage] = this.#remembered.keys();
    if (this.#remembered.size > TABLES_REMEMBERED) this.#remembered.delete(stalest);
  }

  #noteChange(storage: number, txn: Transaction): void {
    const token = randomUUID();
    txn.put(keyOf(storage, 'token'), Buffer.from(token));
    this.#uncommitted.add(token);
    txn.onEnd(() => void this.#uncommitted.delete(token));
  }
}
