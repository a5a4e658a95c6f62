/** Turns a `Reading` into kernel SQL, on a worker. */
import { isDeepStrictEqual } from 'node:util';
import type { ColumnDefinition } from '../../catalog/schema/objects.ts';
import { forEachAtOnce } from '../../catalog/store/at-once.ts';
import type { Row } from '../../engine/connector.ts';
import type { KernelQuery } from '../../engine/worker-connector.ts';
import { nth } from '../../engine/plan/build.ts';
import type { SomeFields } from '../../engine/plan/nodes.ts';
import {
  constantQuery,
  fieldList,
  fromParquet,
  kernelLiteral,
  kernelType,
  parquetFiles,
  toParquet,
  wantedParts,
} from '../../engine/sql/print/kernel-values.ts';
import {
  type Excerpt,
  type ExcerptRequest,
  keptOf,
  needsExcerpt,
} from '../files/parquet/excerpt.ts';
import { piecesFilter } from './blocks.ts';
import { LARGE_ROWS } from './cache.ts';
import { NARROW_DIGITS } from './copy-columns.ts';
import { foldOf, groupedBy } from './folding.ts';
import type { Difference, Folded, KeyBounds, Reading, Stored } from './reading.ts';
import { relationOf } from './registered/relation.ts';
import { blockStart, type Piece, type Segment, storedName } from './segment.ts';

type Column = ColumnDefinition & { readonly wanted?: SomeFields };
type Columns = readonly Column[];

/** Equal rows are repeated this many at a time, so that no list grows long. */
const REPEATS = 256;

/** The kernel plans each scan by itself, so past this many it is quicker to read files together. */
const MAX_SEPARATE_PIECES = 64;

/** A file may have to be fetched. */
const FILES_AT_ONCE = 8;

export interface SegmentSources {
  pathOf(segment: Segment): Promise<string>;
  /** The table that holds its cached copy, if there is one. */
  copyOf(segment: Segment): Promise<string | undefined>;
  /** The rows of held segments. */
  heldRows(segments: readonly Segment[], columns: Columns): Promise<KernelQuery>;
  excerptOf(request: ExcerptRequest): Promise<Excerpt | undefined>;
}

interface Scan {
  readonly pieces: Piece[];
  readonly copy?: string;
  /** A relation that stands for the one piece's file. */
  readonly excerpt?: string;
  readonly isAlone: boolean;
}

function areAlike(a: Segment, b: Segment): boolean {
  if (a.layout || b.layout) return a.layout?.signature === b.layout?.signature;
  return a.held || b.held ? Boolean(a.held && b.held) : isDeepStrictEqual(a.columns, b.columns);
}

/** A retraction must match its row, so whatever is not wanted is NULL wherever it is read from. */
function masked({ type, wanted }: Pick<Column, 'type' | 'wanted'>, sql: string): string {
  return wantedParts(type, sql, wanted, (_, whole) => whole);
}

