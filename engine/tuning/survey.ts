/** A random sample of the rows that a template joins, and what it tells of a view over them. */
import { FLOAT8, type SqlType } from '../../catalog/types.ts';
import { compareValues } from '../../catalog/values/compare.ts';
import type { Value } from '../../catalog/values/value.ts';
import { describeScans } from '../exec/adaptive.ts';
import { Query } from '../exec/query.ts';
import { compare, filter, Ids, literal, nth } from '../plan/build.ts';
import type { Expr, Plan } from '../plan/nodes.ts';
import { endsBefore, startsAfter, type ValueRange } from '../plan/ranges.ts';
import { aside, type StatementContext } from '../statements/context.ts';
import { asTable, kindOfTable } from '../statements/tables.ts';
import { planOfRecipe, type Recipe } from '../views/recipes.ts';
import { type Demand, distinctExprs } from './demands.ts';
import { textOf } from './patterns.ts';

const SAMPLE_ROWS = 24_000;

/** A join may multiply the sampled rows. Past this many it is not worth storing anyway. */
const MAX_SAMPLE_ROWS = 8 * SAMPLE_ROWS;

const RANDOM: Expr = { kind: 'call', signature: 'random()', type: FLOAT8, args: [] };

type Present = NonNullable<Value>;

/** One expression's values in the sample. */
export interface Spread {
  readonly type: SqlType;
  /** Without the NULLs. */
  readonly ascending: readonly Present[];
  /** For each row, the place there of the first value that equals its own. NULL comes last. */
  readonly ranks: Int32Array;
}

function spreadOf(type: SqlType, values: readonly Value[]): Spread {
  const rows = [...values.keys()].filter((row) => values[row] !== null);
  rows.sort((a, b) => compareValues(type, values[a] as Present, values[b] as Present));
  const ascending = rows.map((row) => values[row] as Present);
  const ranks = new Int32Array(values.length).fill(rows.length);
  let rank = 0;
  rows.forEach((row, place) => {
    if (compareValues(type, nth(ascending, rank), nth(ascending, place)) !== 0) rank = place;
    ranks[row] = rank;
  });
  return { type, ascending, ranks };
}

/** How many of the values come before the first that fails the test. */
function countWhile(values: readonly Present[], test: (value: Present) => boolean): number {
  let [low, high] = [0, values.length];
  while (low < high) {
    const middle = (low + high) >> 1;
    if (test(nth(values, middle))) low = middle + 1;
    else high = middle;
  }
  return low;
}

export function isPoint(type: SqlType, { low, high }: ValueRange): boolean {
  return Boolean(low && high && compareValues(type, low.value, high.value) === 0);
}

export class Survey {
  readonly #spreads = new Map<string, Spread>();

  private constructor(
    /** The share of the rows that were drawn. */
    private readonly share: number,
    private readonly size: number,
    private readonly values: ReadonlyMap<string, readonly Value[]>,
  ) {}

  /** Only the largest table is sampled, so that each joined row is as likely as any other. */
  static async take(demand: Demand, context: StatementContext): Promise<Survey | undefined> {
    const { tables, fixed, parameters, columns, grouping } = demand;
    const sizes: number[] = [];
    for (const table of tables) {
      const scan = { table: asTable(table), fields: [], filters: [] };
      sizes.push((await kindOfTable(table, context).describeScan?.(scan, context))?.rows ?? 0);
    }
    const largest = sizes.indexOf(Math.max(...sizes));
    const share = Math.min(1, SAMPLE_ROWS / nth(sizes, largest));
    const keys = distinctExprs([
      ...parameters.map(({ expr }) => expr),
      ...columns,
      ...(grouping?.keys ?? []),
    ]);
    const ids = new Ids();
    const drawn = (scan: Plan, source: number) =>
      source === largest ? filter(scan, [compare('<', RANDOM, literal(FLOAT8, share))]) : scan;
    const input = planOfRecipe({ tables: [], conditions: fixed, keys }, tables, ids, drawn);
    const plan: Plan = { kind: 'limit', input, count: MAX_SAMPLE_ROWS, offset: 0 };
    const lists = keys.map((): Value[] => []);
    const query = await Query.plan(plan, ids, withoutViews(context, demand));
    const size = await query.forEachBatch(({ columns }) =>
      lists.forEach((list, place) => list.push(...nth(columns, place))),
    );
    const values = new Map(keys.map((key, place) => [textOf(key), nth(lists, place)]));
    return size < MAX_SAMPLE_ROWS ? new Survey(share, size, values) : undefined;
  }

