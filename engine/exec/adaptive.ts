/**
 * A plan that is decided as it runs (Procella §3.6.2). It is placed, the inquiries of that placement
 * are answered, and it is placed again, until nothing more is asked.
 */
import type { Batch, Value } from '../../catalog/values/value.ts';
import { type ConnectorContext, scanRequest } from '../connector.ts';
import type { Connectors } from '../connectors.ts';
import { type Ids, nth } from '../plan/build.ts';
import { Estimates, type KnownScan } from '../plan/estimates.ts';
import { addExchanges } from '../plan/exchanges.ts';
import { cutFragments } from '../plan/fragments.ts';
import type { Plan } from '../plan/nodes.ts';
import { exploitOrder, useOwnSorts } from '../plan/orderings.ts';
import { type Capacity, Costs } from '../plan/placement/costs.ts';
import { asksTheSame, type Inquiry, noFindings } from '../plan/placement/findings.ts';
import { prepare, type Prepared } from '../plan/placement/prepare.ts';
import { type Shredded, shreddings } from '../plan/shredding/shred.ts';
import { bytesMoved } from '../plan/shredding/traffic.ts';
import { allNodes, columnsOf } from '../plan/traverse.ts';
import type { Delivery, Fragments, Scheduler } from './scheduler.ts';
import { withFilters } from './slices.ts';
import { connectorOf } from './stage.ts';

/** For the tables of a connector that keeps no statistics. */
const A_SMALL_TABLE = { rows: 100, rowCost: 1 };

type Context = ConnectorContext & { readonly connectors: Connectors };

export async function describeScans(plan: Plan, context: Context): Promise<Map<number, KnownScan>> {
  const scans = new Map<number, KnownScan>();
  for (const node of allNodes(plan)) {
    if (node.kind !== 'scan') continue;
    const connector = connectorOf(node, context.connectors);
    const statistics = await connector.describeScan?.(scanRequest(node), context);
    const { isSerial = false, isRemote } = connector;
    scans.set(node.id, { isSerial, isRemote, ...(statistics ?? A_SMALL_TABLE) });
  }
  return scans;
}

/** What answers a plan's inquiries. */
export interface FragmentRunner extends Pick<Scheduler, 'all' | 'store'> {
  deliver(fragments: Fragments, delivery: Delivery): Promise<unknown>;
}

export interface Planning {
  readonly context: Context;
  readonly ids: Ids;
  readonly capacity: Capacity;
  readonly statistics: ReadonlyMap<number, KnownScan>;
  readonly isDistributed: boolean;
}

export function withSortMethod(plan: Plan, { context, ids, isDistributed }: Planning): Plan {
  if (context.settings.sort_method !== 'ovc') return plan;
  return useOwnSorts(plan, ids, { distributed: isDistributed });
}

/** The shredded forms of the plan that the setting allows, the most thorough last. */
export function shreddedForms(plan: Plan, { context, ids, isDistributed }: Planning): Shredded[] {
  const { shredding } = context.settings;
  if (shredding === 'off' || (shredding === 'auto' && !isDistributed)) return [];
  // Portable splits are of a snapshot. A file, a source or a system table may change between scans.
  return shreddings(plan, ids, (scan) => connectorOf(scan, context.connectors).isPortable === true);
}

function withCopies(planning: Planning, { copies }: Shredded): Planning {
  const statistics = new Map(planning.statistics);
  for (const [copy, first] of copies) {
    const known = statistics.get(first);
    if (known) statistics.set(copy, known);
  }
  return { ...planning, statistics };
}

export class AdaptivePlan {
  readonly #prepared: Prepared;
  #findings = noFindings();
  readonly #answers = new Map<Inquiry, Promise<void>>();

  private constructor(
    optimized: Plan,
    readonly planning: Planning,
  ) {
    const { ids, statistics, isDistributed } = planning;
    this.#prepared = prepare(withSortMethod(optimized, planning), ids, statistics, isDistributed);
  }

