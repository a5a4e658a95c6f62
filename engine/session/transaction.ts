/** A session's present transaction: whether it is a block, its savepoints, and what ends with it. */
import { andThen, type Soon } from '../../catalog/soon.ts';
import { sqlError } from '../../catalog/errors.ts';
import { systemClock } from '../../catalog/txn/timestamps.ts';
import type { Savepoint, Timestamp, Transaction } from '../../catalog/txn/transaction.ts';
import type { Attempts } from '../../catalog/txn/attempts.ts';
import type { Transactions } from '../../catalog/txn/transactions.ts';
import type { SessionState } from '../environment.ts';
import { patienceOf } from '../settings.ts';
import { readTimestampOf } from './past.ts';

/** Something that reads the transaction's snapshot between statements, such as a cursor. */
export interface Reader {
  /** Must do no harm the second time. */
  close(): Promise<void>;
  /** For one that outlives a commit: finishes its reading just before. */
  hold?(signal: AbortSignal): Promise<void>;
}

/** The part of a session's state that a rollback restores. */
type Variables = Pick<SessionState, 'settings' | 'shadowed' | 'role' | 'shadowedRole'>;

interface NamedSavepoint {
  readonly name: string;
  readonly writes: Savepoint;
  readonly variables: Variables;
  readonly readersOpened: number;
}

function variablesOf({ settings, shadowed, role, shadowedRole }: SessionState): Variables {
  return { settings, shadowed, role, shadowedRole };
}

export class SessionTransaction {
  /** Outside `BEGIN` … `COMMIT`, a transaction is implicit. */
  status: 'implicit' | 'block' | 'failed' = 'implicit';
  /** The last commit's, or its snapshot's if it wrote nothing. */
  timestamp: Timestamp | undefined;
  hasReadLatest = false;
  #start: { readonly time: bigint; readonly variables: Variables } | undefined;
  #storage: Transaction | undefined;
  #readTimestamp: Timestamp | undefined;
  #savepoints: NamedSavepoint[] = [];
  /** Each with how many were opened before it. */
  readonly #readers = new Map<Reader, number>();
  #readersOpened = 0;

  constructor(
    private readonly session: SessionState,
    private readonly attempts: Attempts,
    private readonly transactions: Pick<Transactions, 'beginAt' | 'causality'>,
  ) {
    const { settings } = session;
    if (settings.default_transaction_read_only || settings.default_transaction_deferrable)
      this.#resetModes();
  }

  get hasBegun(): boolean {
    return this.#start !== undefined;
  }

  get startTime(): bigint | undefined {
    return this.#start?.time;
  }

  /** Nothing, until a statement has needed a snapshot. */
  get storage(): Transaction | undefined {
    return this.#storage;
  }

  /** Does nothing if the transaction has begun. */
  begin(): void {
    this.#start ??= { time: BigInt(systemClock()), variables: variablesOf(this.session) };
  }

  /** Whether its snapshot is the one that `read_timestamp` named. */
  get readsPast(): boolean {
    return this.#storage !== undefined && this.#readTimestamp !== undefined;
  }

  takeSnapshot(): Soon<Transaction> {
    const wanted = readTimestampOf(this.session.settings);
    if (!this.#storage) {
      const { causal_token: token } = this.session.settings;
      if (token) this.transactions.causality?.observe(token);
      this.#readTimestamp = wanted;
      return andThen(
        wanted === undefined ? this.attempts.begin() : this.transactions.beginAt(wanted),
        (storage) => (this.#storage = storage),
      );
    }
    if (wanted !== this.#readTimestamp) {
      throw sqlError(
        'activeTransaction',
        'read_timestamp has changed since the transaction took its snapshot',
        {
          hint: 'End the transaction first. Statements sent together are one transaction.',
        },
      );
    }
    return this.#storage;
  }

  /** Closes the reader when the transaction ends, unless it is given up first. */
  adopt(reader: Reader): void {
    this.#readers.set(reader, this.#readersOpened++);
  }

  giveUp(reader: Reader): void {
    this.#readers.delete(reader);
  }

  owns(reader: Reader): boolean {
    return this.#readers.has(reader);
  }

  async savepoint(name: string): Promise<void> {
    const storage = await this.takeSnapshot();
    this.#savepoints.push({
      name,
      writes: storage.savepoint(),
      variables: variablesOf(this.session),
      readersOpened: this.#readersOpened,
    });
  }

  release(name: string): void {
    this.#savepoints.length = this.#savepoints.indexOf(this.#find(name));
    if (this.#savepoints.length === 0) this.#storage?.releaseSavepoints();
  }

  async rollbackTo(name: string): Promise<void> {
    const savepoint = this.#find(name);
    await this.#closeReaders(savepoint.readersOpened);
    this.#savepoints.length = this.#savepoints.indexOf(savepoint) + 1;
    this.#storage?.rollbackTo(savepoint.writes);
    Object.assign(this.session, savepoint.variables);
    this.status = 'block';
  }

  /** `lastWrites` runs once nothing reads any more. However this fails, the transaction is over. */
  async commit(signal: AbortSignal, lastWrites?: () => Promise<void>): Promise<void> {
    if (!this.#start) return;
    try {
      for (const reader of this.#readers.keys()) await (reader.hold?.(signal) ?? reader.close());
      if (this.#storage) {
        if (lastWrites && !this.readsPast) await lastWrites();
        signal.throwIfAborted();
        this.timestamp = await this.#storage.commit(patienceOf(this.session.settings, signal));
      }
    } catch (error) {
      await this.rollback();
      throw error;
    }
    if (this.#readers.size > 0) this.#readers.clear();
    const { session } = this;
    session.role = session.shadowedRole ?? session.role;
    session.shadowedRole = undefined;
    if (Object.keys(session.shadowed).length > 0) {
      session.settings = Object.assign({}, session.settings, session.shadowed);
      session.shadowed = {};
    }
    this.#end();
  }

  async rollback(): Promise<void> {
    await this.#abandon();
    Object.assign(this.session, this.#start?.variables);
    this.#end();
  }

  /** After an error. A block waits for its `ROLLBACK`, and keeps only what that may return to. */
  async fail(): Promise<void> {
    if (this.status === 'implicit') return this.rollback();
    this.status = 'failed';
    if (this.#savepoints.length === 0) await this.#abandon();
  }

  async #abandon(): Promise<void> {
    await this.#closeReaders(0);
    this.#storage?.rollback();
    this.#storage = undefined;
  }

  async #closeReaders(from: number): Promise<void> {
    for (const [reader, place] of this.#readers) {
      if (place < from) continue;
      this.#readers.delete(reader);
      await reader.close();
    }
  }

  #find(name: string): NamedSavepoint {
    const savepoint = this.#savepoints.findLast((each) => each.name === name);
    if (savepoint) return savepoint;
    throw sqlError('invalidSavepoint', `savepoint "${name}" does not exist`);
  }

  #end(): void {
    this.status = 'implicit';
    this.#start = this.#storage = undefined;
    this.#savepoints = [];
    this.hasReadLatest = false;
    this.#resetModes();
  }

  #resetModes(): void {
    const { settings } = this.session;
    const readOnly = settings.default_transaction_read_only;
    const deferrable = settings.default_transaction_deferrable;
    if (
      settings.transaction_read_only === readOnly &&
      settings.transaction_deferrable === deferrable
    )
      return;
    this.session.settings = {
      ...settings,
      transaction_read_only: readOnly,
      transaction_deferrable: deferrable,
    };
  }
}
