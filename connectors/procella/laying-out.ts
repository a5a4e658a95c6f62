/** Rewrites a table in a layout that has been learned for it, while its readers and writers go on. */
import { sqlError } from '../../catalog/errors.ts';
import type { TableDefinition } from '../../catalog/schema/objects.ts';
import { conflict } from '../../catalog/txn/conflicts.ts';
import type { ConnectorContext } from '../../engine/connector.ts';
import { addedBy, type Delta, rowsIn } from '../segments/deltas.ts';
import type { SegmentLayer } from '../segments/layer.ts';
import type { Learned } from '../segments/layouts/layout.ts';
import type { MergeStrategy } from '../segments/merger.ts';
import { layingOut } from './compaction.ts';
import { arrangementOf, defineProcella } from './definition.ts';

const PROGRESS_MS = 200;

export interface LayoutPlan {
  /** Of the table that it was learned from. */
  readonly storage: number;
  readonly learned: Learned;
}

export async function applyLayout(
  layer: SegmentLayer,
  before: TableDefinition,
  plan: unknown,
  onProgress: (share: number) => void,
  context: ConnectorContext,
): Promise<TableDefinition> {
  const { storage, learned } = plan as LayoutPlan;
  const { txn } = context;
  // Each key takes a new id, so that what older segments hold is never mistaken for it.
  const id = before.lastColumnId + 1;
  const layoutKey = { id, storage, columns: learned.dimensions.map((each) => each.id) };
  const options = { ...before.options, layoutKey };
  const table = defineProcella({ ...before, lastColumnId: id, options });
  if (!table.options?.layoutKey) {
    const message = `table "${table.name}" has changed since its layout was learned`;
    throw sqlError('objectNotInPrerequisiteState', message, { hint: 'Run OPTIMIZE again.' });
  }
  layer.manifests.setLayout(storage, id, learned, txn);
  const subject = await layer.subjectOf(table, arrangementOf(table, context), context);
  const progress = new Float64Array(new SharedArrayBuffer(Float64Array.BYTES_PER_ELEMENT));
  const rootNames = async () =>
    new Set((await layer.latestManifest(storage)).table.roots.map(({ name }) => name));
  const unmerged = await rootNames();
  const isFree = ({ name }: Delta) => unmerged.has(name) && layer.merger.isFree(name, txn);
  const strategy = layingOut(isFree, progress);
  const merge: MergeStrategy['merge'] = async (_, roots, inputs) => {
    // The deltas are held by now. One that was merged just before would fail the commit, far later.
    const latest = await rootNames();
    if (!inputs.every(({ name }) => latest.has(name)))
      throw conflict('The table was being merged.');
    const steps = 2 * rowsIn(addedBy(inputs)) + 1;
    const timer = setInterval(() => onProgress(Math.min(progress[0]! / steps, 1)), PROGRESS_MS);
    return strategy.merge(subject, roots, inputs, context).finally(() => clearInterval(timer));
  };
  await layer.merger.compact(subject, { ...strategy, merge }, context);
  onProgress(1);
  return table;
}
