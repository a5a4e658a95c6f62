/** Makes what a layout learns from, on a worker: a sample of the rows, its dimensions, and boxes. */
import type { ColumnDefinition } from '../../../catalog/schema/objects.ts';
import type { Value } from '../../../catalog/values/value.ts';
import { nth } from '../../../engine/plan/build.ts';
import { referencesOf } from '../../../engine/plan/traverse.ts';
import type { LayoutQuery } from '../../../engine/table-kind.ts';
import type { TaskContext } from '../../../engine/worker-connector.ts';
import type { Reader } from '../reader.ts';
import type { Stored } from '../reading.ts';
import { rowsOf } from '../segment.ts';
import { boxesOf, coordinateOf, countWhile, type Dimension, dimensionOf } from './coordinates.ts';
import type { BoxQuery, Sample } from './layout.ts';

const MAX_DIMENSIONS = 6;
const MAX_BOXES = 4;

/** A column is left out unless it rules out this share of what the most useful does. */
const MIN_USE = 1 / 32;

/** Dimensions keep their order until the first is worth less than this share of the best. */
const STEADY_USE = 3 / 4;

/** By column id. */
export type Drawn = ReadonlyMap<number, readonly Value[]>;

/** The same rows are drawn each time, so that learning again from the same table changes nothing. */
export async function draw(
  rows: Stored,
  columns: readonly ColumnDefinition[],
  wanted: number,
  reader: Reader,
  task: TaskContext,
): Promise<Drawn> {
  const all = rows.pieces.reduce((sum, piece) => sum + rowsOf(piece), 0);
  const numbered = `SELECT *, row_number() OVER () AS place FROM (${await reader.select(columns, rows)})`;
  const sql = `SELECT * EXCLUDE (place) FROM (${numbered}) WHERE hash(place) % ${all} < ${wanted}`;
  const lists = columns.map((): Value[] => []);
  const types = columns.map(({ type }) => type);
  for await (const batch of task.read(sql, types))
    lists.forEach((list, place) => list.push(...nth(batch.columns, place)));
  return new Map(columns.map(({ id }, place) => [id, nth(lists, place)]));
}

export function sampleOf(dimensions: readonly Dimension[], drawn: Drawn): Sample {
  const coordinates = dimensions.map((dimension) =>
    Float64Array.from(drawn.get(dimension.id) ?? [], (value) => coordinateOf(dimension, value)),
  );
  return { count: coordinates[0]?.length ?? 0, coordinates };
}

/** One for each box that it reads. */
export function boxQueriesOf(
  { filters, weight, isAggregate }: LayoutQuery,
  columns: readonly ColumnDefinition[],
  dimensions: readonly Dimension[],
): BoxQuery[] {
  const isDimension = (field: number) => dimensions.some(({ id }) => id === columns[field]?.id);
  const isAllInBox = filters.every((filter) => [...referencesOf(filter)].every(isDimension));
  const boxes = boxesOf(filters, columns, dimensions, MAX_BOXES);
  return boxes.map((box) => ({ ...box, weight, isAggregate: isAggregate && isAllInBox }));
}

/** How much of the table the queries' bounds on it rule out, by the bits that they fix. */
function useOf(
  dimension: Dimension,
  drawn: Drawn,
  queries: readonly LayoutQuery[],
  columns: readonly ColumnDefinition[],
): number {
  const sorted = nth(sampleOf([dimension], drawn).coordinates, 0).sort();
  const { length } = sorted;
  return queries.reduce((use, query) => {
    const kept = boxQueriesOf(query, columns, [dimension]).reduce(
      (sum, { low: [low = 0], high: [high = 0] }) =>
        sum +
        countWhile(length, (at) => sorted[at]! <= high) -
        countWhile(length, (at) => sorted[at]! < low),
      0,
    );
    return use - query.weight * Math.log2(Math.min(1, kept / length + 2 ** -8));
  }, 0);
}

/** The most useful first. `earlier` itself, if it would do as well. */
export function chooseDimensions(
  drawn: Drawn,
  queries: readonly LayoutQuery[],
  columns: readonly ColumnDefinition[],
  earlier: readonly Dimension[] = [],
): readonly Dimension[] {
  const rated = [...drawn].flatMap(([id, values]) => {
    const column = columns.find((each) => each.id === id);
    const dimension = column && dimensionOf(column, values);
    return dimension ? { dimension, use: useOf(dimension, drawn, queries, columns) } : [];
  });
  const best = Math.max(...rated.map(({ use }) => use));
  const chosen = rated
    .filter(({ use }) => use >= MIN_USE * best)
    .sort((a, b) => b.use - a.use)
    .slice(0, MAX_DIMENSIONS);
  const uses = earlier.map(({ id }) => chosen.find(({ dimension }) => dimension.id === id)?.use);
  const isSame = uses.length === chosen.length && !uses.includes(undefined);
  const isSteady = isSame && (uses[0] ?? 0) >= STEADY_USE * best;
  return isSteady ? earlier : chosen.map(({ dimension }) => dimension);
}
