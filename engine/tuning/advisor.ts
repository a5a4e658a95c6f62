/**
 * Decides what `OPTIMIZE` does (SageDB §5.1): hidden views for the templates that they pay for,
 * and then layouts for the queries that are left to the tables. It changes nothing itself.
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
import type { LayoutQuery, LayoutRefusal } from '../table-kind.ts';
import { maintainedOf } from '../views/definitions.ts';
import { passes, rulesOutView } from '../views/fallibility.ts';
import { shapeOfRecipe } from '../views/recipes.ts';
import { sourceColumn, Unmaintainable } from '../views/shape.ts';
import { tableOfView } from '../views/storage.ts';
import { type Candidate, Candidates } from './candidates.ts';
import { type Demand, demandOf, recipeOfRun } from './demands.ts';
import { describeRecipe, describerOver } from './descriptions.ts';
import { conditionsOn } from './patterns.ts';
import { type Proposal, storedBytes } from './proposals.ts';
import { type Claimant, gainOf, mayGain, select } from './selection.ts';
import { costOfQuery, Survey } from './survey.ts';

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

type Served = Claimant<View> & { readonly demand: Demand };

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

/** `sizes` has the views that are built already. Nothing, for a template that no view could serve. */
async function waysToServe(
  demand: Demand,
  sizes: ReadonlyMap<string, number>,
  context: StatementContext,
): Promise<Served | undefined> {
  const runs = demand.template.runs.slice(-COSTED_RUNS).map(recipeOfRun);
  let cost = 0;
  for (const run of runs) cost += (await costOfQuery(run, demand, context)) / runs.length;
  const survey = mayGain(cost) ? await Survey.take(demand, context) : undefined;
  if (!survey) return undefined;
  const costWith = (conditions: readonly Expr[]) =>
    costOfQuery({ ...nth(runs, 0), conditions: [...demand.fixed, ...conditions] }, demand, context);
  const options = await new Candidates(demand, survey, costWith).options();
  const sized = (view: View) => ({ ...view, bytes: sizes.get(view.identity) ?? view.bytes });
  const ways = options
    .filter(({ views }) => views.every((view) => isMaintainable(view, context)))
    .map((option) => ({
      ...option,
      views: option.views.map((view) => sized(named(view, demand))),
    }));
  return { demand, weight: reusingWeight(demand), cost, ways };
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

/** What each run asks of one table, with a column's id as its place there. */
function layoutQueries(table: TableDefinition, demand: Demand, isServed: boolean): LayoutQuery[] {
  const { runs } = demand.template;
  return demand.tables.flatMap((each, source) => {
    const fields = new Map(
      table.columns.map(({ id, type }, field): [number, Expr] => [
        sourceColumn(source, id),
        { kind: 'column', id: field, type },
      ]),
    );
    return (each === table ? runs : []).map((run) => ({
      filters: conditionsOn(run, fields),
      weight: demand.weight / runs.length,
      isAggregate: demand.tables.length === 1 && run.calls !== undefined,
      isServed,
    }));
  });
}

/** A role builds, drops and hears of only those views whose tables are all its own. */
function isOwn(table: ObjectId, context: StatementContext): boolean {
  return owns(actorOf(context), context.catalog.current.get('table', table));
}

async function adviseOnViews(demands: readonly Demand[], scope: Scope, context: StatementContext) {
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
  const sizes = new Map([...standing].map(([identity, { bytes }]) => [identity, bytes]));
  const claimants: Served[] = [];
  const repeated = demands.filter((demand) => reusingWeight(demand) >= MIN_WEIGHT);
  for (const demand of repeated.slice(0, MAX_SURVEYED)) {
    // A query that fails on some row that it never used to reach is left as it is.
    await passes(
      waysToServe(demand, sizes, context).then((found) => found && claimants.push(found)),
      rulesOutView,
    );
  }
  const budget = scope.budget ?? (await defaultBudget(demands, context));
  const chosen = select<View, Served>(claimants, budget);
  const wanted = new Map<string, Proposal>();
  for (const [{ demand, cost }, way] of chosen) {
    for (const view of way.views.filter(({ identity }) => !wanted.has(identity))) {
      const { identity, definition, recipe, ordered, bytes } = view;
      const gain = gainOf(cost, way.cost);
      const kept = standing.get(identity);
      const summary = { kind: kindOf(view), tables: recipe.tables, definition, bytes, gain };
      const fresh = { recipe, ordered, identity, timezone: demand.template.timezone };
      wanted.set(
        identity,
        kept ? { ...kept, action: 'keep' } : { ...summary, action: 'build', view: fresh },
      );
    }
  }
  const unwanted = [...standing].flatMap(([identity, drop]) => (wanted.has(identity) ? [] : drop));
  const isMostlyReusing = ({ template }: Demand) => template.reusing > 1 / 2;
  const served = new Set([...chosen.keys()].map(({ demand }) => demand).filter(isMostlyReusing));
  return { proposals: [...broken, ...unwanted, ...wanted.values()], budget, served };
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
  const { proposals, budget, served } = await adviseOnViews(own, scope, context);
  const refusals: Advice['refusals'][number][] = [];
  for (const table of catalog.all('table').filter(isInScope)) {
    const queries = logged.flatMap((demand) => layoutQueries(table, demand, served.has(demand)));
    const advice = await kindOfTable(table, context).layouts?.propose(table, queries, context);
    const summary = { kind: 'layout', tables: [table.id], bytes: 0 } as const;
    const { laidOut } = table.options ?? {};
    if (advice && 'note' in advice) refusals.push({ ...advice, table: table.id });
    if (advice && 'plan' in advice) proposals.push({ ...summary, ...advice, action: 'lay out' });
    else if (laidOut)
      proposals.push({ ...summary, ...laidOut, action: 'keep', id: table.id, name: table.name });
  }
  return { proposals, refusals, budget, templates: logged.length };
}
