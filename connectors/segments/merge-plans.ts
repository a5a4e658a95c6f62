/** The plans that merge deltas. They are ordinary plans, over scans of the layer's own connector. */
import type { ColumnDefinition } from '../../catalog/schema/objects.ts';
import type { Connector } from '../../engine/connector.ts';
import {
  compare,
  filter,
  type Ids,
  literal,
  nth,
  project,
  reference,
} from '../../engine/plan/build.ts';
import type { AggregateCall, Column, Plan } from '../../engine/plan/nodes.ts';
import { ascending } from '../../engine/plan/orderings.ts';
import { columnsOf } from '../../engine/plan/traverse.ts';
import { piecesOf, type Reading, type SegmentSplit, type Stored } from './reading.ts';
import { type Arrangement, rowsOf, SEGMENTS } from './segment.ts';

interface Handle {
  readonly columns: readonly ColumnDefinition[];
  readonly reading: Reading;
}

export const segmentsConnector: Connector<Handle, SegmentSplit> = {
  name: SEGMENTS,
  planScan: ({ table: { handle } }) =>
    Promise.resolve({
      splits: [[handle.reading]],
      estimatedRows: piecesOf(handle.reading).reduce((sum, piece) => sum + rowsOf(piece), 0),
    }),
};

export function scanOfReading({ columns }: Arrangement, reading: Reading, ids: Ids): Plan {
  const fields = columns.map(({ name, type }) => ({ name, type }));
  const handle: Handle = { columns, reading };
  return {
    kind: 'scan',
    id: 0,
    table: { connector: SEGMENTS, name: 'delta', fields, handle },
    columns: fields.map(({ name, type }, field) => ({ ...ids.column(name, type), field })),
    filters: [],
  };
}

const STREAMED_EXTREMES = /^(int\d|float\d|numeric|quotient|text|date|time\w*)$/;

/** The aggregate that folds the column in a stream, if any does. */
export function streamedFold({ fold, type: { kind } }: ColumnDefinition): string | undefined {
  if (fold === 'replace') return ':last(T)';
  if (fold === 'sum') return `sum(${kind === 'quotient' ? 'float8' : kind})`;
  if (kind === 'bool') return fold === 'min' ? 'bool_and(bool)' : 'bool_or(bool)';
  return STREAMED_EXTREMES.test(kind) ? `${fold}(${kind})` : undefined;
}

function columnIn(plan: Plan, { id }: ColumnDefinition, { columns }: Arrangement): Column {
  return nth(
    columnsOf(plan),
    columns.findIndex((column) => column.id === id),
  );
}

/** Merges through the offset-value-coded tree, and folds in stream. No sum may outgrow its type. */
export function treeMerge(arrangement: Arrangement, deltas: readonly Stored[], ids: Ids): Plan {
  const { columns, order } = arrangement;
  const input: Plan = {
    kind: 'unionAll',
    columns: columns.map(({ name, type }) => ids.column(name, type)),
    inputs: deltas.map((delta) => scanOfReading(arrangement, delta, ids)),
  };
  const valueOf = (column: ColumnDefinition) => reference(columnIn(input, column, arrangement));
  const sortKeys = order.map(valueOf).map(ascending);
  const merged: Plan = { kind: 'sort', method: 'ovc', isMerge: true, input, keys: sortKeys };
  const results: Plan = {
    kind: 'values',
    columns: columns.map(({ name, type }) => ids.column(name, type)),
    rows: [],
  };
  const resultOf = (column: ColumnDefinition) => columnIn(results, column, arrangement);
  const keys = order.map((column) => ({ column: resultOf(column), expr: valueOf(column) }));
  const aggregates = columns.flatMap((column): AggregateCall | [] => {
    const signature = column.fold && streamedFold(column);
    if (!signature) return [];
    return { column: resultOf(column), signature, args: [valueOf(column)], distinct: false };
  });
  return project(
    { kind: 'aggregate', method: 'stream', input: merged, keys, aggregates },
    results.columns.map((column) => ids.assign(column.name, reference(column))),
  );
}

export function withoutZeros(plan: Plan, weight: ColumnDefinition, arrangement: Arrangement): Plan {
  const { type } = weight;
  const zero = literal(type, type.kind === 'int8' || type.kind === 'numeric' ? 0n : 0);
  return filter(plan, [compare('distinct', reference(columnIn(plan, weight, arrangement)), zero)]);
}
