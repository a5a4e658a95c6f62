/**
 * Serves a Procella table's keys from memory (Procella §3.8). Once it is being served, the files that
 * its upkeep writes are loaded before their commit, so no query finds them missing.
 */
import { setTimeout as sleep } from 'node:timers/promises';
import type { TableDefinition } from '../../../catalog/schema/objects.ts';
import type { ConnectorContext } from '../../../engine/connector.ts';
import { LATEST } from '../../../engine/plan/nodes.ts';
import type { TableKind } from '../../../engine/table-kind.ts';
import { listedBy } from '../../segments/deltas.ts';
import type { SegmentLayer } from '../../segments/layer.ts';
import { orderOf } from '../../segments/options.ts';
import type { Residents } from '../../segments/resident/residents.ts';
import { recommendSearch } from './advice.ts';
import { createSeeker, needOf } from './seeker.ts';

/** A merge holds its commit back no longer than this for its segments to be loaded. */
const MAX_WAIT_MS = 2000;

export function withServing<Split>(
  kind: TableKind<Split>,
  layer: SegmentLayer,
  residents: Residents,
): TableKind<Split> {
  /** Does the work, and then loads the files that it wrote. `mayWrite` tells by its result. */
  async function loading<T>(
    table: TableDefinition,
    context: ConnectorContext,
    work: () => Promise<T>,
    mayWrite: (result: T) => boolean,
  ): Promise<T> {
    if (!residents.find(table)?.reads) return work();
    const before = await layer.manifestOf(table, context);
    const result = await work();
    if (!mayWrite(result)) return result;
    const { roots } = (await layer.manifestOf(table, context)).table;
    const own = listedBy(roots.filter(({ madeAt }) => madeAt === LATEST));
    const files = own.filter(({ segment }) => !segment.held);
    const served = residents.find(table);
    const [key] = orderOf(table);
    if (!served || key === undefined || files.length === 0) return result;
    const earlier = new Set(listedBy(before.table.roots).map(({ segment }) => segment.name));
    const fresh = files
      .filter(({ segment }) => !earlier.has(segment.name))
      .map(({ segment }) => residents.residentOf(served, segment));
    for (const resident of fresh) resident.pins++;
    context.txn.onEnd(() => {
      for (const resident of fresh) resident.pins--;
    });
    const columns = table.columns.filter(({ id }) => id === key || served.columns.has(id));
    const loaded = residents.load(fresh, needOf(table, columns), true);
    await Promise.race([loaded, sleep(MAX_WAIT_MS, undefined, { ref: false })]);
    return result;
  }

  const { layouts } = kind;
  return {
    ...kind,
    seeker: (table, fields) => createSeeker(table, fields, residents),

    tend: (table, context) =>
      loading(table, context, async () => (await kind.tend?.(table, context)) ?? false, Boolean),

    sweep: (table, context) =>
      loading(
        table,
        context,
        async () => (await kind.sweep?.(table, context)) ?? { hasChanged: false },
        ({ hasChanged }) => hasChanged,
      ),

    compact: (table, context, isAsked) =>
      loading(
        table,
        context,
        async () => kind.compact?.(table, context, isAsked),
        () => true,
      ),

    layouts: layouts && {
      ...layouts,
      apply: (table, plan, onProgress, context) =>
        loading(
          table,
          context,
          () => layouts.apply(table, plan, onProgress, context),
          () => true,
        ),
    },

    async structures(table, asked, context) {
      const { offers = [], recommendations = [] } =
        (await kind.structures?.(table, asked, context)) ?? {};
      const searches = await recommendSearch(table.handle, residents, context);
      return { offers, recommendations: [...recommendations, ...searches] };
    },

    async inspect(table, context) {
      const report = await kind.inspect?.(table, context);
      const { segments: loaded, reads = 0 } = residents.find(table) ?? {};
      if (!report) return undefined;
      let bytes = 0;
      for (const resident of loaded?.values() ?? []) bytes += resident.bytes;
      const segments = report.segments.map((segment) => {
        const lines = loaded?.get(segment.name)?.describeHashes() ?? [];
        if (lines.length === 0) return segment;
        return { ...segment, structure: [segment.structure ?? [], lines].flat().join('; ') };
      });
      return { ...report, segments, resident: { bytes, reads } };
    },
  };
}
