/** Procella tables: a tail in the log and columns in files, all visible as soon as they commit. */
import type { TableDefinition } from '../../catalog/schema/objects.ts';
import type { ConnectorContext } from '../../engine/connector.ts';
import { nth } from '../../engine/plan/build.ts';
import { referencesOf } from '../../engine/plan/traverse.ts';
import type { TableKind } from '../../engine/table-kind.ts';
import { verifyDelta } from '../segments/checks.ts';
import { type Delta, listedBy } from '../segments/deltas.ts';
import { unpack } from '../segments/held.ts';
import { deltaKind } from '../segments/kind.ts';
import type { SegmentLayer } from '../segments/layer.ts';
import type { SegmentSplit } from '../segments/reading.ts';
import { registerFiles } from '../segments/registered/registration.ts';
import { type Arrangement, BLOCK_ROWS, type WrittenSegment } from '../segments/segment.ts';
import { accessProcella } from './access.ts';
import { Aging } from './aging.ts';
import { FLUSHING, IN_THE_BACKGROUND, onRequest } from './compaction.ts';
import { arrangementOf, checkOptions, defineProcella, PROCELLA_OPTIONS } from './definition.ts';
import { proposeLayout } from './layout-advice.ts';
import { applyLayout } from './laying-out.ts';
import { minPartitionRowsOf } from './merging.ts';
import { coverWithKeys } from './partitions.ts';
import { BackPressure, MOST_HELD, tailOf } from './tail.ts';

/** How long rows stay in a tail that has a block of them, and in one that has fewer. */
const BLOCK_STAY_MS = 10_000;
const STAY_MS = 600_000;

/** A stream would otherwise have the table looked over after every few commits. */
const TENDING_PAUSE_MS = 100;

/** How often a table is looked at for rows that have aged. */
const AGING_MS = 5000;

/** Nothing, if there is no tail. */
function msUntilFlush(roots: readonly Delta[], { txn }: ConnectorContext): number | undefined {
  const oldest = roots.find((delta) => tailOf([delta]).segments > 0);
  const stay = tailOf(roots).rows >= BLOCK_ROWS ? BLOCK_STAY_MS : STAY_MS;
  return oldest && stay - (Date.now() - Math.min(oldest.first, txn.snapshot) / 1000);
}

/** Each segment is checked against the order that it was written in, as far as that is still known. */
async function verifySegment(written: WrittenSegment, own: Arrangement, context: ConnectorContext) {
  const { held, sortedBy = [] } = written.segment;
  if (held) return void unpack(written.segment, own.columns);
  const known = own.columns.concat(own.derived ?? [], own.layoutKey ?? []);
  const found = sortedBy.map((id) => known.find((column) => column.id === id));
  const order = found
    .slice(0, [...found, undefined].indexOf(undefined))
    .flatMap((each) => each ?? []);
  await verifyDelta({ segments: [written], retractions: [] }, { ...own, order }, context);
}

export function createProcella(layer: SegmentLayer): TableKind<SegmentSplit> {
  const pressure = new BackPressure(layer);
  const shared = deltaKind(layer, {
    arrangementOf,
    accessOf: accessProcella,
    coverOf: (filter, table, context) =>
      coverWithKeys(filter, arrangementOf(table, context), context),
    mergesOf: () => ({ inBackground: IN_THE_BACKGROUND, onRequest: onRequest() }),
  });
  const subjectOf = (table: TableDefinition, context: ConnectorContext) =>
    layer.subjectOf(table, arrangementOf(table, context), context);

  return {
    ...shared,
    name: 'procella',
    define: defineProcella,
    options: PROCELLA_OPTIONS,
    checkOptions,
    pauseBeforeTending: () => TENDING_PAUSE_MS,
    layouts: {
      propose: (...args) => proposeLayout(layer, ...args),
      apply: (...args) => applyLayout(layer, ...args),
    },
    hasZoneMaps: true,

    filterSupport(table, filters) {
      const { columns, options } = table.handle;
      const keyed = options?.partitionBy?.flatMap(({ key }) => key.columns.map(({ id }) => id));
      return shared.filterSupport(table, filters).map((support, place) => {
        const fields = [...referencesOf(nth(filters, place))];
        const isOnKeys = fields.some((field) => keyed?.includes(nth(columns, field).id));
        return support === 'unsupported' && isOnKeys ? 'advisory' : support;
      });
    },

    writes: {
      canRemove: true,
      async append(table, rows, context, mode = 'add') {
        await pressure.admit(table, context);
        const sizes = { mostHeld: MOST_HELD, minPartitionRows: minPartitionRowsOf(table) };
        const arrangement = arrangementOf(table, context);
        const written = await layer.append(table, arrangement, rows, mode, context, sizes);
        pressure.noteWritten(table, written);
        return written.count;
      },
    },

    register: async (table, files, context) =>
      registerFiles(layer, await subjectOf(table, context), files, context),

    async sweep(table, context) {
      const subject = await subjectOf(table, context);
      const { roots } = (await layer.manifestOf(table, context)).table;
      const untilFlush = msUntilFlush(roots, context);
      const aging = new Aging(layer, subject, context, false);
      const hasChanged =
        ((untilFlush ?? 1) <= 0 && (await layer.merger.tend(subject, FLUSHING, context))) ||
        (await aging.expire()) ||
        (await aging.reduce());
      const ages = table.options?.expireWhen ?? table.options?.compactWith;
      return { hasChanged, againInMs: ages ? AGING_MS : untilFlush };
    },

    async compact(table, context, isAsked) {
      await shared.compact(table, context, isAsked);
      if (!isAsked) return;
      const aging = new Aging(layer, await subjectOf(table, context), context, true);
      await aging.expire();
      await aging.reduce();
    },

    async verify(table, context) {
      const { table: forest } = await layer.manifestOf(table, context);
      for (const written of new Set(listedBy(forest.withDescendants(forest.roots))))
        await verifySegment(written, arrangementOf(table, context), context);
      await layer.filters.verify(table, forest);
    },
  };
}
