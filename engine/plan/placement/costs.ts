/** What moving rows costs, in the unit of `ScanStatistics`, and the sizes that follow from it. */
import { type Estimates, rowBytes } from '../estimates.ts';
import { type Fragment, isSpread } from '../fragments.ts';
import type { Plan, ScanNode } from '../nodes.ts';
import { allNodes } from '../traverse.ts';

const SEND = 10;
const SEND_PARTITIONED = 25;
export const RECEIVE = 2;

/** Putting a row into a join's hash table. */
const BUILD = 4;

/** Past this many tasks' worth of rows, or this share of a worker's memory, none are broadcast. */
const MAX_BROADCAST_TASKS = 16;
const MAX_BROADCAST_MEMORY = 1 / 4;

/** A worker is given at most this many tasks of a fragment, one after another. */
const MAX_ROUNDS = 8;

/** A further round must be worth this many times the fixed cost of its tasks. */
const ROUND_WORTH = 4;

export interface Capacity {
  readonly workers: number;
  /** Bytes, for each worker. */
  readonly memory: number;
  /** The work that it costs to start a task, and so the least that is worth one. */
  readonly taskRows: number;
  /** Set where the workers are other processes': how many the server has of its own. */
  readonly ownWorkers?: number;
}

/** How many tasks should share `work`, if each must also do all of `repeated`. */
export function widthFor(work: number, repeated: number, { workers, taskRows }: Capacity): number {
  const rounds = Math.floor(work / (workers * ROUND_WORTH * (taskRows + repeated * BUILD)));
  return workers * Math.max(1, Math.min(rounds, MAX_ROUNDS));
}

/** Costs are of elapsed time, so work that all workers share counts in part. */
export class Costs {
  constructor(
    private readonly estimates: Estimates,
    private readonly capacity: Capacity,
  ) {}

  work(node: Plan): number {
    const { parallel, serial } = this.estimates.work(node);
    return parallel + serial;
  }

  partitionsFor(rows: number): number {
    return Math.max(2, widthFor(rows * RECEIVE, 0, this.capacity));
  }

  /** Of computing the node within each of many tasks, or within a single one. */
  repeating(node: Plan, isSpread: boolean): number {
    const { parallel, serial } = this.estimates.work(node);
    return serial + parallel / (isSpread ? 1 : this.capacity.workers);
  }

  /** Of computing the node once, and sending all of its rows to every task. */
  broadcasting(node: Plan): number {
    const rows = this.estimates.rows(node);
    const { workers, taskRows } = this.capacity;
    return (this.work(node) + rows * SEND) / workers + rows * RECEIVE + taskRows;
  }

  /** Much work that comes to few rows is always shared out, since sending those costs little. */
  favoursRepeating(node: Plan, isSpread: boolean): boolean {
    const { taskRows } = this.capacity;
    if (
      this.work(node) > ROUND_WORTH * taskRows &&
      this.estimates.rows(node) * SEND < this.work(node)
    )
      return false;
    return this.repeating(node, isSpread) <= this.broadcasting(node);
  }

  /** What giving the node whole to each task of a join costs over sharing it out. */
  buildingEverywhere(node: Plan, canRepeat: boolean): number {
    const getting = Math.min(this.broadcasting(node), canRepeat ? this.work(node) : Infinity);
    return getting + this.estimates.rows(node) * BUILD - this.work(node) / this.capacity.workers;
  }

  shuffling(build: Plan, probe: Plan): number {
    const [built, probed] = [this.estimates.rows(build), this.estimates.rows(probe)];
    const { workers, taskRows } = this.capacity;
    const moving = (built + probed) * (SEND_PARTITIONED + RECEIVE);
    return (moving + built * BUILD) / workers + 2 * taskRows;
  }

  fitsEverywhere(node: Plan, rows: number): boolean {
    const { taskRows, memory } = this.capacity;
    const bytes = rows * rowBytes(node);
    return rows <= MAX_BROADCAST_TASKS * taskRows && bytes <= memory * MAX_BROADCAST_MEMORY;
  }

  /** Of finding `count` keys by a field's index. */
  seeking(scan: ScanNode, field: number, count: number): number {
    const statistics = this.estimates.scan(scan);
    const { seekCost = Infinity, distinct = statistics.rows } = statistics.field?.(field) ?? {};
    const rowsPerKey = statistics.rows / Math.max(distinct, 1);
    return Math.max(count, 1) * (seekCost + rowsPerKey * statistics.rowCost);
  }

  /** Of a whole plan, but for the operators that cost the same wherever they run. */
  elapsed(fragments: readonly Fragment[]): number {
    const { workers, taskRows } = this.capacity;
    let total = 0;
    for (const { plan, partitioning, rows = 0 } of fragments) {
      total += taskRows + (rows * ((partitioning ? SEND_PARTITIONED : SEND) + RECEIVE)) / workers;
      for (const node of allNodes(plan)) {
        const calls = this.estimates.callWork(node);
        if (calls > 0) total += calls / (isSpread(node) ? workers : 1);
        if (node.kind !== 'scan') continue;
        const { share, lookup } = node.access ?? {};
        const seeking = lookup && this.seeking(node, lookup.field, lookup.count) + taskRows;
        const reading = share ? this.work(node) / workers : this.repeating(node, isSpread(plan));
        total += Math.min(reading, seeking ?? Infinity);
      }
    }
    return total;
  }
}
