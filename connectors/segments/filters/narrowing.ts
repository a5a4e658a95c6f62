/** Takes out of a scan the blocks in which its table's filters find no row that may pass. */
import { setImmediate as yieldTurn } from 'node:timers/promises';
import type { RoaringBitmap32 } from 'roaring-wasm';
import type { ObjectId, TableDefinition } from '../../../catalog/schema/objects.ts';
import { and } from '../../../engine/plan/build.ts';
import type { Expr } from '../../../engine/plan/nodes.ts';
import { onKeys } from '../pruning.ts';
import { type Folded, piecesOf, type Reading } from '../reading.ts';
import { blocksOf, countBlocks, MAX_KEPT_FRACTION, type Selection } from '../scan.ts';
import {
  blockCount,
  blockRows,
  blockStart,
  type Piece,
  rowsOf,
  type Segment,
  type WrittenSegment,
} from '../segment.ts';
import { loadBitmaps } from './method.ts';
import type { FilterShelf } from './shelf.ts';
import { indexesIn, type Sieve, sieveOf } from './sieve.ts';

/** So many segments are probed at once, and then other statements have a turn. */
const SEGMENTS_AT_ONCE = 64;

/** What a sieve made of one segment. */
interface Verdict {
  /** Those that it let through. */
  readonly blocks: readonly number[];
  /** For each index that was asked, the other blocks in which all of its probes found rows. */
  readonly spared: ReadonlyMap<ObjectId, readonly number[]>;
}

interface Sifting {
  readonly sieve: Sieve;
  /** Where every filter could be read. */
  readonly verdicts: WeakMap<Segment, Verdict>;
}

/** A plan that runs again brings the same conditions, and a segment never changes. */
const siftings = new WeakMap<readonly Expr[], Sifting>();

/** The sifting of one segment. */
class Pass {
  isComplete = true;
  /** By index, the blocks in which all of its probes have found rows. */
  readonly #found = new Map<ObjectId, readonly number[]>();

  constructor(
    private readonly written: WrittenSegment,
    private readonly table: TableDefinition,
    private readonly shelf: FilterShelf,
    private readonly Bitmap: typeof RoaringBitmap32,
  ) {}

  async verdict(sieve: Sieve): Promise<Verdict> {
    const rows = await this.#rows(sieve);
    const blocks = this.#having(rows);
    rows.dispose();
    const kept = new Set(blocks);
    const spared = [...this.#found].map(
      ([id, found]) => [id, found.filter((block) => !kept.has(block))] as const,
    );
    return { blocks, spared: new Map(spared) };
  }

