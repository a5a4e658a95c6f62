/** A query on the coordinator: planned centrally or over many tasks, then run into one sink. */
import type { Field } from '../../catalog/types.ts';
import type { Batch } from '../../catalog/values/value.ts';
import type { ConnectorContext, RowSource } from '../connector.ts';
import type { Connectors } from '../connectors.ts';
import type { Ids } from '../plan/build.ts';
import { callsUsersCode } from '../plan/call-costs.ts';
import { cutFragments, type Fragment, isSpread, sourcesOf } from '../plan/fragments.ts';
import type { Plan } from '../plan/nodes.ts';
import { exploitOrder } from '../plan/orderings.ts';
import { exchange } from '../plan/placement/distribution.ts';
import { standsAlone } from '../plan/placement/sharing.ts';
import { allNodes, columnsOf } from '../plan/traverse.ts';
import type { ResultFormat } from '../results/encoder.ts';
import { encodeBatch } from '../results/formats.ts';
import {
  AdaptivePlan,
  describeScans,
  type Planning,
  shreddedForms,
  withSortMethod,
} from './adaptive.ts';
import { constantRows } from './constants.ts';
import { noCounts } from './counters.ts';
import type { Exchanges } from './exchange.ts';
import { MustStartOver } from './lineage.ts';
import { cheapestSpread, onWorkerProcesses } from './modes.ts';
import type { OutputHandler, WorkerPool } from './pool.ts';
import type { Sink } from './protocol.ts';
import {
  type FragmentProfile,
  type FragmentRun,
  type Fragments,
  partitionCount,
  Scheduler,
} from './scheduler.ts';
import { callAnswerer, settleValues } from './session-calls.ts';
import { withChildSignal } from './signals.ts';
import { connectorOf, type FragmentOutput, type Stage, stageOf } from './stage.ts';

const MAX_STARTS = 3;

/** What the statements of one request have done so far. */
export interface Statistics {
  mode: 'central' | 'distributed';
  fragments: number;
  rowsScanned: number;
  /** Those that cached partial aggregates stood for. */
  rowsReused: number;
  sourceRows: number;
  /** How many were answered from columns in memory. */
  served: number;
}

export interface QueryContext extends ConnectorContext {
  readonly workers: WorkerPool;
  readonly exchanges: Exchanges;
  readonly connectors: Connectors;
  readonly temporaryDirectory: string;
  readonly statistics: Statistics;
  readonly prepare: (bound: Plan, ids: Ids, context: QueryContext) => PreparedQuery;
}

export interface PreparedQuery {
  /** Before any view or connector has had a say. */
  readonly simplified: Plan;
  /** The optimized plan for one run. Which views it reads depends on how far they have come. */
  planFor(context: QueryContext): Plan | Promise<Plan>;
  /** Where views may answer it: the same, but for any parameters, and by views only as they are stored. */
  storedPlanFor?(context: QueryContext): Promise<Plan>;
}

type QueryPlanning = Planning & { readonly context: QueryContext };

function stageAlone(
  fragment: Fragment,
  planning: QueryPlanning,
  outputs?: Map<number, FragmentOutput>,
) {
  const outputOf = (id: number) => outputs?.get(id) ?? { rows: 0, partitions: [] };
  return stageOf(fragment, { ...planning, query: planning.context, outputOf });
}

function fieldsOf(plan: Plan): Field[] {
  return columnsOf(plan).map(({ name, type }) => ({ name, type }));
}

/** A connector writes from one task. */
function gathered([root, ...sources]: Fragments, ids: Ids): Fragments {
  if (!isSpread(root.plan)) return [root, ...sources];
  return [...cutFragments(exchange('gather', root.plan, 0), ids), ...sources];
}

/** The rows of a statement's query, which a client can be sent too. */
export interface Rows extends RowSource {
  /** Encodes the rows for a client, no faster than `write` takes them, and returns how many. */
  encode(format: ResultFormat, write: (bytes: Uint8Array) => Promise<void>): Promise<number>;
  /** Runs the query for its errors and its row count alone. */
  discard(): Promise<number>;
}