/** A column that was added after the segment was written has one value in all of its rows. */
function readColumn({ id, type, missing = null, wanted }: Column, held: readonly number[]) {
  if (wanted && held.includes(id)) return wantedParts(type, storedName(id), wanted);
  if (wanted)
    return masked({ type, wanted }, `CAST(${kernelLiteral(type, missing)} AS ${kernelType(type)})`);
  const mayBeNarrowed = type.kind === 'numeric' && type.precision > NARROW_DIGITS;
  if (held.includes(id) && !mayBeNarrowed) return fromParquet(type, storedName(id));
  const value = held.includes(id) ? storedName(id) : kernelLiteral(type, missing);
  return `CAST(${value} AS ${kernelType(type)})`;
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

  async #excerpt({ segment, blocks }: Piece, columns: Columns, bounds?: KeyBounds) {
    const isOwn = !segment.held && !segment.layout;
    if (!isOwn || !columns.some(({ type, wanted }) => needsExcerpt(type, wanted))) return undefined;
    const read: Columns = [...columns, ...(bounds?.order ?? [])];
    const kept = new Map(
      read.map(({ id, type, wanted }) => [
        storedName(id),
        keptOf(type, wanted, (_, place) => `f${place}`),
      ]),
    );
    const excerpt = await this.sources.excerptOf({
      path: await this.sources.pathOf(segment),
      keep: (name) => kept.get(name),
      rows: blocks && {
        from: blockStart(segment, nth(blocks, 0)),
        to: blockStart(segment, nth(blocks, blocks.length - 1) + 1),
      },
    });
    if (!excerpt) return undefined;
    const numbers = `file_row_number + ${excerpt.firstRow} AS file_row_number`;
    return `(SELECT *, ${numbers} FROM ${parquetFiles([excerpt.path])})`;
  }

  /** Neighbouring pieces that one scan can read. */
  async #scansOf(columns: Columns, { pieces, bounds }: Stored): Promise<Scan[]> {
    const areMany = pieces.length > MAX_SEPARATE_PIECES;
    const scans: Scan[] = [];
    for (const piece of pieces) {
      const { segment, blocks } = piece;
      const isWorthItsOwn = !areMany || segment.rows >= LARGE_ROWS;
      const excerpt = isWorthItsOwn && (await this.#excerpt(piece, columns, bounds));
      if (excerpt) {
        scans.push({ pieces: [piece], excerpt, isAlone: true });
        continue;
      }
      const mayHaveCopy = !segment.held && isWorthItsOwn;
      const copy = mayHaveCopy ? await this.sources.copyOf(segment) : undefined;
      const hasOwnFilter = blocks !== undefined && (!areMany || segment.starts !== undefined);
      const isAlone = !segment.held && (copy !== undefined || hasOwnFilter);
      const last = scans.at(-1);
      if (last && !last.isAlone && !isAlone && areAlike(nth(last.pieces, 0).segment, segment))
        last.pieces.push(piece);
      else scans.push({ pieces: [piece], copy, isAlone });
    }
    return scans;
  }

  /** Of the segments that are neither held nor read from a copy. */
  async #filesOf(scans: readonly Scan[]): Promise<Map<Segment, string>> {
    const pieces = scans.flatMap(({ pieces, copy, excerpt }) => (copy || excerpt ? [] : pieces));
    const segments = new Set(pieces.map(({ segment }) => segment).filter(({ held }) => !held));
    const files = new Map<Segment, string>();
    await forEachAtOnce(segments, FILES_AT_ONCE, async (segment) =>
      files.set(segment, await this.sources.pathOf(segment)),
    );
    return files;
  }

  async #scan(
    columns: Columns,
    { pieces, copy, excerpt }: Scan,
    files: ReadonlyMap<Segment, string>,
    bounds?: KeyBounds,
  ): Promise<KernelQuery> {
    const segments = pieces.map(({ segment }) => segment);
    const { held, columns: stored } = nth(segments, 0);
    if (held) {
      const rows = await this.sources.heldRows(segments, columns);
      if (!columns.some(({ wanted }) => wanted)) return rows;
      const values = columns.map((column, place) => masked(column, `own.f${place}`));
      return `SELECT ${fieldList(values)} FROM (${rows}) AS own`;
    }
    const paths = copy || excerpt ? [] : segments.map((segment) => files.get(segment)!);
    const list = fieldList(columns.map((column) => readColumn(column, stored)));
    const conditions = [
      ...piecesFilter(pieces, copy !== undefined),
      ...(bounds ? boundsFilter(bounds) : []),
    ].join(' AND ');
    return `SELECT ${list} FROM ${copy ?? excerpt ?? relationOf(segments, paths)}${conditions && ` WHERE ${conditions}`}`;
  }

  async #stored(columns: Columns, reading: Stored): Promise<KernelQuery> {
    const { bounds } = reading;
    const selects: KernelQuery[] = [];
    const scans = await this.#scansOf(columns, reading);
    const files = await this.#filesOf(scans);
    for (const scan of scans) selects.push(await this.#scan(columns, scan, files, bounds));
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