  #having(rows: RoaringBitmap32, among?: readonly number[]): number[] {
    if (rows.isEmpty) return [];
    const { segment } = this.written;
    // The library's `intersectsWithRange` overlooks the last value of a range.
    return (among ?? blocksOf({ segment })).filter(
      (at) => rows.rangeCardinality(blockStart(segment, at), blockStart(segment, at + 1)) > 0,
    );
  }

  async #rows(sieve: Sieve): Promise<RoaringBitmap32> {
    const { segment, zoneMaps } = this.written;
    const rows = new this.Bitmap();
    if (sieve.kind === 'filter') {
      if (!(await this.shelf.probe(this.table, segment, sieve, rows))) {
        this.isComplete = false;
        rows.addRange(0, segment.rows);
      }
      const { id } = sieve.index;
      this.#found.set(id, this.#having(rows, this.#found.get(id)));
      return rows;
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

/** Rows that are yet to be folded are not what the conditions judge, so they are not among these. */
export function siftableIn(reading: Reading): readonly Piece[] {
  return reading.kind === 'difference' && reading.rows.kind === 'stored' ? reading.rows.pieces : [];
}

type Kept = ReadonlyMap<Segment, readonly number[]>;

function sifted(pieces: readonly Piece[], kept: Kept): Piece[] {
  return pieces.flatMap((piece) => {
    const blocks = kept.get(piece.segment);
    if (!blocks) return piece;
    const own = piece.blocks && blocks.length > 0 ? new Set(piece.blocks) : undefined;
    const left = own ? blocks.filter((block) => own.has(block)) : blocks;
    if (left.length === 0) return [];
    const isWorthIt = own ?? left.length <= MAX_KEPT_FRACTION * blockCount(piece.segment);
    return isWorthIt ? { ...piece, blocks: left } : piece;
  });
}

/** Of the segments in the map, only those blocks. */
export function keeping(selection: Selection, kept: Kept) {
  const combined = selection.combined?.flatMap((reading): Reading | Reading[] => {
    if (reading.kind !== 'difference' || reading.rows.kind !== 'stored') return reading;
    const pieces = sifted(reading.rows.pieces, kept);
    return pieces.length > 0 ? { ...reading, rows: { ...reading.rows, pieces } } : [];
  });
  return { plain: sifted(selection.plain, kept), combined };
}

/** A key that passes keeps all of its rows. One that fails may lose some, and fails all the same. */
function keepingFolded(reading: Folded, kept: Kept): Folded[] {
  const all = reading.deltas.map((delta) => ({ ...delta, pieces: sifted(delta.pieces, kept) }));
  const deltas = all.filter(({ pieces }) => pieces.length > 0);
  const rowsIn = (rows: Reading) => piecesOf(rows).reduce((sum, piece) => sum + rowsOf(piece), 0);
  const narrowed = { ...reading, deltas, dominant: undefined };
  if (deltas.length === 0) return [];
  return [rowsIn(narrowed) < rowsIn(reading) ? narrowed : reading];
}

/** The sifting of one scan. */
class Narrowing {
  /** By index. A block that several rule out counts for each. */
  readonly ruledOut = new Map<ObjectId, number>();

  constructor(
    private readonly segments: readonly WrittenSegment[],
    private readonly table: TableDefinition,
    private readonly shelf: FilterShelf,
    private readonly signal: AbortSignal,
  ) {}

  /** The blocks of these pieces' segments in which a row may pass. */
  async sift(pieces: readonly Piece[], conditions: readonly Expr[]): Promise<Kept> {
    const known = siftings.get(conditions);
    const sieve = known?.sieve ?? sieveOf(and(conditions), this.table);
    if (!sieve) return new Map();
    const sifting = known ?? { sieve, verdicts: new WeakMap<Segment, Verdict>() };
    siftings.set(conditions, sifting);
    const verdicts = await this.#verdictsOn(new Set(pieces.map(({ segment }) => segment)), sifting);
    for (const { id } of indexesIn(sieve)) this.#count(id, 0);
    for (const piece of pieces) {
      const verdict = verdicts.get(piece.segment);
      if (!verdict) continue;
      const own = piece.blocks && new Set(piece.blocks);
      const among = (blocks: readonly number[]) =>
        blocks.filter((at) => own?.has(at) ?? true).length;
      const lost = countBlocks([piece]) - among(verdict.blocks);
      for (const [id, spared] of verdict.spared) this.#count(id, lost - among(spared));
    }
    return new Map([...verdicts].map(([segment, { blocks }]) => [segment, blocks]));
  }

  #count(index: ObjectId, blocks: number): void {
    this.ruledOut.set(index, (this.ruledOut.get(index) ?? 0) + blocks);
  }

  /** Only a file in the primary store has filters. */
  async #verdictsOn(read: ReadonlySet<Segment>, sifting: Sifting) {
    const verdicts = new Map<Segment, Verdict>();
    const unknown = this.segments.filter(({ segment }) => {
      const verdict = sifting.verdicts.get(segment);
      if (verdict) verdicts.set(segment, verdict);
      return !verdict && !segment.held && segment.replica === undefined && read.has(segment);
    });
    for (let first = 0; first < unknown.length; first += SEGMENTS_AT_ONCE) {
      if (first > 0) await yieldTurn();
      this.signal.throwIfAborted();
      const Bitmap = await loadBitmaps();
      const sift = async (written: WrittenSegment) => {
        const pass = new Pass(written, this.table, this.shelf, Bitmap);
        const verdict = await pass.verdict(sifting.sieve);
        verdicts.set(written.segment, verdict);
        if (pass.isComplete) sifting.verdicts.set(written.segment, verdict);
      };
      await Promise.all(unknown.slice(first, first + SEGMENTS_AT_ONCE).map(sift));
    }
    return verdicts;
  }
}

export async function narrow(
  selection: Selection,
  table: TableDefinition,
  conditions: readonly Expr[],
  shelf: FilterShelf,
  signal: AbortSignal,
): Promise<Selection> {
  if (selection.isOfCopy || !table.indexes.some(({ method }) => method)) return selection;
  const narrowing = new Narrowing(selection.segments, table, shelf, signal);
  const readings = selection.combined ?? [];
  const final = [...selection.plain, ...readings.flatMap(siftableIn)];
  const { plain, combined } = keeping(selection, await narrowing.sift(final, conditions));
  const unfolded = readings.filter(({ kind }) => kind === 'folded').flatMap(piecesOf);
  const kept =
    unfolded.length > 0 && (await narrowing.sift(unfolded, onKeys(conditions, table.columns)));
  const used = table.indexes.flatMap(({ id, name }) => {
    const count = narrowing.ruledOut.get(id);
    return count === undefined ? [] : `${name} (ruled out ${count} block${count === 1 ? '' : 's'})`;
  });
  if (used.length === 0) return selection;
  return {
    ...selection,
    plain,
    combined: combined?.flatMap((reading): Reading | Reading[] =>
      kept && reading.kind === 'folded' ? keepingFolded(reading, kept) : reading,
    ),
    note: [`using ${used.join(' and ')}`, selection.note].filter(Boolean).join(', '),
  };
}
