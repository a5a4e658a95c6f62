/** Reads a segment's file back, for its zone maps, sampled keys and totals, and to check its order. */
import { sqlError } from '../../catalog/errors.ts';
import type { ColumnDefinition } from '../../catalog/schema/objects.ts';
import { FLOAT8, INT4, isInteger, type SqlType } from '../../catalog/types.ts';
import type { Value } from '../../catalog/values/value.ts';
import type { TaskContext } from '../../engine/worker-connector.ts';
import { nth } from '../../engine/plan/build.ts';
import { fieldList, kernelType, parquetFiles } from '../../engine/sql/print/kernel-values.ts';
import { blockOfRow, startsBlock } from './blocks.ts';
import { relationOf } from './registered/relation.ts';
import {
  type Arrangement,
  type Description,
  isNumber,
  type Segment,
  storedName,
} from './segment.ts';

const MAX_BOUND_CHARACTERS = 32;

export const UNBOUNDED_KINDS = new Set<SqlType['kind']>([
  'bytea',
  'json',
  'jsonb',
  'interval',
  'array',
  'record',
]);

/** A short text that sorts after every text that starts as this one does, if there is one. */
function shortUpperBound(text: string): string | null {
  const characters = [...text];
  if (characters.length <= MAX_BOUND_CHARACTERS) return text;
  const next = (nth(characters, MAX_BOUND_CHARACTERS - 1).codePointAt(0) ?? 0) + 1;
  if (next === 0xd800 || next > 0x10ffff) return null;
  return characters.slice(0, MAX_BOUND_CHARACTERS - 1).join('') + String.fromCodePoint(next);
}

/** The bounds that a zone map keeps for a least and a greatest value. */
export function boundsOf(type: SqlType, min: Value, max: Value): [Value, Value] {
  if (UNBOUNDED_KINDS.has(type.kind)) return [null, null];
  if (type.kind !== 'text' || min === null) return [min, max];
  const start = (text: Value) => (text as string).slice(0, 2 * MAX_BOUND_CHARACTERS + 2);
  return [[...start(min)].slice(0, MAX_BOUND_CHARACTERS).join(''), shortUpperBound(start(max))];
}

function statisticsOf({ id, type }: ColumnDefinition): string[] {
  const name = storedName(id);
  const bound = (aggregate: string, characters: number) => {
    if (UNBOUNDED_KINDS.has(type.kind)) return 'NULL';
    return type.kind === 'text'
      ? `left(${aggregate}(${name}), ${characters})`
      : `${aggregate}(${name})`;
  };
  return [
    `CAST(${bound('min', MAX_BOUND_CHARACTERS)} AS ${kernelType(type)})`,
    `CAST(${bound('max', MAX_BOUND_CHARACTERS + 1)} AS ${kernelType(type)})`,
    `CAST(count(*) - count(${name}) AS INTEGER)`,
  ];
}

function totalOf({ id, type }: ColumnDefinition): string {
  const isNarrow = isInteger(type) || (type.kind === 'numeric' && type.precision <= 18);
  const name = storedName(id);
  return isNarrow ? `CAST(sum(${name}) AS DOUBLE)` : `fsum(CAST(${name} AS DOUBLE))`;
}

/** Parquet's own statistics would not do: they are per row group, and leave out NaN. */
export async function describe(
  segment: { readonly file: string } & Pick<Segment, 'rows' | 'starts' | 'layout'>,
  { columns, order }: Arrangement,
  task: TaskContext,
): Promise<Description> {
  const { file, rows, layout } = segment;
  const numbers = columns.filter(({ type }) => isNumber(type));
  const keyWhere = (condition: string) =>
    order.map(({ id }) => `any_value(${storedName(id)}) FILTER (WHERE ${condition})`);
  const list = fieldList([
    ...columns.flatMap(statisticsOf),
    ...numbers.map(totalOf),
    ...keyWhere(startsBlock(segment, 'file_row_number')),
    ...keyWhere(
      `${startsBlock(segment, '(file_row_number + 1)')} OR file_row_number = ${rows - 1}`,
    ),
  ]);
  const types = [
    ...columns.flatMap(({ type }) => [type, type, INT4]),
    ...numbers.map(() => FLOAT8),
    ...[...order, ...order].map(({ type }) => type),
  ];
  const sql = `SELECT ${list} FROM ${relationOf([{ layout }], [file])}
    GROUP BY ${blockOfRow(segment)} ORDER BY min(file_row_number)`;
  const lists = types.map((): Value[] => []);
  for await (const batch of task.read(sql, types)) {
    batch.columns.forEach((values, index) => nth(lists, index).push(...values));
  }
  const zoneMaps = columns.map(({ id, type }) => {
    const [min = [], max = [], nulls = []] = lists.splice(0, 3);
    const shorten = (bound: Value) =>
      type.kind === 'text' && bound ? shortUpperBound(bound as string) : bound;
    return [id, { min, max: max.map(shorten), nulls: nulls as number[] }] as const;
  });
  const totals = numbers.map(({ id }) => {
    const sums = (lists.shift() ?? []) as (number | null)[];
    return [id, sums.reduce((total: number, sum) => total + (sum ?? 0), 0)] as const;
  });
  const nextKeys = () => {
    const parts = lists.splice(0, order.length);
    return (parts[0] ?? []).map((_, place) => parts.map((values) => values[place] ?? null));
  };
  return {
    zoneMaps: Object.fromEntries(zoneMaps),
    totals: Object.fromEntries(totals),
    keys: { firsts: nextKeys(), lasts: nextKeys() },
  };
}

export async function checkOrder(
  { file, name }: { readonly file: string; readonly name: string },
  { order, isKeyed }: Arrangement,
  task: TaskContext,
): Promise<void> {
  if (order.length === 0) return;
  // Without the empty string, a short key would be an integer.
  const parts = [...order.map(({ id }) => storedName(id)), "''"];
  const key = `create_sort_key(${parts.map((part) => `${part}, 'ASC NULLS LAST'`).join(', ')})`;
  const pairs = `SELECT key, lag(key) OVER () AS before FROM (SELECT ${key} AS key FROM ${parquetFiles([file])})`;
  const sql = `SELECT 1 AS f0 FROM (${pairs}) WHERE key ${isKeyed ? '<=' : '<'} before LIMIT 1`;
  let faults = 0;
  for await (const { rowCount } of task.read(sql, [INT4])) faults += rowCount;
  if (faults > 0) throw sqlError('dataCorrupted', `the rows of segment ${name} are out of order`);
}
