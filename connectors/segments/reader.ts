/** Turns a `Reading` into kernel SQL, on a worker. */
import { isDeepStrictEqual } from 'node:util';
import type { ColumnDefinition } from '../../catalog/schema/objects.ts';
import type { Row } from '../../engine/connector.ts';
import type { KernelQuery } from '../../engine/worker-connector.ts';
import { nth } from '../../engine/plan/build.ts';
import {
  constantQuery,
  fieldList,
  fromParquet,
  kernelLiteral,
  kernelType,
  parquetFiles,
  toParquet,
} from '../../engine/sql/print/kernel-values.ts';
import { foldOf, groupedBy } from './folding.ts';
import type { Difference, Folded, KeyBounds, Reading, Stored } from './reading.ts';
import { BLOCK_ROWS, type Segment, storedName } from './segment.ts';

type Columns = readonly ColumnDefinition[];

/** Equal rows are repeated this many at a time, so that no list grows long. */
const REPEATS = 256;

export interface SegmentSources {
  pathOf(segment: Segment): Promise<string>;
  /** The table that holds its cached copy, if there is one. */
  copyOf(segment: Segment): Promise<string | undefined>;
}

/** A copy has a column of block numbers. In Parquet they come from row numbers. */
function blockFilter(blocks: readonly number[], isCopy: boolean): string {
  const [first, last] = [nth(blocks, 0), nth(blocks, blocks.length - 1)];
  const span = isCopy
    ? `block BETWEEN ${first} AND ${last}`
    : `file_row_number BETWEEN ${first * BLOCK_ROWS} AND ${(last + 1) * BLOCK_ROWS - 1}`;
  if (last - first + 1 === blocks.length) return span;
  return `${span} AND ${isCopy ? 'block' : `file_row_number // ${BLOCK_ROWS}`} IN (${blocks.join(', ')})`;
}

/** A column that was added after the segment was written has one value in all of its rows. */
function readColumn({ id, type, missing = null }: ColumnDefinition, held: readonly number[]) {
  if (held.includes(id)) return fromParquet(type, storedName(id));
  return `CAST(${kernelLiteral(type, missing)} AS ${kernelType(type)})`;
}

/** A condition, never NULL, that a row's key comes before this one. */
function precedes(order: Columns, key: Row): string {
  return order.reduceRight((later, { id, type }, place) => {
    const [name, value = null] = [storedName(id), key[place]];
    if (value === null) return `(${name} IS NOT NULL OR ${later})`;
    const bound = kernelLiteral(type, value);
    return `(${name} IS NOT NULL AND (${name} < ${bound} OR ${name} = ${bound} AND ${later}))`;
  }, 'false');
}

function boundsFilter({ order, low, high }: KeyBounds): string[] {
  return [low && `NOT ${precedes(order, low)}`, high && precedes(order, high)].flatMap(
    (condition) => condition ?? [],
  );
}

function sameRow(left: readonly string[], right: readonly string[]): string {
  const equalities = left.map((sql, place) => `${sql} IS NOT DISTINCT FROM ${nth(right, place)}`);
  return equalities.join(' AND ') || 'true';
}

function fieldsOf(columns: Columns, relation: string): string[] {
  return columns.map((_, place) => `${relation}.f${place}`);
}

/** Whether rows keep their order is up to the reading: stored ones do. */
export class Reader {
  constructor(private readonly sources: SegmentSources) {}

  select(columns: Columns, reading: Reading): Promise<KernelQuery> {
    if (reading.kind === 'stored') return this.#stored(columns, reading);
    if (reading.kind === 'folded') return this.#folded(columns, reading);
    return this.#difference(columns, reading);
  }