export class Query implements Rows {
  /** Once the query has run: its fragments, the root last. */
  runs: readonly FragmentRun[] = [];

  private constructor(
    readonly fields: readonly Field[],
    /** A central plan is one stage, whose splits are cut already. */
    private physical: Stage | AdaptivePlan,
    private readonly planning: QueryPlanning,
  ) {}

  static async plan(bound: Plan, ids: Ids, context: QueryContext): Promise<Query> {
    return Query.ofOptimized(
      await context.prepare(bound, ids, context).planFor(context),
      ids,
      context,
    );
  }

  /**
   * Workers share the machine's cores, and one kernel can use them all. So `auto` weighs the two
   * modes only for a plan with a scan or a call that one task would run on one thread, or where worker
   * processes have more cores than this machine.
   */
  static async ofOptimized(logical: Plan, ids: Ids, context: QueryContext): Promise<Query> {
    const { connectors, settings, workers } = context;
    const { execution_mode: mode, join_strategy: strategy } = settings;
    const { size, memory } = workers.options;
    const capacity = { workers: size, memory, taskRows: settings.task_rows };
    const central: QueryPlanning = {
      context,
      ids,
      capacity,
      statistics: new Map(),
      isDistributed: false,
    };
    const nodes = allNodes(logical);
    const isAsked = mode === 'distributed' && (logical.kind !== 'values' || nodes.length > 1);
    const maySendKeys = () =>
      settings.pushdown &&
      nodes.some((node) => node.kind === 'scan' && connectorOf(node, connectors).isRemote) &&
      standsAlone(logical, new Map());
    const needsPlacing =
      nodes.some(({ kind }) => kind === 'join') &&
      (strategy === 'merge' || strategy === 'lookup' || maySendKeys());
    const hasMoreCores = mode === 'auto' && workers.remoteCores > workers.cores;
    const mayGain =
      mode === 'auto' &&
      (callsUsersCode(logical) ||
        nodes.some((node) => {
          const connector = node.kind === 'scan' && connectorOf(node, connectors);
          return connector && (connector.isSerial || (hasMoreCores && connector.isPortable));
        }));
    if (isAsked || needsPlacing || mayGain) {
      const statistics = await describeScans(logical, context);
      const distributed = { ...central, statistics, isDistributed: true };
      const plan = isAsked
        ? AdaptivePlan.of(logical, onWorkerProcesses(distributed, workers) ?? distributed)
        : mayGain && cheapestSpread(logical, distributed, workers);
      if (plan) return new Query(fieldsOf(logical), plan, { ...plan.planning, context });
      const planning = { ...central, statistics };
      const placed = needsPlacing && AdaptivePlan.of(logical, planning);
      if (placed) return new Query(fieldsOf(logical), placed, { ...placed.planning, context });
    }
    const form = shreddedForms(logical, central).at(-1)?.plan ?? logical;
    const sorted = withSortMethod(form, central);
    const plan = sorted === form ? form : exploitOrder(sorted);
    return new Query(fieldsOf(logical), await stageAlone({ id: 0, plan }, central), central);
  }

  /** Otherwise they are cut as the query runs, and all by the time of its first rows. */
  get hasSplits(): boolean {
    return !(this.physical instanceof AdaptivePlan);
  }

  /** For a central query: another plan with the same scans, which sees the tables as this does. */
  overSameSplits(plan: Plan): Query {
    if (this.physical instanceof AdaptivePlan) throw new Error('the query has no splits yet');
    return new Query(
      fieldsOf(plan),
      { ...this.physical, fragment: { id: 0, plan } },
      this.planning,
    );
  }

  /** Without running it: the fragments that would run if the estimates held, the root last. */
  async expectedRuns(): Promise<FragmentRun[]> {
    if (!(this.physical instanceof AdaptivePlan)) return [{ stage: this.physical }];
    const fragments = this.physical.expected();
    const outputs = new Map<number, FragmentOutput>();
    const runs: FragmentRun[] = [];
    const visit = async (fragment: Fragment) => {
      for (const source of fragments.filter(({ id }) => sourcesOf(fragment).includes(id))) {
        if (!outputs.has(source.id)) await visit(source);
      }
      const stage = await stageAlone(fragment, this.planning, outputs);
      const partitions = Array.from({ length: partitionCount(stage) }, () => []);
      outputs.set(fragment.id, { rows: fragment.rows ?? 0, partitions });
      runs.push({ stage });
    };
    await visit(fragments[0]);
    return runs;
  }

