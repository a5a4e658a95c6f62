/** The parts of a scan that never change: fixed runs of a segment's blocks. */
import type { ColumnDefinition } from '../../catalog/schema/objects.ts';
import { serialize } from '../../catalog/serial.ts';
import type { ScanPart } from '../../engine/connector.ts';
import { and } from '../../engine/plan/build.ts';
import type { PartChoice } from '../../engine/plan/nodes.ts';
import { type BlockTest, blockTest } from './pruning.ts';
import { piecesOf } from './reading.ts';
import { blocksOf, type SegmentScan, type Selection } from './scan.ts';
import { blockCount, blockRows, type Piece, rowsOf, type Segment } from './segment.ts';

const PART_BLOCKS = 32;

/** What is left of a piece is read as separate stretches, unless there are more than these. */
const MAX_STRETCHES = 4;

const runOf = (block: number) => Math.floor(block / PART_BLOCKS);

const nameOf = (segment: Segment, run: number) => `${segment.name}#${run}`;

/** The piece's blocks, by their run. */
function runsOf(piece: Piece): Map<number, number[]> {
  const runs = new Map<number, number[]>();
  for (const block of blocksOf(piece)) {
    const blocks = runs.get(runOf(block));
    if (blocks) blocks.push(block);
    else runs.set(runOf(block), [block]);
  }
  return runs;
}

/** All that decides which values a segment gives for the column. */
export function nameColumn({ id, type, missing }: ColumnDefinition): string {
  return Buffer.from(serialize([id, type, missing])).toString();
}

/** The runs that the selection reads just as they are stored. The tail is too brief to have any. */
export function partsIn(selection: Selection, covers: readonly BlockTest[]): ScanPart[] {
  const { segments, plain, combined = [] } = selection;
  const touched = new Set(
    combined
      .flatMap(piecesOf)
      .flatMap((piece) => [...runsOf(piece).keys()].map((run) => nameOf(piece.segment, run))),
  );
  const zoneMapsOf = new Map(segments.map(({ segment, zoneMaps }) => [segment, zoneMaps]));
  return plain.flatMap((piece) => {
    const { segment } = piece;
    const zoneMaps = zoneMapsOf.get(segment);
    if (segment.held || !zoneMaps) return [];
    return [...runsOf(piece)].flatMap(([run, blocks]) => {
      const name = nameOf(segment, run);
      if (touched.has(name)) return [];
      const end = Math.min((run + 1) * PART_BLOCKS, blockCount(segment));
      const passes = covers.map((test) => {
        for (let block = run * PART_BLOCKS; block < end; block++)
          if (!test(zoneMaps, block, blockRows(segment, block))) return false;
        return true;
      });
      return { name, rows: rowsOf({ segment, blocks }), passes };
    });
  });
}

/** A piece keeps a few blocks that cannot match, which would be much of what is left of it. */
function keeping(
  piece: Piece,
  isKept: (name: string) => boolean,
  mayMatch: (block: number) => boolean,
): Piece[] {
  const stretches: number[][] = [[]];
  for (const [run, blocks] of runsOf(piece)) {
    if (isKept(nameOf(piece.segment, run))) stretches.at(-1)?.push(...blocks.filter(mayMatch));
    else stretches.push([]);
  }
  if (stretches.length === 1) return [piece];
  const kept = stretches.filter((blocks) => blocks.length > 0);
  const joined = kept.length > MAX_STRETCHES ? [kept.flat()] : kept;
  return joined.map((blocks) => ({ ...piece, blocks }));
}

export function chooseParts(
  selection: Selection,
  scan: SegmentScan,
  choice?: PartChoice,
): Selection {
  if (!choice) return selection;
  const names = new Set(choice.names);
  const chosen = new Set(choice.names.map((name) => name.slice(0, name.lastIndexOf('#'))));
  const zoneMapsOf = new Map(
    selection.segments
      .filter(({ segment }) => chosen.has(segment.name))
      .map(({ segment, zoneMaps }) => [segment.name, zoneMaps]),
  );
  const test = blockTest(and(scan.filters), scan.columns);
  const isOnly = choice.which === 'only';
  const plain = selection.plain.flatMap((piece) => {
    const { segment } = piece;
    const zoneMaps = zoneMapsOf.get(segment.name);
    if (!zoneMaps) return isOnly ? [] : piece;
    return keeping(
      piece,
      (name) => names.has(name) === isOnly,
      (block) => test?.(zoneMaps, block, blockRows(segment, block)) ?? true,
    );
  });
  return { ...selection, plain, combined: isOnly ? [] : selection.combined };
}