  /** The standard plan or a shredded one: whichever is asked for, or should move the least. */
  static of(optimized: Plan, planning: Planning): AdaptivePlan {
    const forms = shreddedForms(optimized, planning).map(
      (form) => new AdaptivePlan(form.plan, withCopies(planning, form)),
    );
    const thorough = forms.at(-1);
    if (thorough && planning.context.settings.shredding === 'on') return thorough;
    const standard = new AdaptivePlan(optimized, planning);
    if (!thorough) return standard;
    const weighed = [standard, ...forms].map((plan) => ({ plan, bytes: plan.#bytesMoved() }));
    return weighed.reduce((best, each) => (each.bytes < best.bytes ? each : best)).plan;
  }

  /** What would run if the estimates held. */
  expected(): Fragments {
    return this.#cut(this.#place(this.#prepared.plan).plan);
  }

  /** The time that those fragments, or others over the same scans, would take on `capacity`. */
  elapsed(fragments = this.expected(), capacity = this.planning.capacity): number {
    const sent = (node: Plan) =>
      node.kind === 'receive' ? fragments.find(({ id }) => id === node.fragment)?.rows : undefined;
    return new Costs(this.#estimates(this.#prepared.plan, sent), capacity).elapsed(fragments);
  }

  /** The cost of all the plan's calls of users' code. */
  callWork(): number {
    const { plan, definitions } = this.#prepared;
    const estimates = this.#estimates(plan);
    const nodes = [plan, ...definitions.values()].flatMap(allNodes);
    return nodes.reduce((sum, node) => sum + estimates.callWork(node), 0);
  }

  /** Goes back to how it was before anything had run. */
  forget(): void {
    this.#findings = noFindings();
    this.#answers.clear();
  }

  /** Runs as much as it takes to decide the rest, and returns the rest. */
  settle(scheduler: FragmentRunner): Promise<Fragments> {
    return this.#settle(this.#prepared.plan, scheduler);
  }

  #bytesMoved(): number {
    const { plan, definitions } = this.#prepared;
    const logical = [plan, ...definitions.values()];
    return bytesMoved(this.expected(), logical, this.#estimates(plan), this.planning.capacity);
  }

  #cut(placed: Plan): Fragments {
    return cutFragments(exploitOrder(placed), this.planning.ids);
  }

  #estimates(root: Plan, sent?: (node: Plan) => number | undefined): Estimates {
    return new Estimates(root, {
      scans: this.planning.statistics,
      definitions: this.#prepared.definitions,
      counted: (node) => this.#findings.stored.get(node)?.rows ?? sent?.(node),
    });
  }

  #place(plan: Plan) {
    const { context, ids, capacity, isDistributed } = this.planning;
    const { settings, connectors } = context;
    return addExchanges(plan, {
      ids,
      isDistributed,
      settings,
      capacity,
      estimates: this.#estimates(plan),
      definitions: this.#prepared.definitions,
      findings: this.#findings,
      accepts: (scan, filter) =>
        settings.pushdown &&
        withFilters(scan, [filter], connectorOf(scan, connectors)).includes(filter),
    });
  }

  async #settle(logical: Plan, scheduler: FragmentRunner): Promise<Fragments> {
    for (;;) {
      const { plan, inquiries } = this.#place(logical);
      if (inquiries.length === 0) return this.#cut(plan);
      await scheduler.all(inquiries.map((inquiry) => this.#answerOnce(inquiry, scheduler)));
    }
  }

  #answerOnce(inquiry: Inquiry, scheduler: FragmentRunner): Promise<void> {
    for (const [asked, answer] of this.#answers) if (asksTheSame(asked, inquiry)) return answer;
    // It is listed before it starts, since answering may lead to further inquiries at once.
    const answer = Promise.resolve().then(() => this.#answer(inquiry, scheduler));
    this.#answers.set(inquiry, answer);
    return answer;
  }

  async #answer(inquiry: Inquiry, scheduler: FragmentRunner): Promise<void> {
    if (inquiry.kind === 'store') {
      const { subject, partitioning } = inquiry;
      const [root, ...sources] = await this.#settle(subject, scheduler);
      const rows = await scheduler.store([{ ...root, partitioning }, ...sources]);
      this.#findings.stored.set(subject, { fragment: root.id, rows, partitioning });
      return;
    }
    const columns = columnsOf(inquiry.query).map((): Value[] => []);
    await scheduler.deliver(await this.#settle(inquiry.query, scheduler), {
      sink: { kind: 'batches' },
      purpose: inquiry.purpose,
      onOutput(batch) {
        (batch as Batch).columns.forEach((values, place) => nth(columns, place).push(...values));
      },
    });
    this.#findings.fetched.set(inquiry, columns);
  }
}