  async encode(format: ResultFormat, write: (bytes: Uint8Array) => Promise<void>): Promise<number> {
    const constants = await this.#constants();
    if (!constants)
      return this.#count({ kind: 'encode', format }, (bytes) => write(bytes as Uint8Array));
    return encodeBatch(constants, this.fields, { format, write }, this.planning.context.settings);
  }

  async forEachBatch(consume: (batch: Batch) => void | Promise<void>): Promise<number> {
    const constants = await this.#constants();
    if (!constants) return this.#count({ kind: 'batches' }, (batch) => consume(batch as Batch));
    if (constants.rowCount > 0) await consume(constants);
    return constants.rowCount;
  }

  async discard(): Promise<number> {
    return (await this.#constants())?.rowCount ?? this.#count({ kind: 'discard' });
  }

  async writeWith<Reply>(connector: string, request: unknown): Promise<Reply> {
    return (await this.#run({ kind: 'connector', connector, request })).reply as Reply;
  }

  /** The query's rows, if they are known without a worker. */
  async #constants(): Promise<Batch | undefined> {
    const stage = this.physical;
    if (stage instanceof AdaptivePlan || stage.fragment.plan.kind !== 'values') return undefined;
    const plan = await settleValues(stage.fragment.plan, this.planning.context);
    this.physical = { ...stage, fragment: { ...stage.fragment, plan } };
    const batch = constantRows(plan);
    const profile = batch && { rows: batch.rowCount, counters: noCounts(), elapsedMs: 0 };
    if (profile) this.#record([{ stage: this.physical, profile }]);
    return batch;
  }

  async #count(sink: Sink, onOutput?: OutputHandler): Promise<number> {
    return (await this.#run(sink, onOutput)).rows ?? 0;
  }

  /** Starts over if it loses rows that cannot be made again, unless it has delivered some. */
  async #run(sink: Sink, onOutput?: OutputHandler): Promise<FragmentProfile> {
    const { physical } = this;
    if (!(physical instanceof AdaptivePlan)) return this.#runOnce(sink, onOutput);
    let hasDelivered = false;
    const deliver: OutputHandler = (...output) => {
      hasDelivered = true;
      return onOutput?.(...output);
    };
    for (let starts = 1; ; starts++) {
      try {
        return await this.#runOnce(sink, deliver);
      } catch (error) {
        if (!(error instanceof MustStartOver) || hasDelivered || starts === MAX_STARTS) throw error;
        physical.forget();
      }
    }
  }

  /** No exchange outlives the call. */
  #runOnce(sink: Sink, onOutput?: OutputHandler): Promise<FragmentProfile> {
    const { physical, planning } = this;
    const { context: query, ids } = planning;
    const { workers: pool, exchanges } = query;
    return withChildSignal(query.signal, async (controller) => {
      const answer = callAnswerer(query);
      const scheduler = new Scheduler({ ...planning, query, pool, exchanges, answer }, controller);
      try {
        if (!(physical instanceof AdaptivePlan))
          return await scheduler.deliver([physical.fragment], { sink, onOutput, stage: physical });
        const rest = await physical.settle(scheduler);
        const fragments = sink.kind === 'connector' ? gathered(rest, ids) : rest;
        return await scheduler.deliver(fragments, { sink, onOutput });
      } finally {
        this.#record(scheduler.runs);
        await scheduler.close();
      }
    });
  }

  #record(runs: readonly FragmentRun[]): void {
    const { statistics } = this.planning.context;
    this.runs = runs;
    statistics.fragments += runs.length;
    if (this.planning.isDistributed) statistics.mode = 'distributed';
    for (const { profile } of runs) {
      statistics.rowsScanned += profile?.counters.rowsScanned ?? 0;
      statistics.sourceRows += profile?.counters.sourceRows ?? 0;
    }
  }
}
