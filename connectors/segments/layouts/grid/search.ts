/** Chooses a region's grid by descent on the cost model (Flood §4.2, Tsunami §5.3.2). */
import { BLOCK_ROWS } from '../../segment.ts';
import { type Correlation, correlationsIn } from './correlation.ts';
import { GridFitter, type Shape } from './estimate.ts';
import type { Grid, Mapping } from './grid.ts';
import { draw, selectivityOf, straysIn, type Territory, thin, weightOf } from './territory.ts';

/** How a dimension is cut: by its own CDF, by one conditional on a base, or not at all. */
type Strategy = { readonly base?: number; readonly mapping?: Mapping };

/** By dimension. The sort dimension and mapped ones have one column. */
interface Design {
  readonly sort: number;
  readonly skeleton: readonly Strategy[];
  readonly columns: readonly number[];
}

interface Priced extends Design {
  readonly cost: number;
}

const MOST_CELLS = 2048;
const MOST_QUERIES = 64;
const STRAYS = 16;
const FINE_STEPS = [2, 1.4, 1.15];

const product = (numbers: readonly number[]) => numbers.reduce((all, each) => all * each, 1);

const cheapest = (designs: readonly Priced[]) =>
  designs.reduce((best, each) => (each.cost < best.cost ? each : best));

/** A target is not mapped, and a base is neither mapped nor dependent. */
function isAllowed(skeleton: readonly Strategy[]): boolean {
  return skeleton.every(({ base, mapping }) => {
    if (mapping) return !skeleton[mapping.target]!.mapping;
    return base === undefined || (!skeleton[base]!.mapping && skeleton[base]!.base === undefined);
  });
}

/** The paper's first guess: map where the error is under 10%, or else follow where 25% is empty. */
function guessSkeleton(plain: readonly Strategy[], correlations: readonly Correlation[]) {
  let skeleton = plain;
  const adopt = (dimension: number, strategy: Strategy) => {
    const next = skeleton.with(dimension, strategy);
    if (skeleton[dimension] === plain[dimension] && isAllowed(next)) skeleton = next;
  };
  for (const { dimension, line } of correlations) {
    if (line && line.error < 0.1) adopt(dimension, { mapping: line.mapping });
  }
  for (const { dimension, other, emptiness } of correlations) {
    if (emptiness > 0.25) adopt(dimension, { base: other });
  }
  return skeleton;
}

class GridSearch {
  readonly #price: (shape: Shape) => number;
  readonly #prices = new Map<string, number>();
  /** A cell much smaller than a block cannot be skipped. */
  readonly #mostCells: number;
  readonly #blocks: number;
  /** By dimension, the geometric mean over the queries. */
  readonly #selectivities: number[];

