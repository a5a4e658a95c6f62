/**
 * The catalog as a transaction sees and changes it. Its objects are versioned keys, so DDL is
 * atomic and a snapshot has one schema.
 *
 * Every change also writes a fresh token under one key. A statement reads just that token, and
 * finds the whole catalog in memory under it. It depends only on the objects that it then uses,
 * so DDL on other tables does not fail its transaction.
 *
 * That dependence is a claim on one version of the object, under a key that holds nothing. Writing
 * the key fences the version off: whoever used it can no longer commit. A table has at most two
 * live versions. An online step fences off the older, and any other change both.
 */
import { randomUUID } from 'node:crypto';
import { sqlError } from '../errors.ts';
import { CATALOG_TOKEN_KEY, nameKey, objectKey, OBJECTS_PREFIX, versionKey } from '../keyspace.ts';
import { deserialize, serialize } from '../serial.ts';
import { andThen, type Soon } from '../soon.ts';
import { type Key, prefixRange } from '../store/key-value.ts';
import type { Counters } from '../txn/counters.ts';
import type { Transaction } from '../txn/transaction.ts';
import type { Transactions } from '../txn/transactions.ts';
import {
  type CatalogObject,
  DATABASE_NAME,
  EVERYONE,
  FILES,
  FILES_SERVER_ID,
  FIRST_ROLE_ID,
  FIRST_USER_ID,
  type ObjectId,
  PUBLIC_SCHEMA_ID,
  type TableDefinition,
} from './objects.ts';
import { CatalogSnapshot, namesTakenBy } from './snapshot.ts';

/** Transactions that began before a change still ask for the catalog from before it. */
const MAX_CACHED_SNAPSHOTS = 8;

const ID_COUNTER = 0;
const IDS_RESERVED_AT_ONCE = 64n;

const FIRST_OBJECTS: readonly CatalogObject[] = [
  {
    object: 'role',
    id: FIRST_ROLE_ID,
    name: DATABASE_NAME,
    superuser: true,
    login: true,
    memberOf: [],
  },
  {
    object: 'schema',
    id: PUBLIC_SCHEMA_ID,
    name: 'public',
    owner: FIRST_ROLE_ID,
    grants: [{ grantee: EVERYONE, privileges: ['USAGE'] }],
    comment: 'standard public schema',
  },
  {
    object: 'server',
    id: FILES_SERVER_ID,
    name: FILES,
    owner: FIRST_ROLE_ID,
    grants: [],
    wrapper: FILES,
    options: {},
  },
];

function alreadyExists(holder: CatalogObject, name: string) {
  if (holder.object === 'role' || holder.object === 'server')
    return sqlError('duplicateObject', `${holder.object} "${name}" already exists`);
  if (holder.object === 'function') {
    const message = `function "${holder.name}" already exists with same argument types`;
    return sqlError('duplicateFunction', message);
  }
  if (holder.object === 'schema')
    return sqlError('duplicateSchema', `schema "${name}" already exists`);
  return sqlError('duplicateTable', `relation "${name}" already exists`);
}

const claims = new WeakMap<CatalogObject, Key>();

function claimOn(object: CatalogObject): Key {
  let key = claims.get(object);
  if (key === undefined) {
    key = versionKey(object.id, object.object === 'table' ? object.version : 0);
    claims.set(object, key);
  }
  return key;
}

export class Catalog {
  /** What has been passed to `use`. */
  readonly used = new Set<ObjectId>();

  constructor(
    /** As of the transaction's latest change. */
    public current: CatalogSnapshot,
    private readonly txn: Transaction,
    readonly counters: Counters,
    private readonly onChange: (token: string, snapshot: CatalogSnapshot) => void,
  ) {}

  /** The transaction relies on this definition, and cannot commit once that is fenced off. */
  use(id: ObjectId): void {
    this.used.add(id);
    const object = this.current.objects.get(id);
    this.txn.assume(object ? claimOn(object) : objectKey(id));
  }

  async newId(): Promise<ObjectId> {
    const next = (last = BigInt(FIRST_USER_ID - 1)) => last + 1n;
    return Number(await this.counters.change(ID_COUNTER, next, IDS_RESERVED_AT_ONCE));
  }

  /**
   * Adds or replaces an object, and fails if one of its names is taken. Whatever it refers to must
   * be passed to `use`.
   */
  put(object: CatalogObject): void {
    this.#fenceOff(object.id);
    this.#touchNewParents(object);
    this.#store(object);
  }

  /**
   * Publishes a table's next version, and leaves the present one live beside it. What a writer of
   * either does must be consistent with both (Rae et al., Definition 5).
   */
  step(changed: TableDefinition): void {
    this.retire(changed.id);
    this.#store({ ...changed, version: changed.version + 1 });
  }

  /** Changes a table in a way that its readers and writers need not know of, and fences none off. */
  amend(changed: TableDefinition): void {
    this.use(changed.id);
    this.#store(changed);
  }

  /** Fences off the version before the table's present one. */
  retire(id: ObjectId): void {
    this.use(id);
    this.txn.delete(versionKey(id, this.current.get('table', id).version - 1));
  }

