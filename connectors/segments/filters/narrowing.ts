/** Takes out of a scan the blocks in which its table's filters find no row that may pass. */
import { setImmediate as yieldTurn } from 'node:timers/promises';
import type { RoaringBitmap32 } from 'roaring-wasm';
import type { TableDefinition } from '../../../catalog/schema/objects.ts';
import { and } from '../../../engine/plan/build.ts';
import type { Expr } from '../../../engine/plan/nodes.ts';
import type { Reading } from '../reading.ts';
import { blocksOf, MAX_KEPT_FRACTION, type Selection } from '../scan.ts';
import {
  blockCount,
  blockRows,
  blockStart,
  type Piece,
  type Segment,
  type WrittenSegment,
} from '../segment.ts';
import { loadBitmaps } from './method.ts';
import type { FilterShelf } from './shelf.ts';
import { indexesIn, type Sieve, sieveOf } from './sieve.ts';

/** So many segments are probed at once, and then other statements have a turn. */
const SEGMENTS_AT_ONCE = 64;

interface Sifting {
  readonly sieve: Sieve;
  /** The blocks that were let through, where every filter could be read. */
  readonly kept: WeakMap<Segment, readonly number[]>;
}

/** A plan that runs again brings the same conditions, and a segment never changes. */
const siftings = new WeakMap<readonly Expr[], Sifting>();

/** The sifting of one segment. */
class Pass {
  isComplete = true;

  constructor(
    private readonly written: WrittenSegment,
    private readonly table: TableDefinition,
    private readonly shelf: FilterShelf,
    private readonly Bitmap: typeof RoaringBitmap32,
  ) {}

  async blocks(sieve: Sieve): Promise<number[]> {
    const rows = await this.#rows(sieve);
    const all = rows.isEmpty ? [] : blocksOf(this.written);
    const { segment } = this.written;
    // The library's `intersectsWithRange` overlooks the last value of a range.
    const kept = all.filter(
      (at) => rows.rangeCardinality(blockStart(segment, at), blockStart(segment, at + 1)) > 0,
    );
    rows.dispose();
    return kept;
  }

  async #rows(sieve: Sieve): Promise<RoaringBitmap32> {
    const { segment, zoneMaps } = this.written;
    const rows = new this.Bitmap();
    if (sieve.kind === 'filter') {
      if (await this.shelf.probe(this.table, segment, sieve, rows)) return rows;
      this.isComplete = false;
      return rows.addRange(0, segment.rows);
    }
    if (sieve.kind === 'zones') {
      for (const block of blocksOf({ segment })) {
        const [start, count] = [blockStart(segment, block), blockRows(segment, block)];
        if (sieve.test(zoneMaps, block, count)) rows.addRange(start, start + count);
      }
      return rows;
    }
    for (const [place, part] of sieve.parts.entries()) {
      const found = await this.#rows(part);
      if (sieve.kind === 'or' || place === 0) rows.orInPlace(found);
      else rows.andInPlace(found);
      found.dispose();
      if (sieve.kind === 'and' && rows.isEmpty) break;
    }
    return rows;
  }
}

/** Rows that are yet to be folded are not what the conditions judge, so they all stay. */
export function siftableIn(reading: Reading): readonly Piece[] {
  return reading.kind === 'difference' && reading.rows.kind === 'stored' ? reading.rows.pieces : [];
}

/** Of the segments in the map, only those blocks. */
export function keeping(selection: Selection, kept: ReadonlyMap<Segment, readonly number[]>) {
  const sifted = (pieces: readonly Piece[]) =>
    pieces.flatMap((piece) => {
      const blocks = kept.get(piece.segment);
      if (!blocks) return piece;
      const own = piece.blocks && blocks.length > 0 ? new Set(piece.blocks) : undefined;
      const left = own ? blocks.filter((block) => own.has(block)) : blocks;
      if (left.length === 0) return [];
      const isWorthIt = own ?? left.length <= MAX_KEPT_FRACTION * blockCount(piece.segment);
      return isWorthIt ? { ...piece, blocks: left } : piece;
    });
  const combined = selection.combined?.flatMap((reading): Reading | Reading[] => {
    if (reading.kind !== 'difference' || reading.rows.kind !== 'stored') return reading;
    const pieces = sifted(reading.rows.pieces);
    return pieces.length > 0 ? { ...reading, rows: { ...reading.rows, pieces } } : [];
  });
  return { plain: sifted(selection.plain), combined };
}

export async function narrow(
  selection: Selection,
  table: TableDefinition,
  conditions: readonly Expr[],
  shelf: FilterShelf,
  signal: AbortSignal,
): Promise<Selection> {
  const known = siftings.get(conditions);
  const sieve = known?.sieve ?? sieveOf(and(conditions), table);
  if (!sieve) return selection;
  const sifting = known ?? { sieve, kept: new WeakMap<Segment, readonly number[]>() };
  siftings.set(conditions, sifting);
  const pieces = [...selection.plain, ...(selection.combined ?? []).flatMap(siftableIn)];
  const read = new Set(pieces.map(({ segment }) => segment));
  const kept = new Map<Segment, readonly number[]>();
  const unknown = selection.segments.filter(({ segment }) => {
    const blocks = sifting.kept.get(segment);
    if (blocks) kept.set(segment, blocks);
    return !blocks && !segment.held && read.has(segment);
  });
  for (let first = 0; first < unknown.length; first += SEGMENTS_AT_ONCE) {
    if (first > 0) await yieldTurn();
    signal.throwIfAborted();
    const Bitmap = await loadBitmaps();
    const sift = async (written: WrittenSegment) => {
      const pass = new Pass(written, table, shelf, Bitmap);
      const blocks = await pass.blocks(sieve);
      kept.set(written.segment, blocks);
      if (pass.isComplete) sifting.kept.set(written.segment, blocks);
    };
    await Promise.all(unknown.slice(first, first + SEGMENTS_AT_ONCE).map(sift));
  }
  const asked = new Set(indexesIn(sieve).map(({ id }) => id));
  const names = table.indexes.filter(({ id }) => asked.has(id)).map(({ name }) => name);
  const note = [`using ${names.join(' and ')}`, selection.note].filter(Boolean).join(', ');
  return { ...selection, ...keeping(selection, kept), note };
}