  async #stored(columns: Columns, { pieces, bounds }: Stored): Promise<KernelQuery> {
    const { sources } = this;
    // Neighbouring whole files with the same columns are read by one scan.
    const scans: { from: string | string[]; where: string[]; held: readonly number[] }[] = [];
    for (const { segment, blocks } of pieces) {
      const copy = await sources.copyOf(segment);
      const held = segment.columns;
      const last = scans.at(-1);
      if (copy || blocks) {
        const from = copy ?? parquetFiles([await sources.pathOf(segment)]);
        scans.push({ from, where: blocks ? [blockFilter(blocks, copy !== undefined)] : [], held });
      } else if (Array.isArray(last?.from) && isDeepStrictEqual(last.held, held)) {
        last.from.push(await sources.pathOf(segment));
      } else scans.push({ from: [await sources.pathOf(segment)], where: [], held });
    }
    const selects = scans.map(({ from, where, held }) => {
      const list = fieldList(columns.map((column) => readColumn(column, held)));
      const table = Array.isArray(from) ? parquetFiles(from) : from;
      const conditions = [...where, ...(bounds ? boundsFilter(bounds) : [])].join(' AND ');
      return `SELECT ${list} FROM ${table}${conditions && ` WHERE ${conditions}`}`;
    });
    const none = () => {
      const types = columns.map(({ type }) => type);
      return `SELECT ${fieldList(fieldsOf(columns, 'nothing'))} FROM (${constantQuery(types, [])}) AS nothing`;
    };
    return selects.join(' UNION ALL ') || none();
  }

  async #folded(columns: Columns, { key, deltas, dominant, among }: Folded): Promise<KernelQuery> {
    const inputs = [...key, ...columns.filter(({ id }) => !key.some((each) => each.id === id))];
    const placeOf = ({ id }: ColumnDefinition) => inputs.findIndex((each) => each.id === id);
    const versions: string[] = [];
    for (const delta of deltas) {
      const rows = await this.#stored(inputs, delta);
      versions.push(`SELECT *, ${versions.length} AS version FROM (${rows})`);
    }
    const matching = (rows: string, join: string, keys: string) =>
      `SELECT own.* FROM (${rows}) AS own ${join} JOIN (${keys}) AS other
        ON ${sameRow(fieldsOf(key, 'own'), fieldsOf(key, 'other'))}`;
    const asTheyAre = (rows: string) =>
      `SELECT ${fieldList(columns.map((column) => `input.f${placeOf(column)}`))} FROM (${rows}) AS input`;
    const fold = (rows: string) => {
      const list = columns.map((column) => {
        const value = `input.f${placeOf(column)}`;
        return placeOf(column) < key.length ? value : foldOf(column, value, 'input.version');
      });
      return `SELECT ${fieldList(list)} FROM (${rows}) AS input ${groupedBy(fieldsOf(key, 'input'))}`;
    };
    const all = versions.join(' UNION ALL ');
    const combine = versions.length > 1 ? fold : asTheyAre;
    if (among) return combine(matching(all, 'SEMI', await this.#stored(key, among)));
    if (dominant === undefined) return combine(all);
    const [large, small] = [
      nth(versions, dominant),
      versions.toSpliced(dominant, 1).join(' UNION ALL '),
    ];
    const shared = `${matching(large, 'SEMI', small)} UNION ALL ${small}`;
    return `${asTheyAre(matching(large, 'ANTI', small))} UNION ALL ${fold(shared)}`;
  }

  /**
   * A projection of a difference is the difference of the projections, so only `columns` count.
   * Intervals match by their parts. Zeros match whatever their signs, which compression may change.
   */
  async #difference(columns: Columns, { rows, less }: Difference): Promise<KernelQuery> {
    const [kept, gone] = [await this.select(columns, rows), await this.select(columns, less)];
    const own = fieldsOf(columns, 'own');
    const identity = own.map((sql, place) => toParquet(nth(columns, place).type, sql));
    const named = identity.map((sql, place) => `${sql} AS f${place}, `).join('');
    const counts = `SELECT ${named}count(*) AS n FROM (${gone}) AS own ${groupedBy(identity)}`;
    const joined = (join: string) =>
      `(${kept}) AS own ${join} JOIN (${counts}) AS gone ON ${sameRow(identity, fieldsOf(columns, 'gone'))}`;
    const surplus = `
      SELECT ${fieldList(identity)}, count(*) - any_value(gone.n) AS n
      FROM ${joined('INNER')} ${groupedBy(identity)}`;
    const runs = `SELECT *, unnest(range(0, n, ${REPEATS})) AS start FROM (${surplus}) WHERE n > 0`;
    const repeated = `SELECT *, unnest(range(least(n - start, ${REPEATS}))) FROM (${runs})`;
    const values = own.map((sql, place) => fromParquet(nth(columns, place).type, sql));
    return `SELECT ${fieldList(own)} FROM ${joined('ANTI')}
      UNION ALL SELECT ${fieldList(values)} FROM (${repeated}) AS own`;
  }
}
