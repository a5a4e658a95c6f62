/** Does the merging that is due, and keeps two transactions from merging the same deltas. */
import { sqlError } from '../../catalog/errors.ts';
import type { ObjectId, TableDefinition } from '../../catalog/schema/objects.ts';
import type { Transaction } from '../../catalog/txn/transaction.ts';
import type { ConnectorContext } from '../../engine/connector.ts';
import { withChildSignal } from '../../engine/exec/signals.ts';
import { nth } from '../../engine/plan/build.ts';
import { LATEST } from '../../engine/plan/nodes.ts';
import type { Contents, Delta } from './deltas.ts';
import type { Manifests, NewDelta } from './manifest.ts';
import type { Retention } from './retention.ts';
import { type Arrangement, newStem } from './segment.ts';

/** A table, one of its indexes, or the replica that its arrangement names. */
export interface Subject {
  readonly table: TableDefinition;
  readonly arrangement: Arrangement;
  readonly index?: ObjectId;
  /** Segments that were encoded for another objective are written again. */
  readonly recodes?: boolean;
}

interface Holder {
  readonly txn: Transaction;
  /** For background work, which others may wait for: whether it was committed. */
  readonly outcome?: Promise<boolean>;
}

/** Which deltas are merged, and into what. */
export interface MergeStrategy {
  /** Of a forest's roots: a run that is committed and free, or none. */
  dueRun(
    subject: Subject,
    roots: readonly Delta[],
    isFree: (delta: Delta) => boolean,
  ): readonly Delta[];
  /** Nothing, if the run can only be merged along with all that came before it. */
  merge(
    subject: Subject,
    roots: readonly Delta[],
    inputs: readonly Delta[],
    context: ConnectorContext,
  ): Promise<Contents | undefined>;
}

export class Merger {
  /** By the name of a delta, or of other work. */
  readonly #held = new Map<string, Holder>();

  constructor(
    private readonly manifests: Manifests,
    private readonly retention: Retention,
    private readonly publish: (
      storage: number,
      delta: NewDelta,
      txn: Transaction,
      inputs: readonly Delta[],
    ) => void,
  ) {}

  /** Does one merge that nobody else is doing, and says whether there was one. */
  async tend(
    subject: Subject,
    strategy: MergeStrategy,
    context: ConnectorContext,
  ): Promise<boolean> {
    const roots = await this.#rootsOf(subject, context);
    const run = strategy.dueRun(subject, roots, ({ name }) => this.isFree(name, context.txn));
    for (const { name } of run) this.hold(name, context.txn);
    if (run.length > 0) await this.#merge(subject, strategy, roots, run, context);
    return run.length > 0;
  }

  /** Does all that are due. Deltas that are added meanwhile are left alone. */
  async compact(
    subject: Subject,
    strategy: MergeStrategy,
    context: ConnectorContext,
  ): Promise<void> {
    for (;;) {
      const roots = await this.#rootsOf(subject, context);
      const run = strategy.dueRun(subject, roots, () => true);
      if (run.length === 0) return;
      for (const { name } of run) await this.take(name, context);
      await this.#merge(subject, strategy, roots, run, context);
    }
  }

  isFree(name: string, txn: Transaction): boolean {
    return (this.#held.get(name)?.txn ?? txn) === txn;
  }

  /** Until the transaction ends, background work keeps off. Only claims make that safe. */
  hold(name: string, txn: Transaction, isBackground = true): void {
    if (this.#held.get(name)?.txn === txn) return;
    const ended = new Promise<boolean>((resolve) =>
      txn.onEnd((isCommitted) => {
        if (this.#held.get(name)?.txn === txn) this.#held.delete(name);
        resolve(isCommitted);
      }),
    );
    this.#held.set(name, { txn, outcome: isBackground ? ended : undefined });
  }

  /** Waits for background work rather than repeat it. Only a newer snapshot can see its result. */
  async take(name: string, { txn, signal }: ConnectorContext): Promise<void> {
    const { outcome } = (this.isFree(name, txn) ? undefined : this.#held.get(name)) ?? {};
    const isDone =
      outcome &&
      (await withChildSignal(signal, ({ signal: own }) => {
        const stopped = new Promise<never>((_, reject) =>
          own.addEventListener('abort', () => reject(own.reason as Error)),
        );
        return txn.awaitOthers(Promise.race([outcome, stopped]));
      }));
    if (isDone) {
      throw sqlError('serializationFailure', 'the deltas were merged by another transaction', {
        hint: 'The transaction might succeed if retried.',
      });
    }
    this.hold(name, txn, false);
  }

  async #rootsOf({ table, index, arrangement: { replica } }: Subject, { txn }: ConnectorContext) {
    const manifest = await this.manifests.read(table.storage, txn);
    if (replica !== undefined) return manifest.replicas.get(replica)?.forest.roots ?? [];
    return (index === undefined ? manifest.table : manifest.indexes.get(index))?.roots ?? [];
  }

  async #merge(
    subject: Subject,
    strategy: MergeStrategy,
    roots: readonly Delta[],
    inputs: readonly Delta[],
    context: ConnectorContext,
  ): Promise<void> {
    const { table, index } = subject;
    const { replica } = subject.arrangement;
    const { txn, catalog } = context;
    const [oldest, newest] = [nth(inputs, 0), nth(inputs, inputs.length - 1)];
    catalog.use(table.id);
    this.manifests.claimDeltas(table.storage, inputs, txn);
    const contents = await strategy.merge(subject, roots, inputs, context);
    if (!contents) {
      const all = roots.slice(0, roots.indexOf(newest) + 1);
      return this.#merge(subject, strategy, roots, all, context);
    }
    const { first, order, replaces } = oldest;
    const { last } = newest;
    const names = inputs.map(({ name }) => name);
    const delta = {
      name: newStem(txn.snapshot),
      first,
      last,
      order,
      replaces,
      index,
      replica,
      inputs: names,
    };
    this.publish(table.storage, { ...delta, ...contents }, txn, inputs);
    if ((index ?? replica) !== undefined) this.manifests.remove(table.storage, inputs, txn);
    else await this.retention.settle(table.storage, { first, last, madeAt: LATEST }, inputs, txn);
  }
}
