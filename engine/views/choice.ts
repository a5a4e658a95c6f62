/**
 * Optimizes a query that views may answer. What could match is worked out once. Each run then takes
 * the cheapest way that gives the very rows of its own snapshot: a view as it is stored, a view
 * topped up from newer deltas, or the tables.
 */
import { describeScans } from '../exec/adaptive.ts';
import { type PreparedQuery, Query, type QueryContext } from '../exec/query.ts';
import type { Ids } from '../plan/build.ts';
import { LATEST, type Plan } from '../plan/nodes.ts';
import { optimize, simplify, specialize } from '../plan/optimize.ts';
import { narrowInputs } from '../plan/rules/prune-columns.ts';
import { allNodes, mapChildren } from '../plan/traverse.ts';
import { hasMaintainedViews, historyOf, type Maintained, viewsReading } from './definitions.ts';
import { changeMayFail, conditionsMayFail, passes } from './fallibility.ts';
import { deltaRows, fenced, liveGroups, storedRows, union } from './plans.ts';
import { isInOwnZone, isNamedView, type Option, type Site, sitesOf } from './sites.ts';
import { isRewrittenWhole } from './size.ts';
import { areKnown, type Gap, gapsOf, isClosed, versionsOf } from './standing.ts';

/** A query with many sites keeps only so many of its combinations. */
const MAX_KEPT_PLANS = 8;

interface Way {
  readonly plan: Plan;
  /** Tells it from the site's other ways. A top-up is for one run, and has none. */
  readonly name?: string;
  /** Whether it can be taken, where only computing its top-up tells. */
  readonly trial?: () => Promise<boolean>;
}

interface Standing {
  readonly gaps: readonly (Gap | undefined)[];
  /** Some table is read at a queryable timestamp, and the stored rows are of just that time. */
  readonly isQueryable: boolean;
}

function rulesOf(context: QueryContext) {
  return { connectors: context.connectors.all, environment: context };
}

async function standingOf(maintained: Maintained, context: QueryContext): Promise<Standing> {
  for (const { id } of maintained.shape.tables) context.catalog.use(id);
  const versions = await versionsOf(maintained, (table) =>
    historyOf(table, context).current(table, context),
  );
  const gaps = await gapsOf(maintained, versions, context);
  const held = gaps.filter((_, source) => versions[source] !== LATEST);
  return { gaps, isQueryable: held.length > 0 && areKnown(held) && held.every(isClosed) };
}

class Choice {
  /** By option, and by site for its direct way. */
  readonly #ways = new Map<Option | Site, Map<string, Way>>();
  readonly #costed = new WeakMap<Plan, Plan>();
  readonly #plans = new Map<string, Plan>();
  readonly #conditionsMayFail: boolean;

  constructor(
    private readonly root: Plan,
    private readonly sites: readonly Site[],
    private readonly ids: Ids,
  ) {
    this.#conditionsMayFail = conditionsMayFail(root);
  }

