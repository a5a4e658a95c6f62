/**
 * The ways to serve one template (SageDB §4.3 and §4.4): its groups by the values of its parameters,
 * its groups by buckets of them with a remainder at the edges, and its joined rows in a good order.
 * A cost is the number of rows that a run is expected to read.
 */
import { isKeyType } from '../../catalog/values/key-codec.ts';
import { compare, literal, nth } from '../plan/build.ts';
import type { Expr } from '../plan/nodes.ts';
import type { Recipe } from '../views/recipes.ts';
import { bucketsOf } from './buckets.ts';
import { columnsIn, type Demand, distinctExprs } from './demands.ts';
import { textOf } from './patterns.ts';
import { isPoint, type Survey } from './survey.ts';

/** The unit of pruning in a view's table. */
const BLOCK_ROWS = 8192;

/** How many buckets are tried: for a view's groups, and for the leading parts of an order. */
const GROUP_BUCKETS = [32, 256];
const ORDER_BUCKETS = [8, 32, 128];

const MAX_ORDERED = 3;

/** What planning and running one more piece of a query costs. */
const PIECE_COST = 25_000;

/** A stored group costs this many plain rows: it has counts beside its sums, and those are wide. */
const GROUP_FACTOR = 2;

const MEASURE_BYTES = 4;

export interface Candidate {
  readonly recipe: Recipe;
  /** How many of its first keys it is sorted for. */
  readonly ordered: number;
  readonly rows: number;
  readonly bytes: number;
}

export interface Option {
  readonly views: readonly Candidate[];
  readonly cost: number;
}

/** Something that a run filters by, in a view that has it. */
interface Axis {
  readonly expr: Expr;
  readonly distinct: number;
  /** The share of rows that pass, and in how many ranges and with how many bounds, on average. */
  readonly share: number;
  readonly ranges: number;
  readonly bounds: number;
  readonly isRange: boolean;
}

const mean = (values: readonly number[]) =>
  values.reduce((sum, value) => sum + value, 0) / Math.max(values.length, 1);

/** Each axis cuts up the stretches of those before it, for as long as they span several blocks. */
function rowsRead(rows: number, order: readonly Axis[]): number {
  let [share, blocks] = [1, rows / BLOCK_ROWS];
  for (const axis of order) {
    if (blocks <= 1) break;
    share *= Math.min(1, axis.share + axis.ranges / blocks);
    blocks /= axis.distinct;
  }
  return Math.min(rows, Math.max(rows * share, BLOCK_ROWS));
}

export class Candidates {
  readonly #axes: readonly Axis[];
  readonly #bucketed = new Map<string, Axis | undefined>();

