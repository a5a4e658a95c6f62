/** Runs each job in the background, once at a time, by handing it to the driver of its kind. */
import type { SqlError } from '../../catalog/errors.ts';
import { jobKey } from '../../catalog/keyspace.ts';
import type { ObjectId } from '../../catalog/schema/objects.ts';
import { prefixRange } from '../../catalog/store/key-value.ts';
import type { RunOptions } from '../../catalog/txn/transactions.ts';
import type { Settings } from '../settings.ts';
import type { StatementContext } from '../statements/context.ts';
import type { Chores } from './chores.ts';
import { type Job, readJob } from './jobs.ts';
import type { Jobs } from './upkeep.ts';

/** Without a role, the work is the server's own. */
export interface Standing extends Omit<RunOptions, 'signal'> {
  readonly role?: ObjectId;
  readonly settings?: Settings;
}

export type Transact = <T>(
  work: (context: StatementContext) => Promise<T>,
  signal?: AbortSignal,
  standing?: Standing,
) => Promise<T>;

export interface Driver {
  /**
   * Takes the job from wherever it is to its end. If this throws, it is called again. A kind that
   * finds and runs its jobs by itself has none.
   */
  drive?(id: ObjectId, signal: AbortSignal): Promise<void>;
  /** Records that the job is to end with the reason, unless it is too late. Says whether it is. */
  turnBack(id: ObjectId, reason: SqlError, context: StatementContext): Promise<boolean>;
  /** Stops the work in hand, once that has been recorded. */
  interrupt(id: ObjectId, reason: SqlError): void;
  progressOf?(id: ObjectId): number | undefined;
}

export class JobRunner implements Jobs {
  readonly #runs = new Map<ObjectId, Promise<void>>();

  constructor(
    private readonly drivers: Readonly<Record<Job['kind'], Driver>>,
    private readonly transact: Transact,
    private readonly chores: Chores,
  ) {}

  run(id: ObjectId): Promise<void> {
    const drive = async (signal: AbortSignal) => {
      const driver = await this.transact((context) => this.#driverOf(id, context), signal);
      await driver?.drive?.(id, signal);
    };
    const run =
      this.#runs.get(id) ??
      this.chores
        .runNow({ name: `job ${id}`, subjects: [], run: drive })
        .finally(() => this.#runs.delete(id));
    this.#runs.set(id, run);
    // The chore is tried again, whether or not anyone hears of its failure.
    run.catch(() => {});
    return run;
  }

  async cancel(id: ObjectId, reason: SqlError): Promise<boolean> {
    const turned = await this.transact(async (context) => {
      await context.txn.lock([prefixRange(jobKey(id))], 'exclusive');
      const driver = await this.#driverOf(id, context);
      return (await driver?.turnBack(id, reason, context)) ? driver : undefined;
    });
    turned?.interrupt(id, reason);
    return turned !== undefined;
  }

  progressOf(id: ObjectId): number | undefined {
    return Object.values(this.drivers).flatMap((driver) => driver.progressOf?.(id) ?? [])[0];
  }

  async #driverOf(id: ObjectId, { txn }: StatementContext): Promise<Driver | undefined> {
    const job = await readJob(id, txn);
    return job && this.drivers[job.kind];
  }
}
