/**
 * Gives each statement one snapshot of a server, for all of its scans and their retries. A snapshot
 * lasts while the source's transaction that exported it is open. One such transaction serves many
 * statements, and a server has at most two, so scans always find a connection left.
 */
import type { Transaction } from '../../catalog/txn/transaction.ts';
import type { ConnectorContext } from '../../engine/connector.ts';
import { abandonable } from '../../engine/exec/signals.ts';
import { keyOf } from './descriptions.ts';
import { type Lease, type Pool, UNINTERRUPTED } from './pool.ts';
import type { Endpoint, Source } from './source.ts';

export const MAX_HOLDERS = 2;

/** An open transaction holds back the source's vacuum, so under steady load two take turns. */
const MAX_HOLDER_AGE_MS = 2000;

type Exporter = NonNullable<Source['snapshots']>;

interface Holder {
  readonly lease: Lease;
  readonly opened: number;
  users: number;
}

interface Snapshot {
  readonly name: string;
  readonly holder: Holder;
}

/** For one server, under one set of options. */
class Holders {
  /** The newest is last. */
  #holders: Holder[] = [];
  #last: Promise<unknown> = Promise.resolve();
  /** Statements that come while an export is under way share the next. */
  #next?: { readonly snapshot: Promise<Snapshot>; users: number };

  constructor(
    private readonly server: Endpoint,
    private readonly pool: Pool,
    private readonly exporter: Exporter,
  ) {}

  take(): Promise<Snapshot> {
    if (!this.#next) {
      const snapshot = this.#last.then(() => {
        const users = this.#next?.users ?? 0;
        this.#next = undefined;
        return this.#export(users);
      });
      this.#next = { snapshot, users: 0 };
      this.#last = snapshot.catch(() => undefined);
    }
    this.#next.users++;
    return this.#next.snapshot;
  }

  release({ holder }: Snapshot): void {
    if (--holder.users > 0 || !this.#drop(holder)) return;
    holder.lease
      .run((connection) => this.exporter.end(connection), UNINTERRUPTED)
      .then(() => holder.lease.release())
      .catch(() => undefined);
  }

  #drop(holder: Holder): boolean {
    const wasHeld = this.#holders.includes(holder);
    this.#holders = this.#holders.filter((other) => other !== holder);
    return wasHeld;
  }

  async #export(users: number): Promise<Snapshot> {
    const { exporter } = this;
    const newest = this.#holders.at(-1);
    const isYoung = newest && performance.now() - newest.opened < MAX_HOLDER_AGE_MS;
    if (newest && (isYoung || this.#holders.length >= MAX_HOLDERS)) {
      newest.users += users;
      const name = await newest.lease
        .run((connection) => exporter.export(connection, false), UNINTERRUPTED)
        .catch(() => undefined);
      if (name !== undefined) return { name, holder: newest };
      this.#drop(newest);
    }
    const { lease, result } = await this.pool.take(this.server, UNINTERRUPTED, (connection) =>
      exporter.export(connection, true),
    );
    const holder = { lease, opened: performance.now(), users };
    this.#holders.push(holder);
    return { name: result, holder };
  }
}

export class Snapshots {
  readonly #servers = new Map<string, { readonly holders: Holders; users: number }>();
  readonly #taken = new WeakMap<Transaction, Map<string, Promise<Snapshot>>>();

  constructor(
    private readonly pool: Pool,
    private readonly exporter: Exporter,
  ) {}

  /** A cursor may read on after its statement, so the snapshot is kept until the transaction ends. */
  async of(server: Endpoint, { txn, statementStart, signal }: ConnectorContext): Promise<string> {
    const taken = this.#taken.get(txn) ?? new Map<string, Promise<Snapshot>>();
    const key = `${server.id} ${statementStart}`;
    const snapshot = taken.get(key) ?? this.#take(server, txn);
    this.#taken.set(txn, taken.set(key, snapshot));
    return (await abandonable(snapshot, signal)).name;
  }

  #take(server: Endpoint, txn: Transaction): Promise<Snapshot> {
    const key = keyOf(server);
    const entry = this.#servers.get(key) ?? {
      holders: new Holders(server, this.pool, this.exporter),
      users: 0,
    };
    this.#servers.set(key, entry);
    entry.users++;
    const snapshot = entry.holders.take();
    snapshot.catch(() => undefined);
    txn.onEnd(() => {
      if (--entry.users === 0) this.#servers.delete(key);
      snapshot.then((taken) => entry.holders.release(taken)).catch(() => undefined);
    });
    return snapshot;
  }
}
