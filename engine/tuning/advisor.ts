/**
 * Decides what `OPTIMIZE` does (SageDB §5.1): hidden views and structures for the templates that
 * they pay for, and then layouts for the queries that are left to the tables. It changes nothing itself.
 */
import { createHash } from 'node:crypto';
import type { ObjectId, TableDefinition } from '../../catalog/schema/objects.ts';
import { owns } from '../../catalog/schema/privileges.ts';
import { serialize } from '../../catalog/serial.ts';
import { actorOf } from '../environment.ts';
import { nth } from '../plan/build.ts';
import { meaningOf } from '../plan/equality.ts';
import type { Expr } from '../plan/nodes.ts';
import type { StatementContext } from '../statements/context.ts';
import { kindOfTable } from '../statements/tables.ts';
import type { LayoutAdvice, LayoutQuery, LayoutRefusal } from '../table-kind.ts';
import { maintainedOf } from '../views/definitions.ts';
import { passes, rulesOutView } from '../views/fallibility.ts';
import { shapeOfRecipe } from '../views/recipes.ts';
import { Unmaintainable } from '../views/shape.ts';
import { tableOfView } from '../views/storage.ts';
import { type Candidate, Candidates } from './candidates.ts';
import { type Demand, demandOf, recipeOfRun } from './demands.ts';
import { describeRecipe, describerOver } from './descriptions.ts';
import { conditionsOfRuns, type Offered, offersFor, type Saving } from './offers.ts';
import { type Proposal, storedBytes } from './proposals.ts';
import { type Claimant, gainOf, mayGain, select, type Way } from './selection.ts';
import { bytesOf, nameOf, structuresOf } from './structures.ts';
import { costOfQuery, JOIN_FACTOR, Survey } from './survey.ts';

/** A template must have run about twice lately. */
const MIN_WEIGHT = 1.5;

/** Only the heaviest are surveyed, and a few runs of each are costed. */
const MAX_SURVEYED = 64;
const COSTED_RUNS = 6;

/** With no budget given: this share of the tables' own size, and at least so many bytes. */
const DEFAULT_SHARE = 1 / 2;
const MIN_DEFAULT_BYTES = 64 * 2 ** 20;

export interface Scope {
  /** Only the queries, views and layout of this table. */
  readonly table?: ObjectId;
  readonly budget?: number;
}

export interface Advice {
  /** Drops come first, and views in the order of their worth. */
  readonly proposals: readonly Proposal[];
  readonly budget: number;
  readonly refusals: readonly (LayoutRefusal & { readonly table: ObjectId })[];
  /** How many templates the log has for the scope. */
  readonly templates: number;
}

interface View extends Candidate {
  readonly identity: string;
  readonly definition: string;
}

/** The runs of a template with `reuse` on and with it off claim apart, since only the first read views. */
type Claim = Claimant<View | Offered> & { readonly demand?: Demand };

const reusingWeight = ({ weight, template }: Demand) => weight * template.reusing;

/** Bounds of buckets differ from sample to sample, and are not part of what a view is. */
function named(candidate: Candidate, { tables, template }: Demand): View {
  const { recipe, ordered } = candidate;
  const definition = describeRecipe(recipe, ordered, tables, describerOver(tables, template));
  const meaning = serialize([
    recipe.tables,
    meaningOf([recipe.conditions, recipe.calls]),
    definition,
    template.timezone,
  ]);
  return { ...candidate, definition, identity: createHash('sha256').update(meaning).digest('hex') };
}

function isMaintainable({ recipe }: Candidate, { catalog }: StatementContext): boolean {
  try {
    shapeOfRecipe(recipe, catalog.current);
    return true;
  } catch (error) {
    if (error instanceof Unmaintainable) return false;
    throw error;
  }
}

async function costOfTemplate(demand: Demand, context: StatementContext): Promise<number> {
  const runs = demand.template.runs.slice(-COSTED_RUNS).map(recipeOfRun);
  let cost = 0;
  for (const run of runs) cost += (await costOfQuery(run, demand, context)) / runs.length;
  return cost;
}

/** `sizes` has the views that are built already. */
async function waysByViews(
  demand: Demand,
  cost: number,
  sizes: ReadonlyMap<string, number>,
  context: StatementContext,
): Promise<Way<View>[]> {
  const first = recipeOfRun(nth(demand.template.runs.slice(-COSTED_RUNS), 0));
  const survey = mayGain(cost) ? await Survey.take(demand, context) : undefined;
  if (!survey) return [];
  const costWith = (conditions: readonly Expr[]) =>
    costOfQuery({ ...first, conditions: [...demand.fixed, ...conditions] }, demand, context);
  const options = await new Candidates(demand, survey, costWith).options();
  const sized = (view: View) => ({ ...view, bytes: sizes.get(view.identity) ?? view.bytes });
  return options
    .filter(({ views }) => views.every((view) => isMaintainable(view, context)))
    .map(({ views, cost }) => ({ cost, stored: views.map((view) => sized(named(view, demand))) }));
}

