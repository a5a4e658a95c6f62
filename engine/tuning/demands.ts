/** Reads a template's runs for what stays the same in them, and for the parameters that do not. */
import type { TableDefinition } from '../../catalog/schema/objects.ts';
import type { CatalogSnapshot } from '../../catalog/schema/snapshot.ts';
import { expressionsOfCall } from '../plan/blocks.ts';
import { nth } from '../plan/build.ts';
import type { AggregateCall, Expr } from '../plan/nodes.ts';
import { fieldRanges, intersect, type ValueRange } from '../plan/ranges.ts';
import { foldOfResults, ignoresDuplicates } from '../plan/rules/skip-folding.ts';
import { argumentsOf, referencesOf } from '../plan/traverse.ts';
import { type Recipe, tablesOfRecipe } from '../views/recipes.ts';
import { sameCall } from '../views/shape.ts';
import { type Pattern, textOf } from './patterns.ts';
import { type Template, weightOf } from './workload.ts';

/** Something that runs compare with constants of their own. */
export interface Parameter {
  readonly expr: Expr;
  /** For each run, the values that it lets through. */
  readonly ranges: readonly (readonly ValueRange[])[];
}

export interface Demand {
  readonly template: Template;
  readonly weight: number;
  readonly tables: readonly TableDefinition[];
  /** The joins, and the conditions that every run has. */
  readonly fixed: readonly Expr[];
  readonly parameters: readonly Parameter[];
  /** The plain columns that a view of rows must have. */
  readonly columns: readonly Expr[];
  /** What a view of groups must have beside the parameters, if one could serve every run. */
  readonly grouping?: { readonly keys: readonly Expr[]; readonly calls: readonly AggregateCall[] };
}

export function recipeOfRun({ tables, joins, conditions, keys, calls }: Pattern): Recipe {
  return { tables, conditions: [...joins, ...conditions], keys, calls };
}

export function distinctExprs(exprs: readonly Expr[]): Expr[] {
  return [...new Map(exprs.map((expr) => [textOf(expr), expr])).values()];
}

export function columnsIn(expr: Expr): Expr[] {
  if (expr.kind === 'column') return expr.id < 0 ? [expr] : [];
  return argumentsOf(expr).flatMap(columnsIn);
}

function areAlike(versions: readonly Expr[]): boolean {
  return new Set(versions.map(textOf)).size === 1;
}

/** The largest parts that are the same in every run's version of an expression. */
function steadyParts(versions: readonly Expr[]): Expr[] {
  const first = nth(versions, 0);
  if (columnsIn(first).length === 0) return [];
  const standsAlone = [...referencesOf(first)].every((id) => id < 0);
  if (areAlike(versions) && standsAlone) return [first];
  return argumentsOf(first).flatMap((_, place) =>
    steadyParts(versions.flatMap((version) => argumentsOf(version)[place] ?? [])),
  );
}

/** What a condition compares with constants, and the values of it that pass. */
function comparisonOf(condition: Expr) {
  const [expr, ...constants] = argumentsOf(condition);
  if (!expr || !('args' in condition)) return undefined;
  const asColumn: Expr = { kind: 'column', id: 0, type: expr.type };
  const { ranges } = fieldRanges({ ...condition, args: [asColumn, ...constants] }) ?? {};
  return ranges && { expr, ranges };
}

/** A bound on a date that has not changed yet, such as `current_date - 30`, soon will. */
function mayMove(condition: Expr): boolean {
  const isRange = condition.kind === 'compare' && /^[<>]=?$/.test(condition.operator);
  return isRange && /^(date|timestamp)/.test(comparisonOf(condition)?.expr.type.kind ?? '');
}

function parametersOf(varying: readonly (readonly Expr[])[]) {
  const parameters = new Map<string, Parameter>();
  const others: Expr[] = [];
  for (const versions of varying) {
    const comparisons = versions.flatMap((version) => comparisonOf(version) ?? []);
    const isPlain =
      comparisons.length === versions.length && areAlike(comparisons.map(({ expr }) => expr));
    if (!isPlain) {
      others.push(...steadyParts(versions));
      continue;
    }
    const { expr } = nth(comparisons, 0);
    const earlier = parameters.get(textOf(expr));
    const ranges = comparisons.map(({ ranges }, run) =>
      earlier ? intersect(expr.type, nth(earlier.ranges, run), ranges) : ranges,
    );
    parameters.set(textOf(expr), { expr, ranges });
  }
  return { parameters: [...parameters.values()], others };
}

/** For each place, what every run has there. */
function byPlace<T>(lists: readonly (readonly T[])[]): T[][] {
  return nth(lists, 0).map((_, place) => lists.map((list) => nth(list, place)));
}

/** Variants that keep coming back are different calls. Those that do not have a parameter inside. */
function groupingOf(runs: readonly Pattern[], others: readonly Expr[]): Demand['grouping'] {
  if (!runs.every(({ calls }) => calls)) return undefined;
  const keys = [...byPlace(runs.map((run) => run.keys)).flatMap(steadyParts), ...others];
  const calls: AggregateCall[] = [];
  const variantsOf = (versions: readonly AggregateCall[]) =>
    versions.filter(
      (call, place) => versions.findIndex((other) => sameCall(other, call)) === place,
    );
  for (const versions of byPlace(runs.map((run) => run.calls ?? []))) {
    const first = nth(versions, 0);
    const recur = ({ length }: readonly unknown[]) =>
      length > 0 && length <= 1 + Math.min(runs.length / 4, 7);
    const unfiltered = variantsOf(versions.map((call) => ({ ...call, filter: undefined })));
    if (foldOfResults(first) && recur(variantsOf(versions))) calls.push(...variantsOf(versions));
    else if (foldOfResults(first) && first.filter && recur(unfiltered)) {
      calls.push(...unfiltered);
      keys.push(...steadyParts(versions.flatMap(({ filter }) => filter ?? [])));
    } else if (ignoresDuplicates(first) || first.signature.startsWith('count('))
      keys.push(...byPlace(versions.map(expressionsOfCall)).flatMap(steadyParts));
    else return undefined;
  }
  return { keys: distinctExprs(keys), calls };
}

/** Nothing, if its tables have changed under all of its runs. */
export function demandOf(logged: Template, catalog: CatalogSnapshot): Demand | undefined {
  const runs = logged.runs.filter((run) => tablesOfRecipe(recipeOfRun(run), catalog));
  const latest = runs.at(-1);
  const tables = latest && tablesOfRecipe(recipeOfRun(latest), catalog);
  if (!tables) return undefined;
  const conditions = byPlace(runs.map((run) => run.conditions));
  const isFixed = (versions: readonly Expr[]) => areAlike(versions) && !mayMove(nth(versions, 0));
  const varying = conditions.filter((versions) => !isFixed(versions));
  const { parameters, others } = parametersOf(varying);
  const used = [
    ...varying.map((versions) => nth(versions, 0)),
    ...latest.keys,
    ...(latest.calls ?? []).flatMap(expressionsOfCall),
  ];
  return {
    template: { ...logged, runs },
    weight: weightOf(logged),
    tables,
    fixed: [...latest.joins, ...conditions.filter(isFixed).map((versions) => nth(versions, 0))],
    parameters,
    columns: distinctExprs(used.flatMap(columnsIn)),
    grouping: groupingOf(runs, others),
  };
}
