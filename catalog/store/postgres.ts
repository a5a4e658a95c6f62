/**
 * The key-value store on one PostgreSQL database, which any number of processes may share. All the
 * ranges of one `scan` are read at one instant. A key that any process makes a condition on while
 * it is absent must only be created under a condition.
 */
import pg from 'pg';
import { SqlError, sqlError, toSqlError } from '../errors.ts';
import { checkChange, MAX_KEY_BYTES } from './batches.ts';
import type {
  Entry,
  Key,
  KeyRange,
  KeySample,
  KeyValueStore,
  RangeRequest,
  WriteBatch,
} from './key-value.ts';
import { describeStore, isDisconnection, Primary } from './postgres-connections.ts';
import { CREATE_SCHEMA, STATEMENTS } from './postgres-schema.ts';

const DEFAULT_CONNECTIONS = 6;
const DEFAULT_PATIENCE_MS = 15_000;

/** A batch with more takes several statements, in one transaction. */
const STATEMENT_BYTES = 4 * 2 ** 20;
const MAX_LIMIT = 2 ** 31 - 1;
const DEADLOCK = '40P01';

type Change = readonly [Key, Uint8Array | null];

interface Batch {
  readonly conditions: NonNullable<WriteBatch['conditions']>;
  readonly changes: readonly Change[];
}

interface Queued extends Batch {
  readonly bytes: number;
  resolve(applied: boolean): void;
  reject(error: Error): void;
}

export interface PostgresOptions {
  readonly connections?: number;
  /** How long a call waits for a server that is away. */
  readonly patienceMs?: number;
}

const bytesOf = (key: Key) => Buffer.from(key, 'latin1');
const sizeOf = ([key, value]: Change) => key.length + (value?.length ?? 0);
const plain = (value: Buffer) => new Uint8Array(value.buffer, value.byteOffset, value.length);
const entryOf = (key: Buffer, value: Buffer) => ({
  key: key.toString('latin1'),
  value: plain(value),
});

/** A `bytea[]` in PostgreSQL's binary form, which spares both sides the work of hexadecimal text. */
function arrayOf(elements: readonly (Key | Uint8Array | null)[]): Buffer {
  const header = [1, 1, pg.types.builtins.BYTEA, elements.length, 1];
  const size = elements.reduce((sum, each) => sum + 4 + (each?.length ?? 0), 4 * header.length);
  const array = Buffer.allocUnsafe(size);
  let at = header.reduce((offset, word) => array.writeInt32BE(word, offset), 0);
  for (const element of elements) {
    at = array.writeInt32BE(element?.length ?? -1, at);
    if (typeof element === 'string') array.write(element, at, 'latin1');
    else if (element) array.set(element, at);
    at += element?.length ?? 0;
  }
  return array;
}

async function select<Row extends unknown[]>(
  client: pg.PoolClient,
  name: keyof typeof STATEMENTS,
  values: unknown[],
): Promise<Row[]> {
  return (await client.query<Row>({ name, text: STATEMENTS[name], values, rowMode: 'array' })).rows;
}

async function apply(client: pg.PoolClient, batches: readonly Batch[]): Promise<boolean[]> {
  const endsOf = (part: keyof Batch) => {
    let end = 0;
    return batches.map((batch) => (end += batch[part].length));
  };
  const conditions = batches.flatMap((batch) => batch.conditions);
  const changes = batches.flatMap((batch) => batch.changes);
  const [row] = await select<[boolean[]]>(client, 'write', [
    endsOf('conditions'),
    arrayOf(conditions.map(({ key }) => key)),
    arrayOf(conditions.map(({ value }) => value)),
    endsOf('changes'),
    arrayOf(changes.map(([key]) => key)),
    arrayOf(changes.map(([, value]) => value)),
  ]);
  return row![0];
}

async function applyInParts(client: pg.PoolClient, { conditions, changes }: Batch) {
  await client.query('BEGIN');
  const applied = await apply(client, [{ conditions, changes: [] }]);
  for (let first = 0, end = 0; applied[0] && first < changes.length; first = end) {
    for (let bytes = 0; end < changes.length && bytes < STATEMENT_BYTES; end++)
      bytes += sizeOf(changes[end]!);
    await apply(client, [{ conditions: [], changes: changes.slice(first, end) }]);
  }
  await client.query('COMMIT');
  return applied;
}

export class PostgresStore implements KeyValueStore {
  readonly maxKeyBytes = MAX_KEY_BYTES;
  readonly #primary: Primary;
  readonly #patienceMs: number;
  readonly #queue: Queued[] = [];
  #writing: Promise<void> | undefined;
  #closing: Promise<void> | undefined;

  /** For a database that `open` has been called on before, by any process. */
  constructor(url: string, options: PostgresOptions = {}) {
    this.#primary = new Primary(url, options.connections ?? DEFAULT_CONNECTIONS);
    this.#patienceMs = options.patienceMs ?? DEFAULT_PATIENCE_MS;
  }

  /** Creates the schema `pitlane` if it is not there. */
  static async open(url: string, options?: PostgresOptions): Promise<PostgresStore> {
    const store = new PostgresStore(url, options);
    try {
      await store.#repeatable('set up', (client) => client.query(CREATE_SCHEMA));
      return store;
    } catch (error) {
      await store.close();
      throw error;
    }
  }

