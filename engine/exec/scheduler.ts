/** Runs one query's fragments, each once those that it reads are done. */
import { sqlError } from '../../catalog/errors.ts';
import type { Value } from '../../catalog/values/value.ts';
import { type Ids, nth, passThrough, project } from '../plan/build.ts';
import { callsUsersCode } from '../plan/call-costs.ts';
import { type Fragment, sourcesOf } from '../plan/fragments.ts';
import type { Plan } from '../plan/nodes.ts';
import { partitionOf } from '../plan/routing.ts';
import { columnsOf, mapChildren } from '../plan/traverse.ts';
import { scriptLimitsOf } from '../javascript/limits.ts';
import { separatorOf } from '../results/formats.ts';
import { type Account, type Attempt, runTasks, type TaskRunner } from './attempts.ts';
import { type Counters, sumCounts } from './counters.ts';
import type { Exchanges, Location, Part } from './exchange.ts';
import { isDeterminate, Lineage } from './lineage.ts';
import { type PackedPlan, packPlan } from './plan-transport.ts';
import type { OutputHandler, WorkerPool } from './pool.ts';
import type { ExchangeSink, Restart, Sink, TaskResult } from './protocol.ts';
import type { Question } from './questions.ts';
import { InputLost } from './runner.ts';
import { abandonable, allOrNothing } from './signals.ts';
import { type FragmentOutput, type Stage, type StageContext, stageOf } from './stage.ts';

const ENDED = sqlError('queryCanceled', 'the query has ended');

/** What running one fragment came to. */
export interface FragmentProfile {
  readonly rows?: number;
  readonly counters: Counters;
  readonly elapsedMs: number;
  retries?: number;
  readonly backups?: number;
  /** From the root's sink, if that is a connector. */
  readonly reply?: unknown;
}

export interface FragmentRun {
  readonly stage: Stage;
  /** Nothing, if the fragment has only been planned. */
  readonly profile?: FragmentProfile;
  /** Why the planner wanted its rows, if they are no part of the answer. */
  readonly purpose?: string;
}

export interface SchedulerContext extends Omit<StageContext, 'outputOf'> {
  readonly pool: WorkerPool;
  readonly exchanges: Exchanges;
  readonly ids: Ids;
  readonly answer: (question: Question) => Promise<Value[]>;
}

/** A plan's fragments, the root first. */
export type Fragments = readonly [Fragment, ...Fragment[]];

export interface Delivery {
  readonly sink: Sink;
  readonly onOutput?: OutputHandler;
  readonly purpose?: string;
  /** The root's stage, if that has been made already. */
  readonly stage?: Stage;
}

/** Slices say all that a worker needs of a scan's access, whose keys may be many. */
function withoutAccess(node: Plan): Plan {
  if (node.kind !== 'scan') return mapChildren(node, withoutAccess);
  return node.access ? { ...node, access: undefined } : node;
}

/** Without a partitioning, each sender's rows are a partition. */
export function partitionCount({ fragment: { partitioning }, tasks }: Stage): number {
  return partitioning && partitioning.kind !== 'run' ? partitioning.count : tasks.length;
}

/**
 * While one of a kernel's threads waits for users' code, another may spin. Where that would take a
 * core from another worker's code, the kernels keep to one thread each.
 */
function needsEveryCore({ tasks, fragment, isRemote }: Stage, pool: WorkerPool): boolean {
  const isCrowded = tasks.length > 1 && !isRemote && 2 * pool.options.size > pool.cores;
  return isCrowded && callsUsersCode(fragment.plan);
}

export class Scheduler {
  /** In the order that they ended. */
  readonly runs: FragmentRun[] = [];
  readonly #outputs = new Map<number, FragmentOutput>();
  /** By fragment id. */
  readonly #locations = new Map<number, Set<Location>>();
  readonly #account: Account = { tasks: 0, spentMs: 0 };
  /** Only where rows are left with other processes. */
  readonly #lineage?: Lineage;

  /** Any failure aborts the controller, and so all that the query has running. */
  constructor(
    private readonly context: SchedulerContext,
    private readonly controller: AbortController,
  ) {
    const { capacity, exchanges } = context;
    if (capacity.ownWorkers !== undefined && !exchanges.isDurable) this.#lineage = new Lineage();
  }

  /** The first failure cancels the rest, and is reported once they have all stopped. */
  all<T>(work: readonly Promise<T>[]): Promise<T[]> {
    return allOrNothing(work, this.controller);
  }