  constructor(
    private readonly demand: Demand,
    private readonly survey: Survey,
    /** Of the template over its tables, with these conditions beside the fixed ones. */
    private readonly costWith: (conditions: readonly Expr[]) => Promise<number>,
  ) {
    this.#axes = demand.parameters.map(({ expr, ranges: runs }) => {
      const distinct = survey.distinct([expr]);
      return {
        expr,
        distinct,
        share: mean(runs.map((ranges) => survey.selectivity(expr, ranges, distinct))),
        ranges: mean(runs.map(({ length }) => length)),
        bounds: mean(
          runs.map(
            (ranges) => ranges.flatMap(({ low, high }) => [low, high]).filter(Boolean).length,
          ),
        ),
        isRange: runs.flat().some((range) => !isPoint(expr.type, range)),
      };
    });
  }

  async options(): Promise<Option[]> {
    const options = [this.#rows(this.#axes), this.#groups(this.#axes)];
    const widest = this.#axes
      .filter(({ isRange }) => isRange)
      .sort((a, b) => b.distinct - a.distinct);
    for (const count of this.demand.grouping ? GROUP_BUCKETS : []) {
      for (let most = 1; most <= Math.min(widest.length, 2); most++)
        options.push(...(await this.#stitched(widest.slice(0, most), count)));
    }
    return options.filter((option) => option !== undefined);
  }

  #inBuckets(axis: Axis, count: number): Axis | undefined {
    const name = `${count} ${textOf(axis.expr)}`;
    if (!this.#bucketed.has(name)) {
      const expr = axis.distinct > 2 * count ? bucketsOf(axis.expr, count, this.survey) : undefined;
      const distinct = expr ? this.survey.distinct([expr]) : 1;
      const share = Math.min(1, axis.share + axis.ranges / distinct);
      this.#bucketed.set(name, expr && { ...axis, expr, distinct, share });
    }
    return this.#bucketed.get(name);
  }

  /** An axis of many values leaves nothing for later ones to sort, unless it is put in buckets. */
  #bestOrder(rows: number, axes: readonly Axis[]): readonly Axis[] {
    const sortable = axes.filter(
      ({ expr: { type } }) => isKeyType(type) && type.kind !== 'interval',
    );
    const selective = sortable.sort((a, b) => a.share - b.share).slice(0, MAX_ORDERED);
    const ordersOf = (left: readonly Axis[]): Axis[][] =>
      left.flatMap((axis) => {
        const rests = ordersOf(left.filter((other) => other !== axis));
        const coarser =
          rests.length > 0
            ? ORDER_BUCKETS.flatMap((count) => this.#inBuckets(axis, count) ?? [])
            : [];
        return [
          [axis],
          ...[axis, ...coarser].flatMap((lead) => rests.map((rest) => [lead, ...rest])),
        ];
      });
    const extras = (order: readonly Axis[]) => order.filter((axis) => !axes.includes(axis)).length;
    const costOf = (order: readonly Axis[]) =>
      (rowsRead(rows, order) + extras(order) * PIECE_COST) *
      (1 + (nth(order, 0).share + order.length) / 1000);
    const [first = [], ...others] = ordersOf(selective);
    return others.reduce((best, order) => (costOf(order) < costOf(best) ? order : best), first);
  }

  #view(
    keys: readonly Expr[],
    rows: number,
    axes: readonly Axis[],
    calls?: Recipe['calls'],
  ): Option {
    const { demand, survey } = this;
    const order = this.#bestOrder(rows, axes);
    const all = distinctExprs([...order.map(({ expr }) => expr), ...keys]);
    const measures = calls ? MEASURE_BYTES * calls.length + 1 : 0;
    const width = all
      .slice(order.length > 0 ? 1 : 0)
      .reduce((sum, key) => sum + survey.bytesOf(key, rows), measures + 1);
    const recipe = {
      tables: demand.tables.map(({ id }) => id),
      conditions: demand.fixed,
      keys: all,
      calls,
    };
    const read = rowsRead(rows, order);
    return {
      views: [{ recipe, ordered: order.length, rows, bytes: rows * width }],
      cost: calls ? Math.max(GROUP_FACTOR * read - BLOCK_ROWS, read) : read,
    };
  }

  #rows(axes: readonly Axis[]): Option | undefined {
    const { columns } = this.demand;
    return columns.length > 0 ? this.#view(columns, this.survey.rows, axes) : undefined;
  }

  #groups(axes: readonly Axis[]): Option | undefined {
    const { grouping } = this.demand;
    if (!grouping) return undefined;
    const keys = distinctExprs([...axes.map(({ expr }) => expr), ...grouping.keys]);
    return this.#view(keys, this.survey.distinct(keys), axes, grouping.calls);
  }

  /** The buckets that a range holds whole, and its edges from a view of rows or from the tables. */
  async #stitched(cut: readonly Axis[], count: number): Promise<Option[]> {
    const needed = (this.demand.grouping?.keys ?? []).map(textOf);
    const buckets = cut.flatMap((axis) => this.#inBuckets(axis, count) ?? []);
    if (buckets.length < cut.length || cut.some(({ expr }) => needed.includes(textOf(expr))))
      return [];
    const groups = this.#groups(this.#axes.map((axis) => buckets[cut.indexOf(axis)] ?? axis));
    if (!groups) return [];
    const edges = cut.map((axis, place) => ({
      ...axis,
      share: Math.min(axis.share, axis.bounds / 2 / nth(buckets, place).distinct),
      ranges: axis.bounds,
    }));
    const atEdge = (edge: Axis) =>
      this.#axes.map((axis) => (axis.expr === edge.expr ? edge : axis));
    const cost = groups.cost + cut.length * PIECE_COST;
    const [rows] = this.#rows(atEdge(nth(edges, 0)))?.views ?? [];
    let [fromRows, fromTables] = [cost, cost];
    for (const edge of edges) {
      fromRows += rows ? rowsRead(rows.rows, this.#orderOf(rows, atEdge(edge))) : Infinity;
      fromTables += edge.bounds * (await this.costWith(this.#sliceOf(edge)));
    }
    const alone = { views: groups.views, cost: fromTables };
    return rows ? [alone, { views: [...groups.views, rows], cost: fromRows }] : [alone];
  }

  /** A view's order, as a query with these axes meets it. */
  #orderOf({ recipe, ordered }: Candidate, axes: readonly Axis[]): Axis[] {
    return recipe.keys.slice(0, ordered).flatMap((key) => {
      const isOf =
        (expr: Expr) =>
        ({ expr: own }: Axis) =>
          textOf(own) === textOf(expr);
      const same = axes.find(isOf(key));
      const finer = axes.find(isOf(nth(columnsIn(key), 0)));
      const distinct = this.survey.distinct([key]);
      return (
        same ?? (finer ? { ...finer, distinct, share: finer.share + finer.ranges / distinct } : [])
      );
    });
  }

  /** Conditions that pass about as many rows as one edge has. */
  #sliceOf({ expr, share, bounds }: Axis): Expr[] {
    const { type, ascending } = this.survey.spreadOf(expr);
    const at = (part: number) =>
      literal(
        type,
        ascending[Math.min(Math.floor(part * ascending.length), ascending.length - 1)] ?? null,
      );
    return [
      compare('>=', expr, at(0.5)),
      compare('<=', expr, at(0.5 + share / Math.max(bounds, 1))),
    ];
  }
}