  async get(keys: readonly Key[]): Promise<(Uint8Array | undefined)[]> {
    const rows = await this.#read<[Buffer | null]>('get', [arrayOf(keys)]);
    return rows.map(([value]) => (value ? plain(value) : undefined));
  }

  async scan(requests: readonly RangeRequest[]): Promise<Entry[][]> {
    const rows = await this.#read<[number, Buffer, Buffer]>('scan', [
      arrayOf(requests.map(({ start }) => start)),
      arrayOf(requests.map(({ end }) => end)),
      requests.map(({ limit }) => Math.min(limit, MAX_LIMIT)),
    ]);
    const answers = requests.map((): Entry[] => []);
    for (const [place, key, value] of rows) answers[place - 1]!.push(entryOf(key, value));
    return answers;
  }

  async scanBackward({ start, end, limit }: RangeRequest): Promise<Entry[]> {
    const values = [bytesOf(start), bytesOf(end), Math.min(limit, MAX_LIMIT)];
    const rows = await this.#read<[Buffer, Buffer]>('scanBackward', values);
    return rows.map(([key, value]) => entryOf(key, value));
  }

  async sample({ start, end }: KeyRange, most: number): Promise<KeySample> {
    const values = [bytesOf(start), bytesOf(end), Math.max(most, 1)];
    const rows = await this.#read<[Buffer, string]>('sample', values);
    const keys = rows.slice(0, most).map(([key]) => key.toString('latin1'));
    return { entries: Number(rows[0]?.[1] ?? 0), keys };
  }

  /** Fails with `08007` if the connection is lost meanwhile, when it may or may not have applied. */
  write({ conditions = [], changes }: WriteBatch): Promise<boolean> {
    return new Promise((resolve, reject) => {
      try {
        this.#checkOpen();
        const latest = [...new Map(changes)];
        for (const change of latest) checkChange(...change);
        const bytes = latest.reduce((sum, change) => sum + sizeOf(change), 0);
        this.#queue.push({ conditions, changes: latest, bytes, resolve, reject });
        this.#writing ??= this.#drain();
      } catch (error) {
        reject(toSqlError(error));
      }
    });
  }

  /** From now on, a call fails as soon as it finds the server away. */
  losePatience(): void {
    this.#primary.losePatience();
  }

  close(): Promise<void> {
    this.losePatience();
    return (this.#closing ??= (async () => {
      await this.#writing;
      await this.#primary.close();
    })());
  }

  #checkOpen(): void {
    if (this.#closing) throw sqlError('adminShutdown', 'the store is closed');
  }

  #read<Row extends unknown[]>(name: keyof typeof STATEMENTS, values: unknown[]): Promise<Row[]> {
    return this.#repeatable('read from', (client) => select<Row>(client, name, values));
  }

  async #repeatable<T>(action: string, work: (client: pg.PoolClient) => Promise<T>): Promise<T> {
    for (const deadline = performance.now() + this.#patienceMs; ;) {
      this.#checkOpen();
      try {
        return await this.#primary.use(deadline, work);
      } catch (error) {
        if (!isDisconnection(error) || performance.now() > deadline)
          throw this.#failure(action, error, 'connectionFailure');
      }
    }
  }

  #failure(
    action: string,
    error: unknown,
    ifLost: 'connectionFailure' | 'transactionResolutionUnknown',
  ): SqlError {
    if (error instanceof SqlError) return error;
    const { message, code } = error as pg.DatabaseError;
    const condition = isDisconnection(error) ? ifLost : code === '53100' ? 'diskFull' : 'ioError';
    const where = describeStore(this.#primary.url);
    return sqlError(condition, `could not ${action} store ${where}: ${message}`);
  }

  /** The batches that arrive during one transaction share the next. */
  async #drain(): Promise<void> {
    const queue = this.#queue;
    do {
      await new Promise(setImmediate);
      let [count, bytes] = [1, queue[0]!.bytes];
      while (count < queue.length && (bytes += queue[count]!.bytes) <= STATEMENT_BYTES) count++;
      const group = queue.splice(0, count);
      try {
        const applied = await this.#commit(group);
        group.forEach((batch, place) => batch.resolve(applied[place]!));
      } catch (error) {
        const failure = this.#failure('write to', error, 'transactionResolutionUnknown');
        // Those behind have been waiting for the same server.
        if (failure.is('unableToConnect')) group.push(...queue.splice(0));
        for (const batch of group) batch.reject(failure);
      }
    } while (queue.length > 0);
    this.#writing = undefined;
  }

  async #commit(group: readonly Queued[]): Promise<boolean[]> {
    for (const first = group[0]!; ;) {
      try {
        return await this.#primary.use(performance.now() + this.#patienceMs, (client) =>
          first.bytes > STATEMENT_BYTES ? applyInParts(client, first) : apply(client, group),
        );
      } catch (error) {
        if (!(error instanceof pg.DatabaseError && error.code === DEADLOCK)) throw error;
      }
    }
  }
}