async function claimsOf(
  demand: Demand,
  savings: readonly Saving[],
  sizes: ReadonlyMap<string, number>,
  context: StatementContext,
): Promise<Claim[]> {
  const reusing = reusingWeight(demand) >= MIN_WEIGHT ? reusingWeight(demand) : 0;
  if (reusing === 0 && savings.length === 0) return [];
  const cost = await costOfTemplate(demand, context);
  const factor = demand.tables.length > 1 ? JOIN_FACTOR : 1;
  const ways = savings.map(({ stored, rows }) => ({
    stored,
    cost: Math.max(cost - factor * rows, 0),
  }));
  const views: Way<View>[] = [];
  // A query that fails on some row that it never used to reach gets no view.
  if (reusing > 0) {
    const surveyed = waysByViews(demand, cost, sizes, context);
    await passes(
      surveyed.then((found) => views.push(...found)),
      rulesOutView,
    );
  }
  const rest = demand.weight - reusing;
  return [
    { demand, cost, weight: reusing, ways: [...ways, ...views] },
    { demand, cost, weight: reusing === 0 || rest >= MIN_WEIGHT ? rest : 0, ways },
  ];
}

async function defaultBudget(demands: readonly Demand[], context: StatementContext) {
  let bytes = 0;
  for (const table of new Set(demands.flatMap(({ tables }) => tables)))
    bytes += await storedBytes(table, context);
  return Math.max(DEFAULT_SHARE * bytes, MIN_DEFAULT_BYTES);
}

function kindOf({ recipe: { calls, tables } }: View): Proposal['kind'] {
  return calls ? 'aggregate' : tables.length > 1 ? 'denormalization' : 'sorted copy';
}

function layoutQueries(table: TableDefinition, demand: Demand, choice: Choice): LayoutQuery[] {
  const { tables, weight, template } = demand;
  const [isServed, isFiltered] = [choice.served.has(demand), choice.filtered.has(demand)];
  return tables.flatMap((each, source) =>
    (each === table ? conditionsOfRuns(demand, source) : []).map((filters, run) => ({
      ...{ filters, isServed, isFiltered, weight: weight / template.runs.length },
      isAggregate: tables.length === 1 && nth(template.runs, run).calls !== undefined,
    })),
  );
}

/** A role builds, drops and hears of only those views whose tables are all its own. */
function isOwn(table: ObjectId, context: StatementContext): boolean {
  return owns(actorOf(context), context.catalog.current.get('table', table));
}

/** What has been built before, by identity, as the steps that would drop it. */
async function standingIn(
  scope: Scope,
  own: readonly TableDefinition[],
  context: StatementContext,
) {
  const built = context.catalog.current.hiddenViews.filter(
    ({ sources }) =>
      sources.some(({ relation }) => (scope.table ?? relation) === relation) &&
      sources.every(({ relation }) => isOwn(relation, context)),
  );
  const standing = new Map<string, Proposal & { action: 'keep' | 'drop' }>();
  const broken: Proposal[] = [];
  for (const view of built) {
    const { id, name, sources, hidden } = view;
    const { kind, definition, gain, identity } = hidden;
    const tables = sources.map(({ relation }) => relation);
    const bytes = await storedBytes(tableOfView(view), context);
    const dropped = { action: 'drop', id, name, tables, kind, definition, gain, bytes } as const;
    if (maintainedOf(view, context) instanceof Error || standing.has(identity))
      broken.push(dropped);
    else standing.set(identity, dropped);
  }
  for (const table of own.filter((each) => structuresOf(each).length > 0)) {
    const report = await kindOfTable(table, context).inspect?.(table, context);
    for (const structure of structuresOf(table)) {
      const { id, kind, definition, gain, identity } = structure;
      const summary = {
        kind,
        definition,
        gain,
        tables: [table.id],
        bytes: bytesOf(structure, report),
      };
      standing.set(identity, { ...summary, action: 'drop', id, name: nameOf(id) });
    }
  }
  return { standing, broken };
}

