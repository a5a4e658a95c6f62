/** The transactions in which a job works: with its owner's privileges, its settings and its `now()`. */
import type { ObjectId } from '../../catalog/schema/objects.ts';
import type { Transaction } from '../../catalog/txn/transaction.ts';
import type { Engine } from '../coordinator.ts';
import { NO_CLIENT, Session } from '../session/session.ts';
import { DEFAULT_SETTINGS, patienceOf, type Settings } from '../settings.ts';
import type { StatementContext } from '../statements/context.ts';
import type { JobRequest } from '../upkeep/upkeep.ts';
import { type BatchJob, readRequest, unfinishedJob } from './registry.ts';

type Work<T> = (context: StatementContext) => Promise<T>;

export function sessionFor(engine: Engine, role: ObjectId, settings = DEFAULT_SETTINGS): Session {
  return new Session(engine, role, settings, NO_CLIENT);
}

/** Changes the registry, and gives nothing if the job has ended. */
export async function whileUnfinished<T>(
  engine: Engine,
  id: ObjectId,
  change: (job: BatchJob, txn: Transaction) => T | Promise<T>,
  signal?: AbortSignal,
): Promise<T | undefined> {
  const body = async (txn: Transaction) => {
    const job = await unfinishedJob(id, txn);
    return job && change(job, txn);
  };
  return (await engine.transactions.run(body, { signal })).result;
}

export class Standing {
  readonly settings: Settings;

  private constructor(
    private readonly engine: Engine,
    private readonly job: BatchJob,
    readonly request: JobRequest,
  ) {
    this.settings = { ...DEFAULT_SETTINGS, ...request.settings };
  }

  static async of(engine: Engine, job: BatchJob, txn: Transaction): Promise<Standing> {
    const request = await readRequest(job.id, txn);
    if (!request) throw new Error(`job ${job.id} has no statement`);
    return new Standing(engine, job, request);
  }

  async atSnapshot<T>(work: Work<T>, signal: AbortSignal): Promise<T> {
    const txn = await this.engine.transactions.beginAt(this.job.snapshot, { isPinned: true });
    try {
      return await this.#session().recall(txn, (context) => work(this.#own(context)), signal);
    } finally {
      txn.rollback();
    }
  }

  /** Commits, and runs the work again if that loses a race. */
  atPresent<T>(work: Work<T>, signal: AbortSignal): Promise<T> {
    const patience = patienceOf(this.settings, signal);
    return this.#session().transact((context) => work(this.#own(context)), signal, patience);
  }

  #session(): Session {
    return sessionFor(this.engine, this.job.owner, this.settings);
  }

  #own(context: StatementContext): StatementContext {
    const now = BigInt(this.job.started);
    const { parameters } = this.request;
    return { ...context, parameters, transactionStart: now, statementStart: now };
  }
}
