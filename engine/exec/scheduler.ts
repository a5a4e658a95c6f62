/** Runs a DAG of fragments: each as soon as those it reads are done, as one task or many. */
import { randomUUID } from 'node:crypto';
import { rm } from 'node:fs/promises';
import { join } from 'node:path';
import type { TextSettings } from '../../catalog/values/value.ts';
import type { ScanPlan } from '../connector.ts';
import { nth } from '../plan/build.ts';
import { type Fragment, sourcesOf } from '../plan/fragments.ts';
import { allNodes } from '../plan/traverse.ts';
import { type Counters, sumCounts } from './counters.ts';
import { packPlan } from './plan-transport.ts';
import type { OutputHandler, TaskHandlers, WorkerPool } from './pool.ts';
import type { FragmentTask, Sink, TaskResult } from './protocol.ts';
import { withChildSignal } from './signals.ts';

export interface PhysicalPlan {
  /** The root comes first. */
  readonly fragments: readonly Fragment[];
  /** By scan id. */
  readonly scans: ReadonlyMap<number, ScanPlan>;
}

/** What running one fragment came to. */
export interface FragmentProfile {
  readonly rows?: number;
  readonly counters: Counters;
  readonly elapsedMs: number;
  /** From the root's sink, if that is a connector. */
  readonly reply?: unknown;
}

export interface SchedulerContext {
  readonly pool: WorkerPool;
  readonly temporaryDirectory: string;
  readonly settings: TextSettings;
  readonly signal: AbortSignal;
  readonly answer: TaskHandlers['answer'];
}

function scansOf(fragment: Fragment, { scans }: PhysicalPlan): [number, ScanPlan][] {
  const ids = allNodes(fragment.plan).flatMap((node) => (node.kind === 'scan' ? node.id : []));
  return [...scans].filter(([id]) => ids.includes(id));
}

/** How many tasks the fragment runs as. Even with nothing to read, one must write its result. */
export function widthOf(fragment: Fragment, plan: PhysicalPlan): number {
  if (!fragment.spread) return 1;
  return Math.max(1, ...scansOf(fragment, plan).map(([, { splits }]) => splits.length));
}

class Run {
  readonly profiles: FragmentProfile[] = [];
  readonly files: string[] = [];
  readonly #sent = new Map<number, Promise<string[]>>();

  constructor(
    private readonly plan: PhysicalPlan,
    private readonly context: SchedulerContext,
    private readonly controller: AbortController,
  ) {}

  /** The first failure cancels the rest, and is reported once they have all stopped. */
  async #all<T>(work: readonly Promise<T>[]): Promise<T[]> {
    for (const each of work) each.catch((error: unknown) => this.controller.abort(error));
    await Promise.allSettled(work);
    this.controller.signal.throwIfAborted();
    return Promise.all(work);
  }

  /** Runs a fragment once, however many others read it, and returns the files it wrote. */
  #send(id: number): Promise<string[]> {
    let sent = this.#sent.get(id);
    if (!sent) {
      const fragment = nth(this.plan.fragments, id);
      const files = Array.from({ length: widthOf(fragment, this.plan) }, () =>
        join(this.context.temporaryDirectory, randomUUID()),
      );
      this.files.push(...files);
      const sinks = files.map((file): Sink => ({ kind: 'exchange', file }));
      sent = this.fragment(fragment, sinks).then(() => files);
      this.#sent.set(id, sent);
    }
    return sent;
  }

  /** Runs one task for each sink. */
  async fragment(fragment: Fragment, sinks: readonly Sink[], onOutput?: OutputHandler) {
    const { pool, settings, answer } = this.context;
    const sources = sourcesOf(fragment);
    const files = await this.#all(sources.map((id) => this.#send(id)));
    const received = Object.fromEntries(sources.map((id, index) => [id, nth(files, index)]));
    const start = performance.now();
    const scanPlans = scansOf(fragment, this.plan);
    const plan = packPlan(fragment.plan);
    const tasks = sinks.map((sink, index): FragmentTask => {
      const isMine = (_: unknown, split: number) => split % sinks.length === index;
      const scans = Object.fromEntries(
        scanPlans.map(([id, { splits, digits }]) => [
          id,
          { splits: splits.filter(isMine), digits },
        ]),
      );
      return { kind: 'fragment', plan, scans, received, sink, settings };
    });
    const results = await this.#all(
      tasks.map((task) => pool.run(task, this.controller.signal, { onOutput, answer })),
    );
    const total = (count: (result: TaskResult) => number) =>
      results.reduce((sum, result) => sum + count(result), 0);
    this.profiles[fragment.id] = {
      rows: results[0]?.rows === undefined ? undefined : total(({ rows = 0 }) => rows),
      counters: sumCounts(results.map(({ counters }) => counters)),
      elapsedMs: performance.now() - start,
      reply: results[0]?.reply,
    };
  }
}

/** Returns a profile for each fragment, by id. No task or exchange file outlives the call. */
export function schedule(
  plan: PhysicalPlan,
  sink: Sink,
  onOutput: OutputHandler | undefined,
  context: SchedulerContext,
): Promise<FragmentProfile[]> {
  return withChildSignal(context.signal, async (controller) => {
    const run = new Run(plan, context, controller);
    try {
      await run.fragment(nth(plan.fragments, 0), [sink], onOutput);
      return run.profiles;
    } finally {
      await Promise.all(run.files.map((file) => rm(file, { force: true })));
    }
  });
}
