/**
 * Optimizes a query that views may answer. What could match is worked out once. Each run then takes
 * the cheapest way that gives the very rows of its own snapshot: a view as it is stored, a view
 * topped up from newer deltas, the tables, or several of these stitched together.
 */
import { describeScans } from '../exec/adaptive.ts';
import { type PreparedQuery, Query, type QueryContext } from '../exec/query.ts';
import { type Ids, nth } from '../plan/build.ts';
import { LATEST, type Plan } from '../plan/nodes.ts';
import { optimize, simplify, specialize } from '../plan/optimize.ts';
import { narrowInputs } from '../plan/rules/prune-columns.ts';
import { allNodes, mapChildren } from '../plan/traverse.ts';
import { kindOfTable } from '../statements/tables.ts';
import { hasMaintainedViews, historyOf, type Maintained, viewsReading } from './definitions.ts';
import { changeMayFail, conditionsMayFail, passes } from './fallibility.ts';
import { deltaRows, fenced, liveGroups, storedRows, union } from './plans.ts';
import { isInOwnZone, isNamedView, type Option, type Site, siteAt, sitesOf } from './sites.ts';
import { mayHoldEmptyGroups } from './size.ts';
import { areKnown, type Gap, gapsOf, isClosed, versionsOf } from './standing.ts';
import { withoutUnusedJoins } from './unused-joins.ts';

/** A query with many sites keeps only so many of its combinations. */
const MAX_KEPT_PLANS = 8;

/**
 * Views can be stitched in too many ways to try. A site tries those that save the most by
 * themselves, and a remainder only the one that does. After the first few matches, a remainder is
 * matched only if reading it would take longer than matching it.
 */
const MAX_FIRST_PIECES = 3;
const MAX_REMAINDERS = 32;
const FREE_MATCHES = 10;
const ROWS_PER_MATCH = 16_384;

interface Way {
  readonly plan: Plan;
  /** Tells it from the site's other ways. A top-up is for one run, and has none. */
  readonly name?: string;
  /** Whether it can be taken, where only computing something tells. */
  readonly trial?: () => Promise<boolean>;
}

interface Costed {
  readonly way: Way;
  readonly cost: number;
}

/** One run's search for a site's ways. */
interface Search {
  readonly context: QueryContext;
  readonly standings: Map<Maintained, Standing>;
  readonly onlyStored: boolean;
  remainders: number;
  matches: number;
}

const cheaperFirst = (a: Costed, b: Costed) => a.cost - b.cost;

async function allHold(trials: readonly Way['trial'][]): Promise<boolean> {
  for (const trial of trials) if (trial && !(await trial())) return false;
  return true;
}

interface Standing {
  readonly gaps: readonly (Gap | undefined)[];
  /** Some table is read at a queryable timestamp, and the stored rows are of just that time. */
  readonly isQueryable: boolean;
}

function rulesOf(context: QueryContext) {
  return { connectors: context.connectors.all, environment: context };
}

