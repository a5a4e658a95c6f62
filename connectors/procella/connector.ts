/** Procella tables: columns in segments, where every write is visible as soon as it commits. */
import type { TableKind } from '../../engine/table-kind.ts';
import { IN_BACKGROUND, ON_REQUEST } from '../segments/compaction.ts';
import { accessUncombined, deltaKind, requireKeyless } from '../segments/kind.ts';
import type { SegmentLayer } from '../segments/layer.ts';
import type { SegmentSplit } from '../segments/reading.ts';
import { MAX_SEGMENT_ROWS } from '../segments/segment.ts';

/** Nothing is folded, so merging only saves files, and large ones are not worth it unasked. */
const MERGES = {
  inBackground: { ...IN_BACKGROUND, maxRows: MAX_SEGMENT_ROWS / 8 },
  onRequest: { ...ON_REQUEST, maxRows: MAX_SEGMENT_ROWS },
};

export function createProcella(layer: SegmentLayer): TableKind<SegmentSplit> {
  return {
    name: 'procella',
    define(table) {
      requireKeyless(table);
      return table;
    },
    ...deltaKind(layer, {
      arrangementOf: ({ columns }) => ({ columns, order: [], isKeyed: false }),
      accessOf: accessUncombined,
      mergesOf: () => MERGES,
    }),
  };
}
