/** Looks after tables and their views in the background, whenever they have been written. */
import { SqlError, toSqlError } from '../../catalog/errors.ts';
import {
  FIRST_ROLE_ID,
  type ObjectId,
  storedTableOf,
  type TableDefinition,
} from '../../catalog/schema/objects.ts';
import type { Timestamp, Transaction } from '../../catalog/txn/transaction.ts';
import { type BatchOptions, Dispatcher } from '../batch/dispatcher.ts';
import type { Engine } from '../coordinator.ts';
import { abandonable } from '../exec/signals.ts';
import type { Errand, Mending } from '../replication.ts';
import { SchemaChanges } from '../schema-change/runner.ts';
import { NO_CLIENT, Session } from '../session/session.ts';
import { DEFAULT_SETTINGS } from '../settings.ts';
import type { StatementContext } from '../statements/context.ts';
import { removeLeftovers } from '../statements/ddl/temporary.ts';
import { kindOfTable, takesBulk } from '../statements/tables.ts';
import { type IdleOptions, watchForIdleness } from '../tuning/idle.ts';
import { Optimizations } from '../tuning/runner.ts';
import { historyOf, tablesBeneath } from '../views/definitions.ts';
import { isDueToValue } from '../views/fallibility.ts';
import { familiesOf, type Family } from '../views/families.ts';
import { advance } from '../views/maintenance.ts';
import { requireMaintained } from '../views/sites.ts';
import { isClosed } from '../views/standing.ts';
import { dropHiddenView } from '../views/storage.ts';
import { type Chore, Chores } from './chores.ts';
import { JobRunner, type Standing } from './job-runner.ts';
import { listJobs } from './jobs.ts';
import { isNewDamage, mend, onTable } from './mending.ts';
import type { Jobs, Upkeep } from './upkeep.ts';

/** With two, new deltas are merged while a long merge of old ones goes on. */
const LANES = [1, 2];

/** The commits of this long are looked at together. */
const NOTICE_MS = 20;

/** A table is swept at most this often, and rests this many times as long as its last sweep took. */
const SWEEP_MS = 2000;
const SWEEP_REST_FACTOR = 20;

/** A sweep gives way to whoever holds the table's rows, before its wait could fail them. */
const SWEEP_PATIENCE = { timeoutMs: 100 };

const DEFAULT_FRESHNESS_MS = 1000;

/** Topping a view up from this many rows would slow its readers, so the writer waits instead. */
const MIN_AWAITED_ROWS = 8192;

/** Waiting takes half of the time allowed, and leaves the other half for the work. */
function delayOf({ held }: Family): number {
  const allowed = held.map(({ options }) => options?.freshnessMs ?? DEFAULT_FRESHNESS_MS);
  return (held.length > 0 ? Math.min(...allowed) : DEFAULT_FRESHNESS_MS) / 2;
}

async function maintain({ views }: Family, context: StatementContext): Promise<void> {
  for (const view of views) {
    try {
      const maintained = requireMaintained(view, context);
      await advance(
        maintained,
        (table) => historyOf(table, context).ready(table, context),
        context,
      );
    } catch (thrown) {
      const error = toSqlError(thrown);
      // It would have its tables keep their deltas, for the sake of something nobody asked for.
      if (view.hidden && (isDueToValue(error) || error.code.startsWith('55')))
        return dropHiddenView(view, context);
      const message = `materialized view "${view.name}": ${error.message}`;
      throw new SqlError({ ...error.toJSON(), message }, { cause: thrown });
    }
  }
}

export class Caretaker implements Upkeep {
  readonly engine: Engine;
  readonly jobs: Jobs;
  readonly batch: Dispatcher;
  readonly #chores: Chores;
  readonly #sweepsRestUntil = new Map<ObjectId, number>();

