/** Napa tables: a multiset of rows in sorted deltas, read at its queryable timestamp. */
import type { TableDefinition } from '../../catalog/schema/objects.ts';
import type { TableKind } from '../../engine/table-kind.ts';
import { IN_BACKGROUND, ON_REQUEST, SMALL_TABLE_ROWS } from '../segments/compaction.ts';
import { addedBy, type Delta, retractedBy } from '../segments/deltas.ts';
import { asPieces, blocksIn, cutKeys, meeting, within } from '../segments/key-ranges.ts';
import { type Access, accessUncombined, deltaKind, type VersionedScan } from '../segments/kind.ts';
import { requireSpan, type SegmentLayer } from '../segments/layer.ts';
import { coverTest } from '../segments/pruning.ts';
import type { Difference, SegmentSplit } from '../segments/reading.ts';
import { withReplicas } from '../segments/replicas/kind.ts';
import type { Selection } from '../segments/scan.ts';
import { sortedMerges } from '../segments/sorted-merges.ts';
import {
  arrangementOf,
  defineNapa,
  maxDeltasOf,
  NAPA_OPTIONS,
  needsRewrite,
} from './definition.ts';
import { firstCrowded, heldBack } from './queryable.ts';

/** Equal rows have equal keys, so a range of keys holds a row and its retraction or neither. */
function selectRemaining(deltas: readonly Delta[], scan: VersionedScan, width: number): Selection {
  const { order } = arrangementOf(scan.table.handle);
  const added = blocksIn(addedBy(deltas), scan);
  const retracted = blocksIn(retractedBy(deltas), scan);
  const near = meeting(order, added, retracted);
  const exposed = added.filter((block) => near.has(block));
  const combined = (exposed.length > 0 ? cutKeys(order, exposed, width) : []).map(
    (range): Difference => ({
      kind: 'difference',
      rows: within(exposed, range),
      less: within(retracted, range),
    }),
  );
  return {
    segments: [...addedBy(deltas), ...retractedBy(deltas)],
    plain: asPieces(added.filter((block) => !near.has(block))),
    combined,
    note: combined.length > 0 ? 'less retractions' : undefined,
  };
}

function accessOf(scan: VersionedScan): Access {
  const deltas = scan.change ? [] : requireSpan(scan.manifest.table, 0, scan.until);
  if (retractedBy(deltas).length === 0) return accessUncombined(scan);
  const select = (width: number) => selectRemaining(deltas, scan, width);
  return { segments: addedBy(deltas), scan, select };
}

/** Background merges leave room for a few more deltas, so that new ones are seen at once. */
function mergesOf(table: TableDefinition) {
  const maxDeltas = maxDeltasOf(table);
  const roomy = maxDeltas - Math.floor(maxDeltas / 4);
  return {
    inBackground: sortedMerges({
      ...IN_BACKGROUND,
      smallTable: SMALL_TABLE_ROWS,
      maxDeltas: roomy,
    }),
    ofReplicas: sortedMerges({ ...IN_BACKGROUND, maxDeltas: roomy }),
    onRequest: sortedMerges({ ...ON_REQUEST, maxDeltas }),
  };
}

export function createNapa(layer: SegmentLayer): TableKind<SegmentSplit> {
  const shared = deltaKind(layer, {
    arrangementOf,
    accessOf,
    mergesOf,
    heldBack,
    coverOf: (filter, { columns }) => coverTest(filter, columns),
  });
  const kind: TableKind<SegmentSplit> = {
    ...shared,
    name: 'napa',
    define: defineNapa,
    options: NAPA_OPTIONS,
    needsRewrite,
    writes: { ...shared.writes, canRemove: true },
  };
  return withReplicas(kind, layer, {
    arrangementOf,
    mergesOf: (table) => mergesOf(table).ofReplicas,
    firstUnserved: firstCrowded,
  });
}
