/** A query on the coordinator: planned down to fragments and splits, then run into one sink. */
import type { Field } from '../../catalog/types.ts';
import type { Batch } from '../../catalog/values/value.ts';
import {
  type ConnectorContext,
  type Connectors,
  type RowSource,
  type ScanPlan,
  scanRequest,
} from '../connector.ts';
import { type Ids, nth } from '../plan/build.ts';
import { addExchanges } from '../plan/exchanges.ts';
import { cutFragments } from '../plan/fragments.ts';
import type { Plan } from '../plan/nodes.ts';
import { optimize } from '../plan/optimize.ts';
import { exploitOrder, useOwnSorts } from '../plan/orderings.ts';
import { allNodes, columnsOf } from '../plan/traverse.ts';
import type { ResultFormat } from '../results/encoder.ts';
import { createEncoder } from '../results/formats.ts';
import { constantRows } from './constants.ts';
import { noCounts } from './counters.ts';
import type { OutputHandler, WorkerPool } from './pool.ts';
import type { Sink } from './protocol.ts';
import { callAnswerer, settleValues } from './session-calls.ts';
import { type FragmentProfile, type PhysicalPlan, schedule } from './scheduler.ts';

/** What the statements of one request have done so far. */
export interface Statistics {
  mode: 'central' | 'distributed';
  fragments: number;
  rowsScanned: number;
}

export interface QueryContext extends ConnectorContext {
  readonly workers: WorkerPool;
  readonly connectors: Connectors;
  readonly temporaryDirectory: string;
  readonly statistics: Statistics;
}

export class Query implements RowSource {
  readonly fields: readonly Field[];
  /** By fragment id, once the query has run. */
  profiles: readonly FragmentProfile[] = [];

  private constructor(
    public plan: PhysicalPlan,
    private readonly context: QueryContext,
  ) {
    const root = nth(plan.fragments, 0).plan;
    this.fields = columnsOf(root).map(({ name, type }) => ({ name, type }));
  }

  static plan(bound: Plan, ids: Ids, context: QueryContext): Promise<Query> {
    const logical = optimize(bound, { connectors: context.connectors.all, environment: context });
    return Query.ofOptimized(logical, ids, context);
  }

  /**
   * On one machine a single kernel using every core is at least as fast as several, and needs no
   * exchange, so `auto` runs centrally.
   */
  static async ofOptimized(logical: Plan, ids: Ids, context: QueryContext): Promise<Query> {
    const { connectors, settings, workers } = context;
    const isDistributed = settings.execution_mode === 'distributed';
    const scans = new Map<number, ScanPlan>();
    for (const node of allNodes(logical)) {
      if (node.kind !== 'scan') continue;
      const connector = connectors.all.get(node.table.connector);
      if (!connector) throw new Error(`there is no ${node.table.connector} connector`);
      const width = isDistributed ? workers.size : 1;
      scans.set(node.id, await connector.planScan(scanRequest(node), width, context));
    }
    const isOvc = settings.sort_method === 'ovc';
    const sorted = isOvc ? useOwnSorts(logical, ids, { distributed: isDistributed }) : logical;
    const placed = isDistributed
      ? addExchanges(sorted, { ids, scanRows: ({ id }) => scans.get(id)?.estimatedRows ?? 0 })
      : sorted;
    return new Query(
      { fragments: cutFragments(isOvc ? exploitOrder(placed) : placed), scans },
      context,
    );
  }

  /** Encodes the rows for a client, no faster than `write` takes them, and returns how many. */
  async encode(format: ResultFormat, write: (bytes: Uint8Array) => Promise<void>): Promise<number> {
    const constants = await this.#constants();
    if (!constants)
      return this.#count({ kind: 'encode', format }, (bytes) => write(bytes as Uint8Array));
    const encoder = await createEncoder(format, this.fields, this.context.settings);
    await write(encoder.start());
    const rows = await this.#deliver(constants, (batch) => write(encoder.encode(batch)));
    await write(encoder.end());
    return rows;
  }

  async forEachBatch(consume: (batch: Batch) => void | Promise<void>): Promise<number> {
    const constants = await this.#constants();
    if (constants) return this.#deliver(constants, consume);
    return this.#count({ kind: 'batches' }, (batch) => consume(batch as Batch));
  }

  /** Runs the query for its errors and its row count alone. */
  async discard(): Promise<number> {
    const constants = await this.#constants();
    return constants ? this.#deliver(constants, () => {}) : this.#count({ kind: 'discard' });
  }

  async writeWith<Reply>(connector: string, request: unknown): Promise<Reply> {
    return (await this.#run({ kind: 'connector', connector, request })).reply as Reply;
  }

  /** The query's rows, if they are known without a worker. */
  async #constants(): Promise<Batch | undefined> {
    const [root, ...others] = this.plan.fragments;
    if (root?.plan.kind !== 'values') return undefined;
    const plan = await settleValues(root.plan, this.context);
    this.plan = { ...this.plan, fragments: [{ ...root, plan }, ...others] };
    return constantRows(plan);
  }

  async #deliver(batch: Batch, consume: (batch: Batch) => void | Promise<void>): Promise<number> {
    if (batch.rowCount > 0) await consume(batch);
    this.#record([{ rows: batch.rowCount, counters: noCounts(), elapsedMs: 0 }]);
    return batch.rowCount;
  }

  async #count(sink: Sink, onOutput?: OutputHandler): Promise<number> {
    return (await this.#run(sink, onOutput)).rows ?? 0;
  }

  async #run(sink: Sink, onOutput?: OutputHandler): Promise<FragmentProfile> {
    const { workers: pool, temporaryDirectory, signal } = this.context;
    const settings = { timezone: this.context.settings.timezone };
    const answer = callAnswerer(this.context);
    this.#record(
      await schedule(this.plan, sink, onOutput, {
        pool,
        temporaryDirectory,
        settings,
        signal,
        answer,
      }),
    );
    return nth(this.profiles, 0);
  }

  #record(profiles: readonly FragmentProfile[]): void {
    const { statistics } = this.context;
    this.profiles = profiles;
    statistics.fragments += profiles.length;
    if (profiles.length > 1) statistics.mode = 'distributed';
    for (const { counters } of profiles) statistics.rowsScanned += counters.rowsScanned;
  }
}