  constructor({ sample, rows, queries, table }: Territory) {
    const fitter = new GridFitter(sample);
    this.#price = (shape) => fitter.costOf(shape, rows, queries, table.costs);
    this.#blocks = rows / BLOCK_ROWS;
    this.#mostCells = Math.min(Math.ceil(2 * this.#blocks), MOST_CELLS);
    this.#selectivities = sample.coordinates.map((values, dimension) => {
      const sorted = values.toSorted();
      const logs = queries.map(
        (box) => box.weight * Math.log(selectivityOf(sorted, box, dimension)),
      );
      return Math.exp(logs.reduce((sum, each) => sum + each) / weightOf(queries));
    });
  }

  /** Bases come before their dependents, and otherwise the most selective dimension is outermost. */
  shapeOf({ sort, skeleton, columns }: Design): Shape {
    const baseOf = (dimension: number) => {
      const { base } = skeleton[dimension]!;
      return base !== undefined && columns[base]! > 1 ? base : undefined;
    };
    const rank = (dimension: number) =>
      this.#selectivities[dimension]! + (baseOf(dimension) === undefined ? 0 : 2);
    const order = [...columns.keys()].filter((at) => columns[at]! > 1);
    order.sort((a, b) => rank(a) - rank(b));
    const axes = order.map((dimension) => {
      const base = baseOf(dimension);
      const axis = { dimension, columns: columns[dimension]! };
      return base === undefined ? axis : { ...axis, base: order.indexOf(base) };
    });
    return { sort, axes, mappings: skeleton.flatMap(({ mapping }) => mapping ?? []) };
  }

  #priced(design: Design): Priced {
    if (product(design.columns) > this.#mostCells) return { ...design, cost: Infinity };
    const shape = this.shapeOf(design);
    const name = JSON.stringify(shape);
    const cost = this.#prices.get(name) ?? this.#price(shape);
    this.#prices.set(name, cost);
    return { ...design, cost };
  }

  /** Columns in inverse proportion to selectivity, so that a block has the shape of a query. */
  #start(sort: number, skeleton: readonly Strategy[]): Priced {
    const shares = [...this.#selectivities];
    for (const { mapping } of skeleton) {
      if (!mapping) continue;
      shares[mapping.target] = Math.min(shares[mapping.target]!, shares[mapping.mapped]!);
      shares[mapping.mapped] = 1;
    }
    for (let scale = 4; ; scale /= 1.2) {
      const cuts = shares.map((share) => (share < 1 ? Math.max(Math.round(scale / share), 1) : 1));
      const columns = cuts.with(sort, 1);
      if (product(cuts) <= Math.max(this.#blocks, 1) && product(columns) <= this.#mostCells) {
        return this.#priced({ sort, skeleton, columns });
      }
    }
  }

  /** Columns are whole numbers, so the descent steps along one dimension at a time. */
  descend(from: Priced, steps: readonly number[]): Priced {
    let best = from;
    const tryColumns = (dimension: number, count: number) => {
      if (count < 1) return;
      const next = this.#priced({ ...best, columns: best.columns.with(dimension, count) });
      if (next.cost < best.cost * 0.995) best = next;
    };
    for (const step of steps) {
      for (let before; before !== best;) {
        before = best;
        for (const [dimension, count] of before.columns.entries()) {
          if (dimension === best.sort || best.skeleton[dimension]!.mapping) continue;
          tryColumns(dimension, Math.floor(count / step));
          tryColumns(dimension, Math.ceil(count * step));
        }
      }
    }
    return best;
  }

  /** Tries each dimension as the sort dimension, and descends from the most promising. */
  bestFor(skeleton: readonly Strategy[]): Priced {
    const sorts = [...skeleton.keys()].filter((dimension) => !skeleton[dimension]!.mapping);
    const starts = sorts.map((sort) => this.#start(sort, skeleton));
    starts.sort((a, b) => a.cost - b.cost);
    return cheapest(starts.slice(0, 3).map((start) => this.descend(start, [2])));
  }

  /** The best design whose skeleton differs in at most one dimension. */
  hop(from: Priced, correlations: readonly Correlation[]): Priced {
    const designs = [from];
    const tryStrategy = (dimension: number, strategy: Strategy) => {
      const skeleton = from.skeleton.with(dimension, strategy);
      if (!isAllowed(skeleton)) return;
      const { mapping } = strategy;
      const sort = mapping && dimension === from.sort ? mapping.target : from.sort;
      if (mapping || from.skeleton[dimension]!.mapping) designs.push(this.#start(sort, skeleton));
      const columns = mapping ? from.columns.with(dimension, 1).with(sort, 1) : from.columns;
      designs.push(this.#priced({ sort, skeleton, columns }));
    };
    for (const { dimension, other, line } of correlations) {
      tryStrategy(dimension, {});
      tryStrategy(dimension, { base: other });
      if (line) tryStrategy(dimension, { mapping: line.mapping });
    }
    return cheapest(designs);
  }
}

export interface FoundGrid {
  /** The time that the territory's queries, and strays, would spend in it. */
  readonly cost: number;
  fit(): Grid;
}

export function searchGrid(territory: Territory, { isAugmented = false } = {}): FoundGrid {
  const { rows, queries: logged, table } = territory;
  const points = (most: number) => thin(territory.sample, most, table.random);
  const found = (shape: Shape, cost: number): FoundGrid => ({
    cost,
    fit: () => new GridFitter(points(32_768)).fit(shape),
  });
  const strays = straysIn(territory, STRAYS);
  if (strays.length === 0) return found({ sort: 0, axes: [], mappings: [] }, 0);

  const some = logged.length > MOST_QUERIES ? draw(logged, MOST_QUERIES, table.random) : logged;
  const sample = points(Math.min(512 + 6 * Math.ceil(rows / BLOCK_ROWS), 16_384));
  const search = new GridSearch({ sample, rows, table, queries: [...some, ...strays] });
  const plain = sample.coordinates.map((): Strategy => ({}));
  let best = search.bestFor(plain);
  const correlations = isAugmented ? correlationsIn(thin(sample, 2048, table.random)) : [];
  if (correlations.length > 0) {
    best = cheapest([best, search.bestFor(guessSkeleton(plain, correlations))]);
    for (let before = Infinity; best.cost < before * 0.98;) {
      before = best.cost;
      best = search.descend(search.hop(best, correlations), [2]);
    }
  }
  best = search.descend(best, FINE_STEPS);
  return found(search.shapeOf(best), best.cost);
}
