/**
 * Runs a job's query as stages, each of which is a fragment whose output is staged and recorded
 * (F1 Query §4.1). Every attempt plans afresh, and takes over the recorded stages that fit its plan.
 * The planner's samples are stages too, so a new attempt sees the same ones and decides alike.
 */
import { randomUUID } from 'node:crypto';
import type { ObjectId } from '../../catalog/schema/objects.ts';
import {
  AdaptivePlan,
  describeScans,
  type FragmentRunner,
  type Planning,
} from '../exec/adaptive.ts';
import { onWorkerProcesses } from '../exec/modes.ts';
import { type Delivery, type Fragments, Scheduler } from '../exec/scheduler.ts';
import { callAnswerer, settleValues } from '../exec/session-calls.ts';
import { allOrNothing, withChildSignal } from '../exec/signals.ts';
import { connectorOf, type FragmentOutput } from '../exec/stage.ts';
import { Ids } from '../plan/build.ts';
import { type Fragment, sourcesOf } from '../plan/fragments.ts';
import type { Plan, ScanNode } from '../plan/nodes.ts';
import { allNodes, columnsOf } from '../plan/traverse.ts';
import { required } from '../sql/parse.ts';
import type { StatementContext } from '../statements/context.ts';
import type { BatchJob, StageOrder, StageRecord } from './registry.ts';
import { stageKey } from './stage-key.ts';
import { stagedLocation, type StagedRows, stagedRows, stagedTable } from './staged.ts';

/** How an attempt's stages come to be run and recorded. */
export interface Foreman {
  readonly release: string;
  /** What earlier attempts left. */
  readonly recorded: readonly StageRecord[];
  /** With `runHere`, no other server may run it. */
  complete(
    stage: StageRecord & { readonly order: StageOrder },
    signal: AbortSignal,
    runHere?: true,
  ): Promise<FragmentOutput>;
  report(stages: BatchJob['stages']): Promise<void>;
}

function scansIn(plan: Plan): ScanNode[] {
  return allNodes(plan).filter((node) => node.kind === 'scan');
}

/** A job is distributed unless it asks not to be, since a central plan is all one stage. */
async function planningFor(plan: Plan, ids: Ids, context: StatementContext): Promise<Planning> {
  const { workers, settings } = context;
  const { size, memory } = workers.options;
  const own: Planning = {
    context,
    ids,
    capacity: { workers: size, memory, taskRows: settings.task_rows },
    statistics: await describeScans(plan, context),
    isDistributed: settings.execution_mode !== 'central',
  };
  return (own.isDistributed && onWorkerProcesses(own, workers)) || own;
}

/** The context reads the job's snapshot. What a failed task has staged goes when the job ends. */
export function runStage(
  job: ObjectId,
  { fragment, inputs, lastId }: StageOrder,
  context: StatementContext,
): Promise<FragmentOutput> {
  return withChildSignal(context.signal, async (controller) => {
    const parts = {
      ...(await planningFor(fragment.plan, new Ids(lastId), context)),
      query: context,
      pool: context.workers,
      exchanges: {
        ...context.exchanges,
        isDurable: true,
        allocate: () => stagedLocation(job),
        drop: async () => {},
      },
      answer: callAnswerer(context),
    };
    return new Scheduler(parts, controller).runAlone(fragment, inputs);
  });
}

interface Finished {
  readonly id: string;
  readonly output: FragmentOutput;
}

class StagedRun implements FragmentRunner {
  /** By fragment id. */
  readonly #stages = new Map<number, Promise<Finished>>();
  /** Each is taken once at most: two like fragments that call `random()` must not share rows. */
  readonly #unclaimed: Set<StageRecord>;
  #counts: BatchJob['stages'];

  constructor(
    private readonly foreman: Foreman,
    /** The connectors whose scans no later attempt can match. */
    private readonly unsteady: ReadonlySet<string>,
    expected: number,
    private readonly ids: Ids,
    private readonly context: StatementContext,
    private readonly controller: AbortController,
  ) {
    this.#unclaimed = new Set(foreman.recorded.filter(({ error }) => !error));
    this.#counts = { done: 0, reused: 0, expected };
  }

