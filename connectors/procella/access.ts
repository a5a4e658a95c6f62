/** What a scan of a Procella table reads: the blocks that may match, less what has been retracted. */
import type { ConnectorContext } from '../../engine/connector.ts';
import type { Contents } from '../segments/deltas.ts';
import { type Access, accessUncombined, type VersionedScan } from '../segments/kind.ts';
import { requireSpan } from '../segments/layer.ts';
import { keyTestOf } from '../segments/layouts/keys.ts';
import { learnedIn } from '../segments/manifest.ts';
import type { Difference } from '../segments/reading.ts';
import { blocksOf, pruneSegments, type SegmentScan, type Selection } from '../segments/scan.ts';
import { blockCount, type Piece } from '../segments/segment.ts';
import { shortlister } from '../segments/summaries.ts';
import { arrangementOf } from './definition.ts';
import { overPartitions } from './partitions.ts';
import { exposedBlocks, retractionsIn } from './retractions.ts';

const blockCounts = new WeakMap<Contents, number>();

function totalOf(deltas: readonly Contents[]): Selection['total'] {
  const total = { segments: 0, blocks: 0 };
  for (const delta of deltas) {
    const blocks =
      blockCounts.get(delta) ??
      delta.segments.reduce((sum, { segment }) => sum + blockCount(segment), 0);
    blockCounts.set(delta, blocks);
    total.segments += delta.segments.length;
    total.blocks += blocks;
  }
  return total;
}

/** The segments of the deltas that a scan may need, judged a group at a time. */
export function shortlisted(deltas: readonly Contents[], scan: SegmentScan): Contents {
  const { cancelled, retractions } = retractionsIn(deltas);
  const shortlist = shortlister(scan);
  const segments = deltas.flatMap((delta) => shortlist(delta.segments));
  return { segments: segments.filter(({ segment }) => !cancelled.has(segment.name)), retractions };
}

/** `own` are the table's columns. Every row that equals a retracted one is in an exposed block. */
function select(contents: Contents, scan: SegmentScan, own: SegmentScan['columns']): Selection {
  const { segments, retractions } = contents;
  const gone = pruneSegments(retractions, scan);
  const near = retractions.filter(({ segment }) => gone.some((each) => each.segment === segment));
  const [plain, exposed]: [Piece[], Piece[]] = [[], []];
  for (const written of segments) {
    for (const { piece } of pruneSegments([written], scan)) {
      const touched = exposedBlocks(written, near, own);
      const all = touched.size > 0 ? blocksOf(piece) : [];
      const inside = all.filter((block) => touched.has(block));
      const outside = all.filter((block) => !touched.has(block));
      if (inside.length === 0) plain.push(piece);
      else if (outside.length === 0) exposed.push(piece);
      else {
        plain.push({ ...piece, blocks: outside });
        exposed.push({ ...piece, blocks: inside });
      }
    }
  }
  if (exposed.length === 0) return { segments, plain };
  const difference: Difference = {
    kind: 'difference',
    rows: { kind: 'stored', pieces: exposed },
    less: { kind: 'stored', pieces: gone.map(({ piece }) => piece) },
  };
  return { segments, plain, combined: [difference], note: 'less retractions' };
}

export function accessProcella(versioned: VersionedScan, context: ConnectorContext): Access {
  if (versioned.change) return accessUncombined(versioned);
  const { table, manifest, until, columns } = versioned;
  const arrangement = arrangementOf(table.handle, context);
  const learned = learnedIn(manifest, arrangement.layoutKey);
  const keyTest = learned && keyTestOf(versioned, arrangement, learned);
  const scan = { ...overPartitions(versioned, arrangement, context), keyTest };
  const deltas = until > 0 ? requireSpan(manifest.table, 0, until) : [];
  const contents = shortlisted(deltas, scan);
  return {
    segments: contents.segments,
    scan,
    select() {
      const selection = select(contents, scan, columns);
      const notes = [learned && `${learned.name} layout`, selection.note].filter(Boolean);
      return { ...selection, note: notes.join(', ') || undefined, total: totalOf(deltas) };
    },
  };
}
