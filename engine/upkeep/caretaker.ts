/** Looks after tables in the background, whenever they have been written. */
import { FIRST_ROLE_ID, type ObjectId, storedTableOf } from '../../catalog/schema/objects.ts';
import type { Transaction } from '../../catalog/txn/transaction.ts';
import type { Engine } from '../coordinator.ts';
import { Session } from '../session/session.ts';
import { DEFAULT_SETTINGS } from '../settings.ts';
import type { StatementContext } from '../statements/context.ts';
import { kindOfTable } from '../statements/tables.ts';
import { type Chore, Chores } from './chores.ts';
import type { Upkeep } from './upkeep.ts';

/** With two, new deltas are merged while a long merge of old ones goes on. */
const LANES = [1, 2];

const NO_CLIENT = { notify: () => {}, mark: () => () => true };

export class Caretaker implements Upkeep {
  readonly engine: Engine;
  readonly #chores: Chores;

  constructor(parts: Omit<Engine, 'upkeep'>, onFault: (what: string, error: unknown) => void) {
    this.engine = { ...parts, upkeep: this };
    this.#chores = new Chores(onFault);
  }

  /** Takes up whatever was left undone when the server last stopped. */
  async start(): Promise<void> {
    const listed = async ({ catalog }: StatementContext) => [...catalog.current.objects.values()];
    for (const object of await this.#transact(listed, new AbortController().signal)) {
      if (storedTableOf(object)) this.#wake(object.id);
    }
  }

  noteWritten(id: ObjectId, txn: Transaction): void {
    txn.onEnd((isCommitted) => void (isCommitted && this.#wake(id)));
  }

  failureOf(id: ObjectId): string | undefined {
    return this.#chores.failureOf(id);
  }

  close(): Promise<void> {
    return this.#chores.close();
  }

  #transact<T>(work: (context: StatementContext) => Promise<T>, signal: AbortSignal): Promise<T> {
    return new Session(this.engine, FIRST_ROLE_ID, DEFAULT_SETTINGS, NO_CLIENT).transact(
      work,
      signal,
    );
  }

  #wake(id: ObjectId): void {
    for (const lane of LANES) this.#chores.request(this.#tending(id, lane));
  }

  #tending(id: ObjectId, lane: number): Chore {
    const tend = async (context: StatementContext) => {
      const table = storedTableOf(context.catalog.current.objects.get(id));
      return table && kindOfTable(table, context).tend?.(table, context);
    };
    const run = async (signal: AbortSignal) => {
      if (await this.#transact(tend, signal)) this.#wake(id);
    };
    return { name: `merging relation ${id} (lane ${lane})`, subject: id, run };
  }
}