  #fenceOff(id: ObjectId): void {
    const object = this.current.objects.get(id);
    if (!object) return;
    this.txn.assume(objectKey(id));
    this.txn.delete(claimOn(object));
    if (object.object === 'table') this.retire(id);
  }

  #store(object: CatalogObject): void {
    const names = namesTakenBy(object);
    names.forEach((name, place) => {
      const holder = names.indexOf(name) < place ? object : this.current.holderOf(name);
      if (!holder || (holder.id === object.id && names.indexOf(name) === place)) return;
      throw alreadyExists(holder, name.slice(name.indexOf('.') + 1));
    });
    for (const name of names) {
      // Nothing is stored here. Of two transactions that take one name, the second to commit fails.
      this.txn.assume(nameKey(name));
      this.txn.delete(nameKey(name));
    }
    if ('schema' in object) this.use(object.schema);
    if ('owner' in object) this.use(object.owner);
    this.txn.put(objectKey(object.id), serialize(object));
    this.#change(object.id, object);
  }

  /** A transaction that is writing a parent must not commit in ignorance of a new foreign key. */
  #touchNewParents(table: CatalogObject): void {
    if (table.object !== 'table') return;
    for (const { id, parent } of table.foreignKeys) {
      const isKnown = this.current.referencesTo(parent).some((old) => old.foreignKey.id === id);
      if (!isKnown && parent !== table.id) this.#fenceOff(parent);
    }
  }

  remove(id: ObjectId): void {
    this.#fenceOff(id);
    this.txn.delete(objectKey(id));
    this.#change(id, undefined);
  }

  /** Forgets the counters that no sequence uses. Only safe while no other transaction runs. */
  async forgetUnusedCounters(): Promise<void> {
    const used = new Set(this.current.all('sequence').map(({ counter }) => counter));
    await this.counters.retain((id) => id === ID_COUNTER || used.has(id));
  }

  #change(id: ObjectId, object: CatalogObject | undefined): void {
    const before = this.current.objects.get(id);
    const schema =
      before && ('schema' in before ? this.current.objects.get(before.schema) : before);
    // Changing an object relies on knowing all that depends on it, so it conflicts with any DDL.
    // Nobody else can depend on what is temporary.
    if (before && !(schema?.object === 'schema' && schema.temporary)) {
      this.txn.assume(CATALOG_TOKEN_KEY);
    }
    const token = randomUUID();
    this.txn.put(CATALOG_TOKEN_KEY, Buffer.from(token));
    this.current = this.current.with(id, object);
    this.onChange(token, this.current);
  }
}

/** Opens the catalog for transactions, and keeps its recent snapshots in memory. */
export class Catalogs {
  readonly #committed = new Map<string, CatalogSnapshot>();
  /** What a transaction made lacks the commits beside it, so it is never shared. */
  readonly #own = new WeakMap<Transaction, { token: string; snapshot: CatalogSnapshot }>();

  #last: { stored?: Uint8Array; token: string } = { token: '' };

  private constructor(private readonly counters: Counters) {}

  /** Gives a new database its first user, its `public` schema and the server of files. */
  static async open(transactions: Transactions): Promise<Catalogs> {
    const catalogs = new Catalogs(transactions.counters);
    await transactions.run(async (txn) => {
      const catalog = await catalogs.of(txn);
      if (catalog.current.objects.size === 0)
        for (const object of FIRST_OBJECTS) catalog.put(object);
    });
    return catalogs;
  }

  /** Ask again for each statement: rolling back to a savepoint may have undone a change. */
  of(txn: Transaction): Soon<Catalog> {
    const onChange = (token: string, snapshot: CatalogSnapshot) =>
      this.#own.set(txn, { token, snapshot });
    return andThen(
      andThen(txn.peek(CATALOG_TOKEN_KEY), (stored) => this.#snapshotOf(txn, stored)),
      (snapshot) => new Catalog(snapshot, txn, this.counters, onChange),
    );
  }

  #snapshotOf(txn: Transaction, stored: Uint8Array | undefined): Soon<CatalogSnapshot> {
    if (stored !== this.#last.stored)
      this.#last = { stored, token: Buffer.from(stored ?? []).toString() };
    const { token } = this.#last;
    const own = this.#own.get(txn);
    const known = own?.token === token ? own.snapshot : this.#committed.get(token);
    if (known) return known;
    return load(txn).then((snapshot) => {
      if (own) this.#own.set(txn, { token, snapshot });
      else this.#share(token, snapshot);
      return snapshot;
    });
  }

  #share(token: string, snapshot: CatalogSnapshot): void {
    this.#committed.set(token, snapshot);
    for (const oldest of this.#committed.keys()) {
      if (this.#committed.size <= MAX_CACHED_SNAPSHOTS) break;
      this.#committed.delete(oldest);
    }
  }
}

async function load(txn: Transaction): Promise<CatalogSnapshot> {
  const objects = new Map<ObjectId, CatalogObject>();
  for await (const page of txn.scan(prefixRange(OBJECTS_PREFIX), { untracked: true })) {
    for (const { value } of page) {
      const object = deserialize<CatalogObject>(value);
      objects.set(object.id, object);
    }
  }
  return new CatalogSnapshot(objects);
}