  get rows(): number {
    return Math.max(this.size, 1) / this.share;
  }

  spreadOf(expr: Expr): Spread {
    const name = textOf(expr);
    const spread = this.#spreads.get(name) ?? spreadOf(expr.type, this.values.get(name) ?? []);
    this.#spreads.set(name, spread);
    return spread;
  }

  /** Makes another expression known, by computing it from one that is. */
  derive(expr: Expr, source: Expr, compute: (value: Value) => Value): void {
    const values = (this.values.get(textOf(source)) ?? []).map(compute);
    if (!this.#spreads.has(textOf(expr)))
      this.#spreads.set(textOf(expr), spreadOf(expr.type, values));
  }

  /** How many combinations of these there are in all rows, by the estimator of Chao and Lin. */
  distinct(exprs: readonly Expr[]): number {
    let codes = new Int32Array(this.size);
    for (const { ranks } of exprs.map((expr) => this.spreadOf(expr))) {
      const known = new Map<number, number>();
      codes = codes.map((code, row) => {
        const pair = code * (this.size + 1) + ranks[row]!;
        if (!known.has(pair)) known.set(pair, known.size);
        return known.get(pair)!;
      });
    }
    const counts = new Int32Array(this.size);
    for (const code of codes) counts[code]!++;
    const seen = (times: number) => counts.filter((count) => count === times).length;
    const [once, twice] = [seen(1), seen(2)];
    const unseen = once > 0 ? once ** 2 / (2 * twice + (once * this.share) / (1 - this.share)) : 0;
    return Math.min(Math.max(this.size - seen(0) + unseen, 1), this.rows);
  }

  /** The share of the rows in the ranges. One value has at least its fair share. */
  selectivity(expr: Expr, ranges: readonly ValueRange[], distinct: number): number {
    const { type, ascending } = this.spreadOf(expr);
    const shares = ranges.map((range) => {
      const start = countWhile(ascending, (value) => startsAfter(type, range, value));
      const end = countWhile(ascending, (value) => !endsBefore(type, range, value));
      return Math.max((end - start) / Math.max(this.size, 1), 1 / distinct);
    });
    return Math.min(
      1,
      shares.reduce((sum, share) => sum + share, 0),
    );
  }

  /** About what one value takes in a file: its place in a dictionary, or else most of its length. */
  bytesOf(expr: Expr, rows: number): number {
    const { ascending } = this.spreadOf(expr);
    const lengthOf = (value: Present) =>
      typeof value === 'object' || typeof value === 'string' ? String(value).length : 8;
    const total = ascending.reduce((sum: number, value) => sum + lengthOf(value), 0);
    const plain = (0.75 * total) / Math.max(ascending.length, 1);
    const distinct = Math.min(this.distinct([expr]), rows);
    return Math.min(
      plain,
      Math.log2(distinct + 1) / 8 + (plain * distinct) / Math.min(rows, ROW_GROUP),
    );
  }
}

/** Each stretch of about this many rows has dictionaries of its own. */
const ROW_GROUP = 65_536;

function withoutViews(context: StatementContext, { template }: Demand): StatementContext {
  const own = aside(context, template.timezone);
  return { ...own, settings: { ...own.settings, pushdown: true }, ignoresHiddenViews: true };
}

/** How many rows' worth of work a query is without hidden views. */
export async function costOfQuery(recipe: Recipe, demand: Demand, outer: StatementContext) {
  const context = withoutViews(outer, demand);
  const ids = new Ids();
  const plan = await context
    .prepare(planOfRecipe(recipe, demand.tables, ids), ids, context)
    .planFor(context);
  const scans = [...(await describeScans(plan, context)).values()];
  const read = scans.reduce((sum, { rows, rowCost }) => sum + rows * rowCost, 0);
  return scans.length > 1 ? JOIN_FACTOR * read : read;
}

/** A row that goes through joins costs about this many that are only scanned. */
export const JOIN_FACTOR = 2;