  all<T>(work: readonly Promise<T>[]): Promise<T[]> {
    return allOrNothing(work, this.controller);
  }

  async store(fragments: Fragments): Promise<number> {
    return (await this.stage(fragments)).rows;
  }

  async deliver(fragments: Fragments, { onOutput }: Delivery): Promise<void> {
    const table = stagedTable(await this.stage(fragments));
    const columns = table.fields.map(({ name, type }, field) => ({
      ...this.ids.column(name, type),
      field,
    }));
    const scan: Plan = { kind: 'scan', id: 0, table, columns, filters: [] };
    await (await this.context.query(scan, this.ids)).forEachBatch((batch) => onOutput?.(batch));
  }

  async stage(fragments: Fragments): Promise<StagedRows> {
    const [root] = fragments;
    return stagedRows(columnsOf(root.plan), (await this.#once(root.id, fragments)).output);
  }

  #once(id: number, fragments: Fragments): Promise<Finished> {
    const stage =
      this.#stages.get(id) ??
      this.#complete(required(fragments.find((each) => each.id === id)), fragments);
    this.#stages.set(id, stage);
    return stage;
  }

  async #complete(fragment: Fragment, fragments: Fragments): Promise<Finished> {
    const source = async (id: number) => [id, await this.#once(id, fragments)] as const;
    const sources = new Map(await this.all(sourcesOf(fragment).map(source)));
    const read = scansIn(fragment.plan).map((scan) => connectorOf(scan, this.context.connectors));
    const key = read.some(({ name }) => this.unsteady.has(name))
      ? randomUUID()
      : stageKey(fragment, (id) => required(sources.get(id)).id, this.foreman.release);
    const alike = [...this.#unclaimed].filter((each) => each.key === key);
    const earlier = alike.find(({ output }) => output) ?? alike[0];
    if (earlier) this.#unclaimed.delete(earlier);
    const id = earlier?.id ?? randomUUID();
    const inputs = [...sources].map(([from, { output }]) => [from, output] as const);
    // Files and sources were opened by this server, and for this transaction.
    const readsOutside = read.some(({ isPortable }) => !isPortable);
    const output =
      earlier?.output ??
      (await this.foreman.complete(
        { id, key, order: { fragment, inputs, lastId: this.ids.next() } },
        this.controller.signal,
        readsOutside || undefined,
      ));
    const { done, reused, expected } = this.#counts;
    this.#counts = { done: done + 1, reused: reused + (earlier?.output ? 1 : 0), expected };
    await this.foreman.report(this.#counts);
    return { id, output };
  }
}

/**
 * A source's scans share a snapshot only within one attempt. Where there are several, taking over
 * some and repeating the others would mix two moments.
 */
function unsteadyIn(plan: Plan, { connectors }: StatementContext): Set<string> {
  const remote = scansIn(plan).filter((scan) => connectorOf(scan, connectors).isRemote);
  const names = remote.map(({ table }) => table.connector);
  return new Set(names.filter((name, place) => names.indexOf(name) < place));
}

export async function runInStages(
  bound: Plan,
  ids: Ids,
  foreman: Foreman,
  context: StatementContext,
): Promise<StagedRows> {
  const optimized = await context.prepare(bound, ids, context).planFor(context);
  const logical = await settleValues(optimized, context);
  const plan = AdaptivePlan.of(logical, await planningFor(logical, ids, context));
  const expected = plan.expected().length;
  await foreman.report({ done: 0, reused: 0, expected });
  return withChildSignal(context.signal, async (controller) => {
    const unsteady = unsteadyIn(logical, context);
    const run = new StagedRun(foreman, unsteady, expected, ids, context, controller);
    const staged = await run.stage(await plan.settle(run));
    return { ...staged, fields: columnsOf(logical).map(({ name, type }) => ({ name, type })) };
  });
}
