/** A held segment keeps its rows in the key-value store, so a commit of it is one write to the log. */
import { crc32 } from 'node:zlib';
import { sqlError } from '../../catalog/errors.ts';
import type { ColumnDefinition } from '../../catalog/schema/objects.ts';
import { compareValues } from '../../catalog/values/compare.ts';
import { packRows, unpackRows } from '../../catalog/values/row-codec.ts';
import type { Batch, Value } from '../../catalog/values/value.ts';
import type { Row } from '../../engine/connector.ts';
import { boundsOf, UNBOUNDED_KINDS } from './description.ts';
import { isNumber, type Segment, type WrittenSegment, type ZoneMap } from './segment.ts';

type Columns = readonly ColumnDefinition[];

export function isHeld({ name }: Segment): boolean {
  return name.endsWith('.held');
}

/** A copy that reaches a worker without being copied again. */
export function shareable(bytes: Uint8Array): Uint8Array {
  const shared = new Uint8Array(new SharedArrayBuffer(bytes.length));
  shared.set(bytes);
  return shared;
}

function zoneMapOf({ type }: ColumnDefinition, rows: readonly Row[], place: number): ZoneMap {
  const isBounded = !UNBOUNDED_KINDS.has(type.kind);
  const isPlain = /^(int\d|numeric|date|time)/.test(type.kind);
  let [min, max, nulls]: [Value, Value, number] = [null, null, 0];
  for (const row of rows) {
    const value = row[place] ?? null;
    if (value === null) nulls++;
    else if (!isBounded) continue;
    else if (min === null || max === null) min = max = value;
    else if (isPlain ? value > max : compareValues(type, value, max) > 0) max = value;
    else if (isPlain ? value < min : compareValues(type, value, min) < 0) min = value;
  }
  const [low, high] = boundsOf(type, min, max);
  return { min: [low], max: [high], nulls: [nulls] };
}

function totalOf({ type }: ColumnDefinition, rows: readonly Row[], place: number): number {
  let total = 0;
  for (const row of rows) total += Number(row[place] ?? 0);
  return type.kind === 'numeric' ? total / 10 ** type.scale : total;
}

/** The rows must fit one block. */
export function heldSegment(name: string, columns: Columns, rows: readonly Row[]): WrittenSegment {
  const held = packRows(columns, rows);
  const zoneMaps: Record<number, ZoneMap> = {};
  const totals: Record<number, number> = {};
  columns.forEach((column, place) => {
    zoneMaps[column.id] = zoneMapOf(column, rows, place);
    if (isNumber(column.type)) totals[column.id] = totalOf(column, rows, place);
  });
  const size = { rows: rows.length, bytes: held.length, checksum: crc32(held) };
  const segment = { name, ...size, columns: columns.map(({ id }) => id), held };
  return { segment, zoneMaps, totals, keys: { firsts: [], lasts: [] } };
}

/** Any of the table's columns, those that were added since among them. */
export function unpack({ name, held, rows, checksum }: Segment, columns: Columns): Batch {
  if (!held || crc32(held) !== checksum)
    throw sqlError('dataCorrupted', `segment ${name} does not match its checksum`);
  return unpackRows(columns, held, rows);
}
