/** `sys.optimizations` and `sys.workload`: what `OPTIMIZE` has built, and the log that it goes by. */
import type { ObjectId, Optimization, TableDefinition } from '../../catalog/schema/objects.ts';
import type { ConnectorContext } from '../../engine/connector.ts';
import { describeExpr } from '../../engine/plan/explain.ts';
import type { Expr } from '../../engine/plan/nodes.ts';
import { mapArguments } from '../../engine/plan/traverse.ts';
import type { TableKind } from '../../engine/table-kind.ts';
import { namesOfTables, roundGain } from '../../engine/tuning/agenda.ts';
import { recipeOfRun } from '../../engine/tuning/demands.ts';
import { describeRecipe } from '../../engine/tuning/descriptions.ts';
import { liveBytes } from '../../engine/tuning/proposals.ts';
import { bytesOf, nameOf, structuresOf } from '../../engine/tuning/structures.ts';
import { type Template, weightOf, type Workload } from '../../engine/tuning/workload.ts';
import { columnsOfSources, tablesOfRecipe } from '../../engine/views/recipes.ts';
import { tableOfView } from '../../engine/views/storage.ts';
import { type Row, type SystemTable, view } from './declaration.ts';
import { mayRead } from './storage.ts';

/** No table's column has this id. */
const PLACEHOLDER = Number.MAX_SAFE_INTEGER;

/** The length of a list would tell something too. */
function withoutConstants(expr: Expr): Expr {
  if (expr.kind === 'literal') return { kind: 'column', id: PLACEHOLDER, type: expr.type };
  if (expr.kind !== 'in') return mapArguments(expr, withoutConstants);
  const args = expr.args.filter(({ kind }, place) => place < 2 || kind !== 'literal');
  return { ...expr, args: args.map(withoutConstants) };
}

function mayReadAll(tables: readonly ObjectId[], context: ConnectorContext): boolean {
  return tables.every((id) => mayRead(context.catalog.current.get('table', id), context));
}

function templateRows(template: Template, context: ConnectorContext): Row[] {
  const latest = template.runs.at(-1);
  const recipe = latest && recipeOfRun(latest);
  const tables = recipe && tablesOfRecipe(recipe, context.catalog.current);
  if (!tables || !mayReadAll(recipe.tables, context)) return [];
  const columns = columnsOfSources(tables);
  const labelOf = (id: number) => (id === PLACEHOLDER ? '?' : (columns.get(id)?.name ?? 'value'));
  const describe = (expr: Expr) => describeExpr(withoutConstants(expr), labelOf, context.settings);
  return [
    {
      tables: namesOfTables(recipe.tables, context),
      template: describeRecipe(recipe, 0, tables, describe),
      runs: BigInt(Math.round(template.count)),
      weight: weightOf(template),
      last_run: BigInt(template.seenAt) * 1000n,
    },
  ];
}

export function tuning(kinds: readonly TableKind[], workload: Workload): SystemTable[] {
  async function optimizationRows(context: ConnectorContext): Promise<Row[]> {
    const catalog = context.catalog.current;
    const rowOf = (id: ObjectId, tables: ObjectId[], built: Optimization) => ({
      name: catalog.objects.get(id)?.name ?? nameOf(id),
      tables: namesOfTables(tables, context),
      definition: built.definition,
      expected_gain: roundGain(built.gain),
      built: BigInt(built.builtAt),
      hits: BigInt(workload.hitsOf(id)),
    });
    const inspect = (table: TableDefinition) =>
      kinds.find(({ name }) => name === table.kind)?.inspect?.(table, context);
    const rows: Row[] = [];
    for (const each of catalog.hiddenViews) {
      const tables = each.sources.map(({ relation }) => relation);
      if (!mayReadAll(tables, context)) continue;
      const bytes = liveBytes(await inspect(tableOfView(each)));
      rows.push({
        ...rowOf(each.id, tables, each.hidden),
        kind: each.hidden.kind,
        bytes: BigInt(bytes),
      });
    }
    for (const table of catalog.all('table').filter(({ id }) => mayReadAll([id], context))) {
      const { id, options } = table;
      if (options?.laidOut)
        rows.push({ ...rowOf(id, [id], options.laidOut), kind: 'layout', bytes: 0n });
      const structures = structuresOf(table);
      const report = structures.length > 0 ? await inspect(table) : undefined;
      for (const each of structures) {
        const row = rowOf(each.id, [id], each);
        const hits = each.kind === 'index' ? BigInt(report?.resident?.reads ?? 0) : row.hits;
        const bytes = BigInt(Math.round(bytesOf(each, report)));
        rows.push({ ...row, kind: each.kind, bytes, hits });
      }
    }
    return rows;
  }

  return [
    view(
      'optimizations',
      `kind:text name:name tables definition:text bytes:int8 expected_gain:float8
      built:timestamptz hits:int8`,
      optimizationRows,
    ),
    view(
      'workload',
      'tables template:text runs:int8 weight:float8 last_run:timestamptz',
      (context) => workload.templates().flatMap((template) => templateRows(template, context)),
    ),
  ];
}