  /** Runs the fragments, and keeps the root's rows for later ones. Returns how many there are. */
  async store(fragments: Fragments): Promise<number> {
    return (await this.#send(fragments[0], fragments)).rows;
  }

  /** Runs one fragment over what others have sent, by their ids. Its output is the caller's to drop. */
  runAlone(
    fragment: Fragment,
    inputs: Iterable<readonly [number, FragmentOutput]>,
  ): Promise<FragmentOutput> {
    for (const [id, output] of inputs) this.#outputs.set(id, output);
    return this.#send(fragment, [fragment]);
  }

  /**
   * Runs the fragments into a sink. The root's tasks take turns to send, and each waits while the
   * sink is behind, so a slow client holds back the work and nothing piles up.
   */
  deliver(fragments: Fragments, delivery: Delivery): Promise<FragmentProfile> {
    return this.#afterSources(fragments[0], fragments, async () => {
      const stage = delivery.stage ?? (await this.#stage(fragments[0]));
      const plan = packPlan(withoutAccess(stage.fragment.plan));
      return (await this.#run(stage, this.#inTurns(stage, plan, delivery), delivery.purpose))
        .profile;
    });
  }

  /** Drops all that the query has sent. */
  async close(): Promise<void> {
    // Rows may still be in the remaking, for an attempt that has lost its race.
    if (this.#lineage) this.controller.abort(ENDED);
    await Promise.all([...this.#locations.keys()].map((fragment) => this.#drop(fragment)));
  }

  #stage(fragment: Fragment): Promise<Stage> {
    const outputOf = (id: number) => {
      const output = this.#outputs.get(id);
      if (!output) throw new Error(`fragment ${id} has not run`);
      return output;
    };
    return stageOf(fragment, { ...this.context, outputOf });
  }

  async #drop(fragment: number): Promise<void> {
    const locations = [...(this.#locations.get(fragment) ?? [])];
    this.#locations.delete(fragment);
    await Promise.all(locations.map((location) => this.context.exchanges.drop(location)));
  }

  /**
   * Only stored rows have several readers, so the others can go once they have been read, unless
   * what was made of them may be lost.
   */
  async #afterSources<T>(fragment: Fragment, plan: Fragments, run: () => Promise<T>): Promise<T> {
    if (plan.length === 1) return run();
    const sources = plan.filter(({ id }) => sourcesOf(fragment).includes(id));
    await this.all(sources.map((source) => this.#send(source, plan)));
    const result = await run();
    if (!this.#lineage) await Promise.all(sources.map(({ id }) => this.#drop(id)));
    return result;
  }

  #send(fragment: Fragment, plan: Fragments): Promise<FragmentOutput> {
    return this.#afterSources(fragment, plan, async () => {
      const stage = await this.#stage(fragment);
      const { results, profile } = await this.#run(stage, this.#intoExchange(stage));
      const isByTask = !fragment.partitioning || fragment.partitioning.kind === 'run';
      const partitions = Array.from({ length: partitionCount(stage) }, (): Part[] => []);
      results.forEach(({ parts = [] }, task) => {
        for (const part of parts) nth(partitions, isByTask ? task : part.partition).push(part);
      });
      const output = { rows: profile.rows ?? 0, partitions };
      this.#outputs.set(fragment.id, output);
      return output;
    });
  }

  async #run(stage: Stage, runner: TaskRunner<TaskResult>, purpose?: string) {
    const start = performance.now();
    const { pool } = this.context;
    const { results, retries, backups } = await runTasks(
      stage,
      runner,
      { pool, account: this.#account },
      this.controller,
    );
    const { rows, reply } = nth(results, 0);
    const profile: FragmentProfile = {
      rows: rows === undefined ? rows : results.reduce((sum, each) => sum + (each.rows ?? 0), 0),
      counters: sumCounts(results.map(({ counters }) => counters)),
      elapsedMs: performance.now() - start,
      retries,
      backups,
      reply,
    };
    this.runs.push({ stage, profile, purpose });
    return { results, profile };
  }

  async #start(
    stage: Stage,
    plan: PackedPlan,
    sink: Sink,
    attempt: Attempt,
    onOutput?: OutputHandler,
  ) {
    const { pool, answer, query } = this.context;
    const { task, ticket, signal } = attempt;
    const isFrugal = attempt.isFrugal || needsEveryCore(stage, pool);
    const { inputs: first } = nth(stage.tasks, task);
    const inputs = this.#lineage?.current(first) ?? first;
    const settings = {
      timezone: query.settings.timezone,
      scriptLimits: scriptLimitsOf(query),
    };
    const description = { kind: 'fragment', plan, ...inputs, sink, settings, isFrugal } as const;
    try {
      return await pool.run(description, ticket, signal, { onOutput, answer });
    } catch (error) {
      if (error instanceof InputLost) await this.#lineage?.repair(inputs, error);
      throw error;
    }
  }

  /** Runs one of a finished stage's tasks again. It counts as a retry in the stage's profile. */
  async #remake(stage: Stage, task: number, runner: TaskRunner<TaskResult>, mayBeRemote: boolean) {
    const { results } = await runTasks(
      { ...stage, tasks: [nth(stage.tasks, task)], isRemote: stage.isRemote && mayBeRemote },
      { attempt: (attempt) => runner.attempt({ ...attempt, task }) },
      { pool: this.context.pool, account: this.#account },
      this.controller,
    );
    const { profile } = this.runs.find((run) => run.stage === stage) ?? {};
    if (profile) profile.retries = (profile.retries ?? 0) + 1;
    return nth(results, 0).parts ?? [];
  }

  #intoExchange(stage: Stage): TaskRunner<TaskResult> {
    const { exchanges, ids } = this.context;
    const { id, partitioning } = stage.fragment;
    let plan = withoutAccess(stage.fragment.plan);
    let layout: ExchangeSink['layout'] = partitioning ? 'run' : 'rows';
    if (partitioning && partitioning.kind !== 'run') {
      const partition = ids.assign('partition', partitionOf(partitioning));
      plan = project(plan, [...columnsOf(plan).map(passThrough), partition]);
      layout = 'partitions';
    }
    const kept = new Set<Location>();
    this.#locations.set(id, kept);
    const lineage =
      stage.isPortable && this.#lineage && isDeterminate(plan) ? this.#lineage : undefined;
    const runner: TaskRunner<TaskResult> = {
      attempt: async (attempt) => {
        const location = exchanges.allocate();
        try {
          const result = await this.#start(
            stage,
            plan,
            { kind: 'exchange', location, layout, isOffered: this.#lineage !== undefined },
            attempt,
          );
          // An attempt that has lost its race may outlive the query.
          attempt.signal.throwIfAborted();
          kept.add(location);
          lineage?.record(location, (mayBeRemote) =>
            this.#remake(stage, attempt.task, runner, mayBeRemote),
          );
          return result;
        } catch (error) {
          await exchanges.drop(location);
          throw error;
        }
      },
    };
    return runner;
  }

  #inTurns(stage: Stage, plan: PackedPlan, { sink, onOutput }: Delivery) {
    const last = stage.tasks.length - 1;
    const separator = sink.kind === 'encode' ? separatorOf(sink.format) : undefined;
    let sender: Attempt | undefined;
    /** For each task that has sent something: the token that came with its last output. */
    const restarts = new Map<number, Restart | undefined>();
    const passTurn: (() => void)[] = [];
    const turns = stage.tasks.map((_, task) =>
      task === 0 ? undefined : new Promise<void>((resolve) => (passTurn[task] = resolve)),
    );
    if (last > 0) {
      const passAll = () => passTurn.forEach((pass) => pass());
      this.controller.signal.addEventListener('abort', passAll, { once: true });
    }
    const send = async (
      attempt: Attempt,
      ...[output, restart, failed]: Parameters<OutputHandler>
    ) => {
      const turn = turns[attempt.task];
      if (turn) await abandonable(turn, failed ?? attempt.signal);
      attempt.signal.throwIfAborted();
      if (output instanceof Uint8Array && output.length === 0) return;
      const needsSeparator = separator && sender && sender !== attempt;
      sender = attempt;
      restarts.set(attempt.task, undefined);
      if (needsSeparator) await onOutput?.(separator);
      await onOutput?.(output);
      restarts.set(attempt.task, restart);
    };
    return {
      wouldRepeat: (task) => restarts.has(task) && !restarts.get(task),
      attempt: async (attempt) => {
        const { task } = attempt;
        const part = { opens: task === 0, closes: task === last, restart: restarts.get(task) };
        const own = sink.kind === 'encode' ? { ...sink, ...part } : sink;
        const result = await this.#start(stage, plan, own, attempt, (...output) =>
          send(attempt, ...output),
        );
        await turns[task];
        passTurn[task + 1]?.();
        return result;
      },
    } satisfies TaskRunner<TaskResult>;
  }
}
