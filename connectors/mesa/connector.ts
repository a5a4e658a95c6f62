/** Mesa tables: sorted deltas, in which the rows of one key fold together. */
import type { TableKind } from '../../engine/table-kind.ts';
import { IN_BACKGROUND, ON_REQUEST, SMALL_TABLE_ROWS } from '../segments/compaction.ts';
import { addedBy, rowsIn } from '../segments/deltas.ts';
import { nameOverflow } from '../segments/folding.ts';
import { deltaKind } from '../segments/kind.ts';
import type { SegmentLayer } from '../segments/layer.ts';
import { ENCODING } from '../segments/options.ts';
import type { SegmentSplit } from '../segments/reading.ts';
import { withReplicas } from '../segments/replicas/kind.ts';
import { sortedMerges } from '../segments/sorted-merges.ts';
import { accessMesa } from './access.ts';
import { aggregateOption, arrangementOf, defineMesa, needsRewrite } from './definition.ts';
import { MesaIndexes } from './indexes.ts';
import { requireSumsFit } from './overflow.ts';

const MAX_DELTAS = 6;

/** A read folds only blocks that overlap, so it gains next to nothing from merging such deltas. */
const APART_ROWS = 1_000_000;

const MERGES = {
  inBackground: sortedMerges({
    ...IN_BACKGROUND,
    smallTable: SMALL_TABLE_ROWS,
    maxDeltas: MAX_DELTAS,
    apartRows: APART_ROWS,
  }),
  onRequest: sortedMerges({ ...ON_REQUEST, maxDeltas: MAX_DELTAS }),
};

/** No query reads a replica, so it does not keep a small table in one delta. */
const REPLICA_MERGES = sortedMerges({
  ...IN_BACKGROUND,
  maxDeltas: MAX_DELTAS,
  apartRows: APART_ROWS,
});

export function createMesa(layer: SegmentLayer): TableKind<SegmentSplit> {
  const shared = deltaKind(layer, {
    arrangementOf: (table) => arrangementOf(table),
    accessOf: accessMesa,
    mergesOf: () => MERGES,
    sizeOfChange(change, earlier) {
      const added = rowsIn(addedBy(change));
      return { added, removed: Math.min(added, rowsIn(addedBy(earlier))) };
    },
  });
  const kind: TableKind<SegmentSplit> = {
    ...shared,
    name: 'mesa',
    define: defineMesa,
    options: new Map([
      ['aggregate', aggregateOption],
      ['encoding', ENCODING],
    ]),
    needsRewrite,
    writes: {
      async append(table, rows, context, mode = 'add') {
        try {
          const written = await layer.append(table, arrangementOf(table), rows, mode, context);
          if (written.count > 0) await requireSumsFit(table, written, layer, context);
          return written.count;
        } catch (error) {
          throw nameOverflow(error, table.columns);
        }
      },
    },
    tend: async (table, context) =>
      (await new MesaIndexes(layer, table, context).tend(MERGES.inBackground)) ||
      shared.tend(table, context),
    async compact(table, context, isAsked) {
      await new MesaIndexes(layer, table, context).compact(MERGES.onRequest, isAsked);
      await shared.compact(table, context, isAsked);
    },
    async verify(table, context, withKeys) {
      await shared.verify(table, context, withKeys);
      await new MesaIndexes(layer, table, context).verify();
    },
  };
  return withReplicas(kind, layer, { arrangementOf, mergesOf: () => REPLICA_MERGES });
}
