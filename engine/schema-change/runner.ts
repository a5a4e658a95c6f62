/** Drives schema changes in the background: paces their steps, and turns them back on a failure. */
import { setTimeout as sleep } from 'node:timers/promises';
import { type SqlError, toSqlError } from '../../catalog/errors.ts';
import { versionKey } from '../../catalog/keyspace.ts';
import type { ObjectId } from '../../catalog/schema/objects.ts';
import type { Timestamp } from '../../catalog/txn/transaction.ts';
import type { Transactions } from '../../catalog/txn/transactions.ts';
import { withChildSignal } from '../exec/signals.ts';
import { DEFAULT_SETTINGS, type Settings } from '../settings.ts';
import type { StatementContext } from '../statements/context.ts';
import type { Driver, Standing, Transact } from '../upkeep/job-runner.ts';
import { backfillBatch, recordProgress, validate } from './reorganization.ts';
import { runningChange, tablesOf, takeStep, turnBack } from './steps.ts';

const POLL_MS = 2;

/** A transaction that has not used the table may be about to, and is given this long to do so. */
const BYSTANDER_MS = 200;

/** At first a batch waits for locks for less time than it takes to wound their holder. */
const FIRST_WAIT_MS = 100;
const MAX_WAIT_MS = 30_000;
const MAX_REST_MS = 1000;

export class SchemaChanges implements Driver {
  /** Each stops one job's work on the rows. */
  readonly #interrupts = new Map<ObjectId, AbortController>();

  constructor(
    private readonly transactions: Transactions,
    private readonly transact: Transact,
  ) {}

  turnBack(id: ObjectId, reason: SqlError, context: StatementContext): Promise<boolean> {
    return turnBack(id, reason.toJSON(), context);
  }

  interrupt(id: ObjectId, reason: SqlError): void {
    this.#interrupts.get(id)?.abort(reason);
  }

  async drive(id: ObjectId, signal: AbortSignal): Promise<void> {
    const job = await this.transact((context) => runningChange(id, context), signal);
    if (!job) return;
    const { work, owner: role } = job;
    const settings = { ...DEFAULT_SETTINGS, ...work.settings };
    const look = async (context: StatementContext) => ({
      now: context.txn.snapshot,
      older: tablesOf(work, context).map((table) => versionKey(table.id, table.version - 1)),
    });
    let due: Awaited<ReturnType<typeof takeStep>> = 'step';
    for (let since = 0; due;) {
      if (due === 'step') {
        const { now, older } = await this.transact(look, signal);
        await this.#outwait(older, { since, now }, settings.schema_change_grace, signal);
        since = now;
      } else await this.#reorganize(id, due, { role, settings }, signal);
      due = await this.transact((context) => takeStep(id, context), signal);
    }
  }

  /**
   * Waits for the transactions that the next step would fence off, until the grace is over. They
   * began before `now`. Those from before `since` have been waited for already.
   */
  async #outwait(
    older: readonly string[],
    { since, now }: { since: Timestamp; now: Timestamp },
    graceMs: number,
    signal: AbortSignal,
  ): Promise<void> {
    const { transactions } = this;
    const start = performance.now();
    for (let waited = 0; waited < graceMs; waited = performance.now() - start) {
      const isOpen =
        older.some((key) => transactions.isAssumed(key)) ||
        (waited < BYSTANDER_MS &&
          transactions.openSnapshots().some(({ first, last }) => last >= since && first < now));
      if (!isOpen) return;
      await sleep(POLL_MS + waited / 20, undefined, { signal });
    }
  }

  async #reorganize(
    id: ObjectId,
    phase: 'backfill' | 'validate',
    standing: Standing & { settings: Settings },
    stop: AbortSignal,
  ): Promise<void> {
    try {
      await withChildSignal(stop, async (controller) => {
        const { signal } = controller;
        this.#interrupts.set(id, controller);
        if (phase === 'backfill') return this.#backfill(id, standing, signal);
        const rows = await this.transact((context) => validate(id, context), signal, standing);
        await this.transact((context) => recordProgress(id, rows, context), signal);
      });
    } catch (thrown) {
      const error = toSqlError(thrown);
      if (stop.aborted || error.is('adminShutdown')) throw error;
      await this.transact((context) => turnBack(id, error.toJSON(), context), stop);
    } finally {
      this.#interrupts.delete(id);
    }
  }

  /** A batch that loses to a writer is tried again, smaller and with more patience. */
  async #backfill(id: ObjectId, standing: Standing & { settings: Settings }, signal: AbortSignal) {
    const { backfill_batch_rows: most, backfill_duty: duty } = standing.settings;
    const once = { ...standing, canRetry: () => false };
    let batch = { rows: most, waitMs: FIRST_WAIT_MS };
    for (;;) {
      const start = performance.now();
      try {
        const fill = (context: StatementContext) => backfillBatch(id, batch, context);
        if (!(await this.transact(fill, signal, once))) return;
        batch = { rows: Math.min(batch.rows * 2, most), waitMs: FIRST_WAIT_MS };
      } catch (thrown) {
        const error = toSqlError(thrown);
        if (!error.is('serializationFailure') && !error.is('lockNotAvailable')) throw error;
        const waitMs = Math.min(batch.waitMs * 2, MAX_WAIT_MS);
        batch = { rows: Math.ceil(batch.rows / 2), waitMs };
      }
      const rest = ((performance.now() - start) * (100 - duty)) / duty;
      await sleep(Math.min(rest, MAX_REST_MS), undefined, { signal });
    }
  }
}