function proposalFor(stored: View | Offered, gain: number, demand?: Demand): Proposal {
  const { identity, bytes } = stored;
  if ('design' in stored) {
    const { design, table } = stored;
    const { kind, definition } = design;
    return { action: 'build', kind, tables: [table], definition, bytes, gain, design };
  }
  const { definition, recipe, ordered } = stored;
  const view = { recipe, ordered, identity, timezone: demand?.template.timezone ?? 'UTC' };
  const { tables } = recipe;
  return { action: 'build', kind: kindOf(stored), tables, definition, bytes, gain, view };
}

interface Choice {
  readonly proposals: Proposal[];
  readonly budget: number;
  /** The templates that a view will answer, and those that a filter leaves little to read. */
  readonly served: ReadonlySet<Demand>;
  readonly filtered: ReadonlySet<Demand>;
}

async function choose(
  demands: readonly Demand[],
  tables: readonly TableDefinition[],
  scope: Scope,
  context: StatementContext,
): Promise<Choice> {
  const { standing, broken } = await standingIn(scope, tables, context);
  const sizes = new Map([...standing].map(([identity, { bytes }]) => [identity, bytes]));
  const repeated = demands.filter(({ weight }) => weight >= MIN_WEIGHT).slice(0, MAX_SURVEYED);
  const { savings, recommended } = await offersFor(tables, repeated, sizes, context);
  const claims: Claim[] = [...recommended];
  for (const [demand, own] of savings) {
    const claimed = claimsOf(demand, own, sizes, context).then((found) => claims.push(...found));
    await passes(claimed, rulesOutView);
  }
  const budget = scope.budget ?? (await defaultBudget(demands, context));
  const wanted = new Map<string, Proposal>();
  const [served, filtered] = [new Set<Demand>(), new Set<Demand>()];
  for (const [claim, way] of select<View | Offered, Claim>(claims, budget)) {
    const { demand, cost, isJudged } = claim;
    const gain = isJudged ? cost / way.cost : gainOf(cost, way.cost);
    for (const stored of way.stored.filter(({ identity }) => !wanted.has(identity))) {
      const kept = standing.get(stored.identity);
      const proposal = kept
        ? ({ ...kept, action: 'keep' } as const)
        : proposalFor(stored, gain, demand);
      wanted.set(stored.identity, proposal);
    }
    if (!demand) continue;
    if (way.stored.some((stored) => 'recipe' in stored)) {
      if (demand.template.reusing > 1 / 2) served.add(demand);
    } else if (!mayGain(way.cost)) filtered.add(demand);
  }
  const unwanted = [...standing].flatMap(([identity, drop]) => (wanted.has(identity) ? [] : drop));
  return { proposals: [...broken, ...unwanted, ...wanted.values()], budget, served, filtered };
}

/** A filter's worth was judged by today's order, which says nothing of a column in the new one. */
function isOutdated(proposal: Proposal, table: ObjectId, { columns }: LayoutAdvice): boolean {
  if (!('design' in proposal) || proposal.tables[0] !== table) return false;
  const { means } = proposal.design;
  return 'column' in means && columns.includes(means.column);
}

export async function advise(scope: Scope, context: StatementContext): Promise<Advice> {
  const catalog = context.catalog.current;
  const isInScope = ({ id }: TableDefinition) => (scope.table ?? id) === id;
  const logged = context.workload
    .templates()
    .flatMap((template) => demandOf(template, catalog) ?? [])
    .filter(({ tables }) => tables.some(isInScope))
    .sort((a, b) => b.weight - a.weight);
  const own = logged.filter(({ tables }) => tables.every(({ id }) => isOwn(id, context)));
  const inScope = catalog.all('table').filter(isInScope);
  const choice = await choose(own, inScope, scope, context);
  let { proposals } = choice;
  const refusals: Advice['refusals'][number][] = [];
  for (const table of inScope) {
    const queries = logged.flatMap((demand) => layoutQueries(table, demand, choice));
    const advice = await kindOfTable(table, context).layouts?.propose(table, queries, context);
    const summary = { kind: 'layout', tables: [table.id], bytes: 0 } as const;
    const { laidOut } = table.options ?? {};
    if (advice && 'note' in advice) refusals.push({ ...advice, table: table.id });
    if (advice && 'plan' in advice) {
      proposals = proposals.filter((each) => !isOutdated(each, table.id, advice));
      proposals.push({ ...summary, ...advice, action: 'lay out' });
    } else if (laidOut)
      proposals.push({ ...summary, ...laidOut, action: 'keep', id: table.id, name: table.name });
  }
  return { proposals, refusals, budget: choice.budget, templates: logged.length };
}
