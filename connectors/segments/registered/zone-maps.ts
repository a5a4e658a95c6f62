/** Zone maps from a footer's statistics. Whatever is in doubt is recorded as unknown. */
import { SqlError } from '../../../catalog/errors.ts';
import { isFloat, type SqlType } from '../../../catalog/types.ts';
import { compareValues } from '../../../catalog/values/compare.ts';
import { parseValue } from '../../../catalog/values/parse.ts';
import type { Value } from '../../../catalog/values/value.ts';
import { castValue } from '../../../engine/sql/casts.ts';
import { sortsUnsigned } from '../../files/parquet/bounds.ts';
import { boundsOf, UNBOUNDED_KINDS } from '../description.ts';
import { BLOCK_ROWS, type ZoneMap } from '../segment.ts';
import { joined } from '../summaries.ts';
import type { Chunk, FileColumn } from './footers.ts';

const IN_UTC = { timezone: 'UTC' };

/** Parquet defines no order for the first, and the second loses its offset when it is read. */
const UNORDERED = ['INT96', 'TIME WITH TIME ZONE'];

/** The kernel writes a bound that was cut inside a character with escapes. */
const NOT_TEXT = /\\x|\0/;

const LAST_CHARACTER = '\u{10ffff}';

/** A run of rows. */
interface Zone {
  readonly rows: number;
  readonly min: Value;
  readonly max: Value;
  readonly nulls: number | null;
}

export function hasFalseBounds({ stored, physical, chunks }: FileColumn): boolean {
  return sortsUnsigned(stored, physical) && chunks.some(({ isSigned }) => isSigned);
}

/** `outward` is -1 for a least value, and 1 for a greatest. */
function boundOf(text: string | null, from: SqlType, to: SqlType, outward: bigint): Value {
  if (text === null) return null;
  if (to.kind === 'text') return NOT_TEXT.test(text) ? null : text;
  try {
    const value = parseValue(from, text, IN_UTC);
    if (Number.isNaN(value)) return null;
    if (!from.kind.startsWith('time'))
      return castValue(value, { from, to, explicit: false }, IN_UTC);
    // Nanoseconds may be rounded either way.
    return /\.\d{7}/.test(text) ? (value as bigint) + outward : value;
  } catch (error) {
    if (error instanceof SqlError) return null;
    throw error;
  }
}

function boundsIn(chunk: Chunk, from: SqlType, to: SqlType): [Value, Value] {
  const isCut = chunk.isMaxCut && chunk.max !== null && to.kind === 'text';
  const min = boundOf(chunk.min, from, to, -1n);
  const max = boundOf(isCut ? chunk.max + LAST_CHARACTER : chunk.max, from, to, 1n);
  if (min !== null && max !== null && compareValues(to, min, max) > 0) return [null, null];
  // Writers leave NaN out, which is the greatest of all. One that did not compared it wrongly.
  if (isFloat(from)) return [max === null ? null : min, null];
  return boundsOf(to, min, max);
}

/** A block has the widest bounds of the zones that it overlaps. */
function blockOf(type: SqlType, zones: readonly Zone[], rows: number): Omit<Zone, 'rows'> {
  const extents = zones.map((zone) => ({
    ...zone,
    hasNulls: zone.nulls !== 0,
    hasValues: zone.nulls !== zone.rows,
  }));
  const { min, max, hasNulls, hasValues } = joined(type, extents);
  if (!hasValues) return { min, max, nulls: rows };
  return { min, max, nulls: hasNulls ? null : 0 };
}

function inBlocks(type: SqlType, zones: readonly Zone[]): ZoneMap {
  const blocks: { zones: Zone[]; rows: number }[] = [];
  for (const zone of zones) {
    for (let left = zone.rows; left > 0;) {
      let block = blocks.at(-1);
      if (!block || block.rows === BLOCK_ROWS) blocks.push((block = { zones: [], rows: 0 }));
      const taken = Math.min(left, BLOCK_ROWS - block.rows);
      block.zones.push(zone);
      block.rows += taken;
      left -= taken;
    }
  }
  const entries = blocks.map((block) => blockOf(type, block.zones, block.rows));
  return {
    min: entries.map(({ min }) => min),
    max: entries.map(({ max }) => max),
    nulls: entries.map(({ nulls }) => nulls),
  };
}

export function constantZoneMap(type: SqlType, value: Value, rows: number): ZoneMap {
  const [min, max] = boundsOf(type, value, value);
  return inBlocks(type, [{ rows, min, max, nulls: value === null ? rows : 0 }]);
}

/** For a table's column of type `to`, which a column of a file of `rows` rows gives. */
export function footerZoneMap(column: FileColumn, to: SqlType, rows: number): ZoneMap {
  const { type: from, stored, isRequired, chunks } = column;
  if (chunks.length === 0 || typeof from === 'string')
    return inBlocks(to, [{ rows, min: null, max: null, nulls: isRequired ? 0 : null }]);
  const isBounded =
    !UNBOUNDED_KINDS.has(from.kind) && !UNORDERED.includes(stored) && !hasFalseBounds(column);
  const zones = chunks.map((chunk): Zone => {
    const [min, max] = isBounded ? boundsIn(chunk, from, to) : [null, null];
    const nulls = isRequired ? 0 : chunk.nulls;
    return { rows: chunk.rows, min, max, nulls };
  });
  return inBlocks(to, zones);
}
