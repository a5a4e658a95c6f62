/**
 * Answers an aggregate from its kept results over a table's parts, and a scan of the rest (SageDB
 * §4.2). A result is kept under the conditions that the part does not wholly pass, so it serves every
 * query that differs only in those that the part does.
 */
import { type Row, type ScanPart, scanRequest } from '../connector.ts';
import { Query, type QueryContext } from '../exec/query.ts';
import { type Ids, nth, passThrough, project, valuesOf } from '../plan/build.ts';
import type { Plan } from '../plan/nodes.ts';
import { columnsOf, mapChildren } from '../plan/traverse.ts';
import type { PartialCache, Variant } from './cache.ts';
import { condensed } from './condensing.ts';
import { computeParts, partialOver, renamed } from './filling.ts';
import { digestOf, type Site, sitesOf } from './sites.ts';

/** As shares of `task_rows`: the least that a part must have, and all of them together. */
const MIN_PART_SHARE = 1 / 128;
const MIN_TOTAL_SHARE = 1 / 4;

/** The kernel plans each part by itself, so one run computes no more than these. */
const MAX_FILLED_PARTS = 128;

type Context = QueryContext & { readonly partials: PartialCache };

interface Miss {
  readonly part: ScanPart;
  readonly variant: Variant;
}

function rowsIn(parts: readonly ScanPart[]): number {
  return parts.reduce((sum, { rows }) => sum + rows, 0);
}

/** One run of one site. */
class Reuse {
  /** The parts that need no more scanning, with their groups. */
  readonly #known = new Map<ScanPart, readonly Row[]>();

  constructor(
    private readonly site: Site,
    private readonly ids: Ids,
    private readonly context: Context,
    private readonly learns: boolean,
  ) {}

  /** Nothing, where the aggregate is best left as it is. */
  async plan(): Promise<Plan | undefined> {
    const { site, context } = this;
    const { partials, settings, statistics } = context;
    const latest = partials.latest.get(site.name);
    if (this.learns) partials.latest.set(site.name, site.conditionNames);
    if (!latest) return undefined;
    const listed = await site.parting.list(scanRequest(site.scan), site.conditions, context);
    const parts = listed.filter(({ rows }) => rows >= MIN_PART_SHARE * settings.task_rows);
    const isWorthIt = (some: readonly ScanPart[]) =>
      rowsIn(some) >= MIN_TOTAL_SHARE * settings.task_rows;
    if (!isWorthIt(parts)) return undefined;
    const misses = this.#lookUp(parts, latest);
    const hits = [...this.#known.keys()];
    if (!isWorthIt([...hits, ...misses.map(({ part }) => part)])) return undefined;
    if (this.learns) {
      statistics.rowsReused += rowsIn(hits);
      await this.#fill(misses);
    }
    return this.#known.size > 0 ? this.#merged() : undefined;
  }

  /** Takes in the hits, and returns the misses whose conditions have come before. */
  #lookUp(parts: readonly ScanPart[], latest: readonly string[]): Miss[] {
    const { partials } = this.context;
    const variants = new Map<string, { variant: Variant; hasRecurred: boolean }>();
    return parts.flatMap((part) => {
      const pattern = part.passes.join();
      const own = variants.get(pattern) ?? this.#variantOf(part, latest);
      variants.set(pattern, own);
      const { variant, hasRecurred } = own;
      const entry = partials.get(variant.name, part.name);
      if (entry && entry !== 'refused') this.#known.set(part, entry);
      return !entry && hasRecurred && part.rows > variant.crowdedRows ? { part, variant } : [];
    });
  }

  #variantOf({ passes }: ScanPart, latest: readonly string[]) {
    const { variants } = this.context.partials;
    const left = this.site.conditionNames.filter((_, place) => !passes[place]);
    const name = digestOf([this.site.name, left.sort()]);
    const known = variants.get(name);
    const variant = known ?? { name, isProven: false, crowdedRows: 0 };
    if (!known && this.learns) variants.set(name, variant);
    const hasRecurred = known !== undefined || left.every((each) => latest.includes(each));
    return { variant, hasRecurred };
  }

  /** One part is tried first, so that an aggregate of many groups wastes no more than that. */
  async #fill(misses: readonly Miss[]): Promise<void> {
    const largestFirst = misses.toSorted((a, b) => b.part.rows - a.part.rows);
    const trials = new Map<Variant, Miss>();
    for (const miss of largestFirst)
      if (!miss.variant.isProven && !trials.has(miss.variant)) trials.set(miss.variant, miss);
    const tried = [...trials.values()].slice(0, MAX_FILLED_PARTS);
    if (!(await this.#compute(tried))) return;
    for (const { part, variant } of tried) {
      if (this.#known.has(part)) variant.isProven = true;
      else variant.crowdedRows = 2 * part.rows;
    }
    const rest = largestFirst.filter((miss) => miss.variant.isProven && !tried.includes(miss));
    await this.#compute(rest.slice(0, MAX_FILLED_PARTS));
  }

  /** False if some value raised an error. */
  async #compute(misses: readonly Miss[]): Promise<boolean> {
    if (misses.length === 0) return true;
    const parts = misses.map(({ part }) => part);
    const entries = await computeParts(this.site, parts, this.ids, this.context);
    misses.forEach(({ part, variant }, place) => {
      const entry = entries ? nth(entries, place) : 'refused';
      this.context.partials.set(variant.name, part.name, entry);
      if (entry !== 'refused') this.#known.set(part, entry);
    });
    return entries !== undefined;
  }

  #merged(): Plan {
    const { site, ids } = this;
    const names = [...this.#known.keys()].map(({ name }) => name);
    const columns = columnsOf(site.partial);
    const inputs = [
      valuesOf(renamed(columns, ids), condensed([...this.#known.values()].flat(), site.partial)),
      partialOver(site, { which: 'except', names }, ids),
    ];
    const final: Plan = { ...site.final, input: { kind: 'unionAll', columns, inputs } };
    return project(final, columnsOf(site.node).map(passThrough));
  }
}

/**
 * For an optimized plan that is about to run. Without `learns` it takes only what is kept already,
 * and neither scans nor counts as a run.
 */
export async function withPartials(
  root: Plan,
  ids: Ids,
  context: Context,
  { learns } = { learns: true },
): Promise<Plan> {
  if (!context.settings.reuse || !context.settings.pushdown) return root;
  const rewritten = new Map<Plan, Plan>();
  for (const site of sitesOf(root, ids, context)) {
    const plan = await new Reuse(site, ids, context, learns).plan();
    if (plan) rewritten.set(site.node, plan);
  }
  const replace = (node: Plan): Plan => rewritten.get(node) ?? mapChildren(node, replace);
  return rewritten.size > 0 ? replace(root) : root;
}

/** As `Query.plan`, for a query that a user wrote. */
export async function planWithPartials(
  bound: Plan,
  ids: Ids,
  context: Context,
  options?: { learns: boolean },
): Promise<Query> {
  const plan = await context.prepare(bound, ids, context).planFor(context);
  return Query.ofOptimized(await withPartials(plan, ids, context, options), ids, context);
}