  constructor(
    parts: Omit<Engine, 'upkeep'>,
    batch: BatchOptions,
    onFault: (what: string, error: unknown) => void,
  ) {
    this.engine = { ...parts, upkeep: this };
    this.#chores = new Chores(parts.transactions.duties, onFault);
    const transact = this.#transact.bind(this);
    this.batch = new Dispatcher(this.engine, batch, onFault);
    const drivers = {
      batch: this.batch,
      'schema change': new SchemaChanges(parts.transactions, transact),
      optimize: new Optimizations(transact, parts.workload),
    };
    this.jobs = new JobRunner(drivers, transact, this.#chores);
  }

  /** Takes up whatever was left undone when this server last stopped, and later what others leave. */
  async start(): Promise<void> {
    const run = () => this.#takeOver();
    const chore = { name: 'taking over from a server', subjects: [], isLocal: true, run };
    this.engine.transactions.duties.onVacancy(() => this.#chores.request(chore));
    await run();
    this.batch.start();
  }

  async #takeOver(): Promise<void> {
    await this.#transact(removeLeftovers);
    await this.#transact(async ({ catalog, txn }) => {
      for (const { id, state } of await listJobs(txn))
        if (state === 'running') void this.jobs.run(id);
      for (const object of catalog.current.objects.values())
        if (storedTableOf(object)) this.wake(object.id);
    });
  }

  optimizeWhenIdle(options: IdleOptions): void {
    watchForIdleness(options, this.engine, this.#transact.bind(this), this.#chores);
  }

  noteWritten(id: ObjectId, txn: Transaction, rows = 0): void {
    txn.onEnd((isCommitted) => void (isCommitted && this.wake(id)), `wake ${id}`);
    if (rows < MIN_AWAITED_ROWS) return;
    txn.onEnd(async (isCommitted) => {
      if (!isCommitted || this.#own.has(txn)) return;
      const families = await this.#transact(async (context) => familiesOf([id], context));
      const current = families.filter(({ held }) => held.length === 0);
      await Promise.all(current.map((family) => this.#chores.runNow(this.#maintaining(family))));
    });
  }

  async catchUp(id: ObjectId, timestamp: Timestamp, signal: AbortSignal): Promise<void> {
    const tablesIn = ({ catalog: { current } }: StatementContext) => {
      const object = current.objects.get(id);
      if (object?.object === 'view') return tablesBeneath(object, current);
      return [storedTableOf(object) ?? []].flat();
    };
    for (const table of await this.#transact(async (context) => tablesIn(context), signal)) {
      const replication = table.options?.replicas && kindOfTable(table, this.engine).replication;
      await replication?.catchUp(timestamp, this.#onTable(table.id, signal));
    }
    const mergeOnce = async (context: StatementContext) => {
      for (const table of tablesIn(context)) {
        const kind = kindOfTable(table, context);
        if (!kind.history?.lags) continue;
        const ready = await kind.history.ready(table, context);
        const held =
          ready < timestamp && (await kind.history.between(table, ready, timestamp, context));
        if (held === false || (held && isClosed(held))) continue;
        await kind.compact?.(table, context);
        return true;
      }
      return false;
    };
    while (await this.#transact(mergeOnce, signal));
    const families = await this.#transact(async (context) => familiesOf([id], context), signal);
    const runs = families.map((family) => this.#chores.runNow(this.#maintaining(family)));
    await abandonable(Promise.all(runs), signal);
  }

  /** If it fails too, the damage is what there is to report. */
  mend(error: SqlError, signal: AbortSignal): Promise<Mending> {
    return mend(error, (work) => this.#transactOnce(work, signal)).catch(() => {
      signal.throwIfAborted();
      return 'lost';
    });
  }

  failureOf(id: ObjectId): string | undefined {
    return this.#chores.failureOf(id);
  }

  async close(): Promise<void> {
    await Promise.all([this.batch.close(), this.#chores.close()]);
  }

  /** The transactions of the background work itself, which must not wait for more of it. */
  readonly #own = new WeakSet<Transaction>();

  /** Work that meets damage is done again once that is mended. */
  async #transact<T>(
    work: (context: StatementContext) => Promise<T>,
    signal = new AbortController().signal,
    standing: Standing = {},
  ): Promise<T> {
    for (const met: SqlError[] = []; ;) {
      try {
        return await this.#transactOnce(work, signal, standing);
      } catch (error) {
        if (!isNewDamage(error, met) || (await this.mend(error, signal)) === 'lost') throw error;
        if (standing.canRetry?.() === false) throw error;
        met.push(error);
      }
    }
  }

  #onTable(id: ObjectId, signal: AbortSignal) {
    return onTable(id, (work) => this.#transact(work, signal));
  }

  #transactOnce<T>(
    work: (context: StatementContext) => Promise<T>,
    signal: AbortSignal,
    { role = FIRST_ROLE_ID, settings = DEFAULT_SETTINGS, ...options }: Standing = {},
  ) {
    const session = new Session(this.engine, role, settings, NO_CLIENT);
    return session.transact(
      (context) => {
        this.#own.add(context.txn);
        return work(context);
      },
      signal,
      options,
    );
  }

  /** What is due is read from the catalog of now, which may have views that the writer's had not. */
  wake(id: ObjectId): void {
    const survey = async (context: StatementContext) => {
      const table = storedTableOf(context.catalog.current.objects.get(id));
      if (table) this.#requestTending(table, context);
      for (const family of familiesOf([id], context))
        this.#chores.request(this.#maintaining(family), delayOf(family));
    };
    const run = (signal: AbortSignal) => this.#transact(survey, signal);
    this.#chores.request(
      { name: `surveying relation ${id}`, subjects: [id], isLocal: true, run },
      NOTICE_MS,
    );
  }

  #requestTending(table: TableDefinition, context: StatementContext) {
    const kind = kindOfTable(table, context);
    const pause = kind.pauseBeforeTending ? kind.pauseBeforeTending(table) : 0;
    if (kind.sweep) this.#requestSweep(table.id);
    for (const errand of kind.replication?.errandsOf(table) ?? [])
      this.#chores.request(this.#running(errand, table.id));
    if (!('tend' in kind) || pause === undefined) return;
    for (const lane of LANES) this.#chores.request(this.#tending(table.id, lane), pause);
  }

  #requestSweep(id: ObjectId, delayMs = SWEEP_MS): void {
    const sweep = async (context: StatementContext) => {
      const table = storedTableOf(context.catalog.current.objects.get(id));
      return table && kindOfTable(table, context).sweep?.(table, context);
    };
    const giveWay = (error: unknown) => {
      if (!(error instanceof SqlError && error.is('lockNotAvailable'))) throw error;
      return { hasChanged: false, againInMs: SWEEP_MS };
    };
    const run = async (signal: AbortSignal) => {
      const rest = (this.#sweepsRestUntil.get(id) ?? 0) - performance.now();
      if (rest > 0) return this.#requestSweep(id, rest);
      const start = performance.now();
      const { hasChanged, againInMs } =
        (await this.#transact(sweep, signal, SWEEP_PATIENCE).catch(giveWay)) ?? {};
      const end = performance.now();
      this.#sweepsRestUntil.delete(id);
      if (hasChanged) return this.wake(id);
      if (againInMs === undefined) return;
      this.#sweepsRestUntil.set(id, end + SWEEP_REST_FACTOR * (end - start));
      this.#requestSweep(id, Math.max(againInMs, SWEEP_MS));
    };
    this.#chores.request({ name: `sweeping relation ${id}`, subjects: [id], run }, delayMs);
  }

  #running(errand: Errand, id: ObjectId): Chore {
    const run = async (signal: AbortSignal) => {
      if (await errand.run(this.#onTable(id, signal))) this.wake(id);
    };
    return { name: `${errand.name} of relation ${id}`, subjects: [id], run };
  }

  #tending(id: ObjectId, lane: number): Chore {
    const tend = async (context: StatementContext) => {
      const table = storedTableOf(context.catalog.current.objects.get(id));
      return table && kindOfTable(table, context).tend?.(table, context);
    };
    const run = async (signal: AbortSignal) => {
      if (await this.#transact(tend, signal)) this.wake(id);
    };
    return { name: `merging relation ${id} (lane ${lane})`, subjects: [id], run };
  }

  /** Once a view has moved, its tables can let go of the deltas that they kept for it. */
  #maintaining({ views, held }: Family): Chore {
    const ids = views.map(({ id }) => id);
    const work = async (context: StatementContext) => {
      const families = familiesOf(ids, context);
      for (const family of families) await maintain(family, context);
      const beneath = families.flatMap((family) =>
        family.views.flatMap((view) => tablesBeneath(view, context.catalog.current)),
      );
      return beneath.filter((table) => takesBulk(table, context));
    };
    const run = async (signal: AbortSignal) => {
      for (const { id } of await this.#transact(work, signal))
        this.#chores.request(this.#tending(id, 1));
    };
    return {
      name: `maintaining views ${ids.join(', ')}`,
      subjects: [...ids, ...held.map(({ id }) => id)],
      run,
    };
  }
}
