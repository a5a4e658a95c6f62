/** The table that holds a maintained view's rows: its keys, then for a grouped view its measures. */
import type {
  ColumnDefinition,
  Materialization,
  TableDefinition,
  ViewDefinition,
} from '../../catalog/schema/objects.ts';
import type { Field } from '../../catalog/types.ts';
import type { Connectors } from '../connectors.ts';
import { nth } from '../plan/build.ts';
import type { Expr } from '../plan/nodes.ts';
import { resultColumn, sameCall, type Shape, sourceColumn } from './shape.ts';

type Unstored = Omit<ViewDefinition, 'materialized'> & {
  readonly materialized?: Pick<Materialization, 'orderBy'>;
};

export function stateFields(shape: Shape, shown: readonly Field[] = []): Field[] {
  const { keys, grouping, outputs } = shape;
  const nameOf = (result: number, otherwise: string) =>
    shown[outputs.findIndex((each) => each.kind === 'column' && each.id === resultColumn(result))]
      ?.name ?? otherwise;
  const keyCount = grouping?.isTotal ? 0 : keys.length;
  return [
    ...keys.map(({ type }, place) => ({ type, name: keyCount ? nameOf(place, 'key') : 'key' })),
    ...(grouping?.measures ?? []).map(({ call }) => {
      const own = grouping?.calls.findIndex((other) => sameCall(other, call)) ?? -1;
      const { name, type } = call.column;
      return { type, name: own < 0 ? name : nameOf(keyCount + own, name) };
    }),
  ];
}

/**
 * The keys that a table beneath is itself ordered by, in that order (Napa §7.1). A delta of the
 * table then makes a delta of the view over the same range, and one filter prunes both.
 */
function sharedPrefix({ tables, keys }: Shape): number[] {
  const prefixes = tables.map(({ rowKey, options }, source) => {
    const isColumn = (id: number) => (key: Expr) =>
      key.kind === 'column' && key.id === sourceColumn(source, id);
    const places = (options?.orderBy ?? rowKey).map((id) => keys.findIndex(isColumn(id)));
    return places.includes(-1) ? places.slice(0, places.indexOf(-1)) : places;
  });
  return prefixes.reduce((longest, prefix) => (prefix.length > longest.length ? prefix : longest));
}

/** The key that a column of the view shows as it is, or -1. No other column can order its rows. */
export function keyShownAt({ keys, outputs, grouping }: Shape, place: number): number {
  const output = nth(outputs, place);
  const isShown = (key: number) => output.kind === 'column' && output.id === resultColumn(key);
  return grouping?.isTotal ? -1 : keys.findIndex((_, key) => isShown(key));
}

/** A plain view beneath may have been replaced, so that only some of those asked for are keys. */
function orderOf({ materialized }: Unstored, shape: Shape | undefined): readonly number[] {
  const asked = materialized?.orderBy;
  if (!shape) return asked ?? [];
  if (!asked) return sharedPrefix(shape);
  return [...new Set(asked.map((place) => keyShownAt(shape, place)))].filter((key) => key >= 0);
}

/** With no shape, it has the view's own columns. */
export function stateTable(
  view: Unstored,
  storage: number,
  shape: Shape | undefined,
  { viewKinds }: Connectors,
): TableDefinition {
  const { id, name, schema, owner } = view;
  const { keys = [], grouping } = shape ?? {};
  const columns = (shape ? stateFields(shape, view.columns) : view.columns).map(
    ({ name, type }, place): ColumnDefinition => {
      const fold = place < keys.length ? undefined : grouping?.measures[place - keys.length]?.fold;
      return { id: place + 1, name, type, notNull: false, fold };
    },
  );
  const idsOf = (places: Iterable<number>) => [...places].map((place) => nth(columns, place).id);
  const prefix = orderOf(view, shape);
  return {
    ...{ object: 'table', id, name, schema, owner, grants: [], version: 1, storage, columns },
    ...{ lastColumnId: columns.length, indexes: [], checks: [], foreignKeys: [] },
    kind: viewKinds[grouping ? 'folded' : shape || prefix.length > 0 ? 'multiset' : 'plain'],
    rowKey: grouping ? idsOf(new Set([...prefix, ...keys.keys()])) : [],
    options: grouping
      ? { weight: keys.length + 1 }
      : { orderBy: prefix.length ? idsOf(prefix) : undefined },
  };
}
