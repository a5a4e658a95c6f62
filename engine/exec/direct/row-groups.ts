/** Aggregates over rows that the coordinator has made already, by group. */
import type { TextSettings } from '../../../catalog/values/value.ts';
import type { Row } from '../../connector.ts';
import { nth, TRUE } from '../../plan/build.ts';
import type { AggregateNode } from '../../plan/nodes.ts';
import { columnsOf } from '../../plan/traverse.ts';
import type { QueryContext } from '../query.ts';
import { isGroupable } from './column-totals.ts';
import { compileAll, computeAll, placesOf } from './evaluator.ts';
import { reducerOf } from './reducers.ts';
import { RowMap } from './row-map.ts';

type Step = (rows: Row[], context: QueryContext) => Row[];

export function compileRowGroups(node: AggregateNode, settings: TextSettings): Step | undefined {
  const places = placesOf(columnsOf(node.input));
  const keys = compileAll(
    node.keys.map(({ expr }) => expr),
    places,
    settings,
  );
  const folds = node.aggregates.map((call) => {
    const reduce = reducerOf(call);
    const parts = compileAll([call.filter ?? TRUE, call.args[0] ?? TRUE], places, settings);
    if (!reduce || !parts) return undefined;
    const [counts, valueOf] = [nth(parts, 0), nth(parts, 1)];
    return (rows: readonly Row[], context: QueryContext) =>
      reduce(
        rows
          .map((row) => (counts(row, context) ? valueOf(row, context) : null))
          .filter((value) => value !== null),
      );
  });
  if (!keys || !folds.every((fold) => fold !== undefined)) return undefined;
  if (!node.keys.every(({ expr }) => isGroupable(expr.type))) return undefined;
  if (keys.length === 0) return (rows, context) => [folds.map((fold) => fold(rows, context))];
  return (rows, context) => {
    const values = rows.map((row) => computeAll(keys, row, context));
    const vectors = keys.map((_, place) => ({
      at: (row: number) => nth(values, row)[place] ?? null,
    }));
    const members = new RowMap<Row[]>();
    const groups: [Row, Row[]][] = [];
    rows.forEach((row, place) => {
      const known = members.get(vectors, place);
      if (known) return void known.push(row);
      const own = [row];
      members.set(vectors, place, own);
      groups.push([nth(values, place), own]);
    });
    return groups.map(([key, own]) => [...key, ...folds.map((fold) => fold(own, context))]);
  };
}