  async planFor(context: QueryContext): Promise<Plan> {
    const standings = new Map<Maintained, Standing>();
    for (const { maintained } of this.sites.flatMap(({ options }) => options)) {
      if (!standings.has(maintained))
        standings.set(maintained, await standingOf(maintained, context));
    }
    const chosen = new Map<Plan, Way>();
    for (const site of this.sites)
      chosen.set(site.node, await this.#choose(site, standings, context));
    const names = [...chosen.values()].map(({ name }) => name);
    const key = names.includes(undefined) ? undefined : names.join();
    const plan =
      this.#plans.get(key ?? '') ??
      optimize(replaced(this.root, chosen), rulesOf(context), this.ids);
    if (key && this.#plans.size < MAX_KEPT_PLANS) this.#plans.set(key, plan);
    return plan;
  }

  async #choose(site: Site, standings: ReadonlyMap<Maintained, Standing>, context: QueryContext) {
    const ways: Way[] = [];
    for (const option of site.options) {
      const standing = standings.get(option.maintained);
      const way = standing && (await this.#wayOf(option, standing, site.isNamed, context));
      if (way) ways.push(way);
    }
    if (site.isNamed && ways[0]?.name) return ways[0];
    const direct = this.#kept(site, 'tables', () => site.direct);
    if (ways.length === 0) return direct;
    const costed = await Promise.all(
      [...ways, direct].map(async (way) => ({ way, cost: await this.#costOf(way.plan, context) })),
    );
    for (const { way } of costed.sort((a, b) => a.cost - b.cost))
      if (!way.trial || (await way.trial())) return way;
    return direct;
  }

  /**
   * A view that the query names is read at its queryable timestamp, where it has one. In another
   * time zone its rows cannot be computed at all, so they are read as they are.
   */
  async #wayOf(
    option: Option,
    { gaps, isQueryable }: Standing,
    isNamed: boolean,
    context: QueryContext,
  ): Promise<Way | undefined> {
    const { maintained } = option;
    const { view, shape, layout } = maintained;
    const isForeign = !isInOwnZone(maintained, context) && layout === view.materialized.layout;
    const { ids } = this;
    const measures = shape.grouping?.isUnfolded ? undefined : shape.grouping?.measures;
    const mindsEmptyGroups = measures && (option.keysMayFail || this.#conditionsMayFail);
    const storesEmptyGroups =
      mindsEmptyGroups && !(await isRewrittenWhole(storedRows(maintained, ids), context));
    const over = (rows: Plan, hasEmptyGroups?: boolean) =>
      option.over(
        mindsEmptyGroups && hasEmptyGroups ? fenced(liveGroups(rows, measures, ids)) : rows,
      );
    if ((isNamed && (isQueryable || isForeign)) || (areKnown(gaps) && gaps.every(isClosed))) {
      const name = `${view.id}${storesEmptyGroups ? ' fenced' : ''}`;
      return this.#kept(option, name, () => over(storedRows(maintained, ids), storesEmptyGroups));
    }
    if (!areKnown(gaps) || (!option.takesRemovals && gaps.some(({ removed }) => removed > 0)))
      return undefined;
    const rows = union([storedRows(maintained, ids), ...deltaRows(shape, gaps, ids)], ids);
    const plan = over(rows, storesEmptyGroups || gaps.some(({ removed }) => removed > 0));
    const computeChange = async () => {
      const change = await Query.plan(union(deltaRows(shape, gaps, ids), ids), ids, context);
      await change.forEachBatch(() => {});
    };
    return { plan, trial: changeMayFail(shape) ? () => passes(computeChange()) : undefined };
  }

  #kept(owner: Option | Site, name: string, build: () => Plan): Way {
    const ways = this.#ways.get(owner) ?? new Map<string, Way>();
    const way = ways.get(name) ?? { name, plan: build() };
    this.#ways.set(owner, ways.set(name, way));
    return way;
  }

  /** What its scans read. A view that it names costs the same either way. */
  async #costOf(plan: Plan, context: QueryContext): Promise<number> {
    const withoutNamed = (node: Plan): Plan =>
      isNamedView(node)
        ? { kind: 'shared', id: 0, name: '', columns: node.columns }
        : mapChildren(node, withoutNamed);
    const optimized =
      this.#costed.get(plan) ?? optimize(withoutNamed(plan), rulesOf(context), this.ids);
    this.#costed.set(plan, optimized);
    const scans = await describeScans(optimized, context);
    return [...scans.values()].reduce((sum, { rows, rowCost }) => sum + rows * rowCost, 0);
  }
}

function replaced(node: Plan, chosen: ReadonlyMap<Plan, Way>): Plan {
  return mapChildren(chosen.get(node)?.plan ?? node, (child) => replaced(child, chosen));
}

export function prepareQuery(bound: Plan, ids: Ids, context: QueryContext): PreparedQuery {
  const catalog = context.catalog.current;
  const simplified = simplify(bound, rulesOf(context));
  const concernsViews = (node: Plan) =>
    isNamedView(node) ||
    (node.kind === 'scan' && viewsReading(node.table.oid ?? 0, catalog).length > 0);
  if (hasMaintainedViews(catalog) && allNodes(simplified).some(concernsViews)) {
    const root = narrowInputs(simplified);
    const choice = new Choice(root, sitesOf(root, ids, context), ids);
    return (run) => choice.planFor(run);
  }
  const plan = specialize(simplified, rulesOf(context), ids);
  return () => plan;
}
