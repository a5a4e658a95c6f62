/** Asks the kinds of table which structures would serve the logged templates. */
import type { ObjectId, TableDefinition } from '../../catalog/schema/objects.ts';
import type { Expr } from '../plan/nodes.ts';
import { nth } from '../plan/build.ts';
import { referencesOf } from '../plan/traverse.ts';
import type { StatementContext } from '../statements/context.ts';
import { asTable, kindOfTable } from '../statements/tables.ts';
import type { Design } from '../structures.ts';
import { expressionsOfRecipe } from '../views/recipes.ts';
import { sourceColumn } from '../views/shape.ts';
import { type Demand, recipeOfRun } from './demands.ts';
import { conditionsOn } from './patterns.ts';
import type { Claimant, Stored } from './selection.ts';
import { identityOf } from './structures.ts';

export interface Offered extends Stored {
  readonly table: ObjectId;
  readonly design: Design;
}

/** What one table's structure does for a template. With none `stored`, it is there for nothing. */
export interface Saving {
  readonly stored: readonly Offered[];
  readonly rows: number;
}

/** The conditions of each run on one of its tables, with a column's id as its place there. */
export function conditionsOfRuns({ tables, template }: Demand, source: number): Expr[][] {
  const fields = new Map(
    nth(tables, source).columns.map(({ id, type }, field): [number, Expr] => [
      sourceColumn(source, id),
      { kind: 'column', id: field, type },
    ]),
  );
  return template.runs.map((run) => conditionsOn(run, fields));
}

function askingOf(demand: Demand, source: number) {
  const { tables, template, weight } = demand;
  const exprs = expressionsOfRecipe(recipeOfRun(nth(template.runs, 0)));
  const used = new Set(exprs.flatMap((expr) => [...referencesOf(expr)]));
  const fields = nth(tables, source).columns.flatMap(({ id }, field) =>
    used.has(sourceColumn(source, id)) ? field : [],
  );
  return { demand, weight, fields, runs: conditionsOfRuns(demand, source) };
}

/** `sizes` has the structures that are built already. */
export async function offersFor(
  tables: readonly TableDefinition[],
  demands: readonly Demand[],
  sizes: ReadonlyMap<string, number>,
  context: StatementContext,
) {
  const savings = new Map(demands.map((demand): [Demand, Saving[]] => [demand, []]));
  const recommended: Claimant<Offered>[] = [];
  for (const table of tables) {
    const { structures } = kindOfTable(table, context);
    if (!structures || context.catalog.current.get('schema', table.schema).temporary) continue;
    const storedFor = (design?: Design): Offered[] => {
      if (!design) return [];
      const identity = identityOf(table.id, design);
      return [{ table: table.id, design, identity, bytes: sizes.get(identity) ?? design.bytes }];
    };
    const asked = demands.flatMap((demand) =>
      demand.tables.flatMap((each, source) => (each === table ? askingOf(demand, source) : [])),
    );
    const { offers, recommendations } = await structures(asTable(table), asked, context);
    offers.forEach((own, place) => {
      for (const { design, before, after } of own)
        savings
          .get(nth(asked, place).demand)
          ?.push({ stored: storedFor(design), rows: before - after });
    });
    for (const { weight, before, ways: own } of recommendations) {
      const ways = own.map(({ design, after }) => ({ stored: storedFor(design), cost: after }));
      recommended.push({ weight, cost: before, ways, isJudged: true });
    }
  }
  return { savings, recommended };
}