/** A view has no replicas, though its tables may. */
function isOutOfReach({ shape }: Maintained, context: QueryContext): boolean {
  return shape.tables.some(
    (table) =>
      table.options?.replicas && kindOfTable(table, context).replication?.isPrimaryBypassed(),
  );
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
  readonly #remainders = new Map<Plan, Site>();
  readonly #proofs = new Map<Plan, boolean>();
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

  async planFor(context: QueryContext, onlyStored = false): Promise<Plan> {
    const standings = new Map<Maintained, Standing>();
    const chosen = new Map<Plan, Way>();
    for (const site of this.sites) {
      const search = { context, standings, onlyStored, remainders: 0, matches: 0 };
      chosen.set(site.node, await this.#choose(site, search));
    }
    const names = [...chosen.values()].map(({ name }) => name);
    const key = names.includes(undefined) ? undefined : names.join();
    const plan =
      this.#plans.get(key ?? '') ??
      optimize(replaced(this.root, chosen), rulesOf(context), this.ids);
    if (key && this.#plans.size < MAX_KEPT_PLANS) this.#plans.set(key, plan);
    return plan;
  }

  async #choose(site: Site, search: Search): Promise<Way> {
    const offers = await this.#offersOf(site, search);
    const [first] = offers.values();
    if (site.isNamed && first?.name) return first;
    for (const { way } of first ? await this.#ranked(site, offers, search, MAX_FIRST_PIECES) : [])
      if (await allHold([way.trial])) return way;
    return this.#direct(site);
  }

  #direct(site: Site): Way {
    return this.#kept(site, 'tables', () => site.direct);
  }

  /** For each view that can be read now, its own piece. */
  async #offersOf(
    site: Site,
    { context, standings, onlyStored }: Search,
  ): Promise<Map<Option, Way>> {
    const offers = new Map<Option, Way>();
    for (const option of site.options) {
      const { maintained, stitch } = option;
      if (onlyStored && stitch) continue;
      if (!site.isNamed && isOutOfReach(maintained, context)) continue;
      const standing = standings.get(maintained) ?? (await standingOf(maintained, context));
      standings.set(maintained, standing);
      const way = await this.#wayOf(option, standing, site.isNamed, context);
      const proofs = (stitch?.disproofs ?? []).map((plan) => () => this.#hasNoRows(plan, context));
      if (way && (way.name || !onlyStored))
        offers.set(option, { ...way, trial: () => allHold([...proofs, way.trial]) });
    }
    return offers;
  }

  async #hasNoRows(plan: Plan, context: QueryContext): Promise<boolean> {
    if (!this.#proofs.has(plan)) {
      let rows = 1;
      const query = await Query.plan(plan, this.ids, context);
      await passes(query.discard().then((count) => (rows = count)));
      this.#proofs.set(plan, rows === 0);
    }
    return this.#proofs.get(plan) === true;
  }

  /** Cheapest first. Of equals, one view comes before the tables, and those before a stitch. */
  async #ranked(
    site: Site,
    offers: ReadonlyMap<Option, Way>,
    search: Search,
    breadth: number,
  ): Promise<Costed[]> {
    const costOf = (plan: Plan) => this.#costOf(plan, search.context);
    const ranked: Costed[] = [];
    const partial: (Costed & { readonly option: Option; bound: number })[] = [];
    for (const [option, way] of offers) {
      const cost = await costOf(way.plan);
      if (option.stitch?.remainders.length) partial.push({ option, way, cost, bound: cost });
      else ranked.push({ way, cost });
    }
    ranked.push({ way: this.#direct(site), cost: await costOf(site.direct) });
    const mayWin = ({ cost }: Costed) => ranked.every((other) => cost < other.cost);
    const open = partial.filter(mayWin);
    for (const each of open.length > breadth ? open : [])
      for (const plan of each.option.stitch?.remainders ?? []) each.bound += await costOf(plan);
    for (const each of open.sort((a, b) => a.bound - b.bound).slice(0, breadth))
      if (mayWin(each)) ranked.push(await this.#stitched(site, each.option, each, search));
    return ranked.sort(cheaperFirst);
  }

  /** The view's own piece, with the cheapest way to each of the remainders. */
  async #stitched(site: Site, option: Option, own: Costed, search: Search): Promise<Costed> {
    const { stitch, maintained } = option;
    if (!stitch) return own;
    const others = site.hopefuls.filter((view) => view !== maintained);
    const rest: Costed[] = [];
    for (const plan of stitch.remainders) rest.push(await this.#remainder(plan, search, others));
    const ways = [own, ...rest].map(({ way }) => way);
    const names = ways.map(({ name }) => name);
    const way = {
      plan: stitch.unite(
        own.way.plan,
        rest.map(({ way }) => way.plan),
      ),
      name: names.includes(undefined) ? undefined : `(${names.join()})`,
      trial: () => allHold(ways.map(({ trial }) => trial)),
    };
    return { way, cost: rest.reduce((sum, { cost }) => sum + cost, own.cost) };
  }

  async #remainder(plan: Plan, search: Search, views: readonly Maintained[]): Promise<Costed> {
    const { context } = search;
    const cost = await this.#costOf(plan, context);
    const isWorthIt = search.matches < FREE_MATCHES || cost > views.length * ROWS_PER_MATCH;
    if (cost === 0 || !isWorthIt || ++search.remainders > MAX_REMAINDERS)
      return { way: { plan, name: 'tables' }, cost };
    search.matches += views.length;
    const site = this.#remainders.get(plan) ?? siteAt(plan, this.ids, context, views);
    this.#remainders.set(plan, site);
    return nth(await this.#ranked(site, await this.#offersOf(site, search), search, 1), 0);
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
      mindsEmptyGroups && (await mayHoldEmptyGroups(storedRows(maintained, ids), shape, context));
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

  /** What its scans read, once their blocks are pruned. A view that it names costs the same either way. */
  async #costOf(plan: Plan, context: QueryContext): Promise<number> {
    const withoutNamed = (node: Plan): Plan =>
      isNamedView(node)
        ? { kind: 'shared', id: 0, name: '', columns: node.columns }
        : mapChildren(node, withoutNamed);
    const optimized =
      this.#costed.get(plan) ?? specialize(withoutNamed(plan), rulesOf(context), this.ids);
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
  const written = simplify(bound, rulesOf(context));
  const simplified = context.settings.reuse ? withoutUnusedJoins(written, catalog) : written;
  const concernsViews = (node: Plan) =>
    isNamedView(node) ||
    (node.kind === 'scan' && viewsReading(node.table.oid ?? 0, catalog).length > 0);
  if (hasMaintainedViews(catalog) && allNodes(simplified).some(concernsViews)) {
    const root = narrowInputs(simplified);
    const choice = new Choice(root, sitesOf(root, ids, context), ids);
    return {
      simplified,
      planFor: (run) => choice.planFor(run),
      storedPlanFor: (run) => choice.planFor({ ...run, defersSession: true }, true),
    };
  }
  const plan = specialize(simplified, rulesOf(context), ids);
  return { simplified, planFor: () => plan };
}
