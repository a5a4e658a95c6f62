/**
 * An index is a copy of the table in another order (Mesa §2.4). It has deltas of its own, which
 * follow the table's in the background, so neither writing the table nor adding an index waits.
 */
import { SqlError, sqlError } from '../../catalog/errors.ts';
import type { IndexDefinition, TableDefinition } from '../../catalog/schema/objects.ts';
import { isFloat } from '../../catalog/types.ts';
import type { ConnectorContext } from '../../engine/connector.ts';
import { nth } from '../../engine/plan/build.ts';
import { summedColumns, unequalTotal, verifyDelta } from '../segments/checks.ts';
import type { Delta } from '../segments/deltas.ts';
import { requireSpan, type SegmentLayer } from '../segments/layer.ts';
import type { MergeStrategy } from '../segments/merger.ts';
import { mergeContents } from '../segments/merging.ts';
import { type CallRequest, type Folded, whole } from '../segments/reading.ts';
import { newStem, SEGMENTS } from '../segments/segment.ts';
import { arrangementOf, secondaryIndexes } from './definition.ts';

export class MesaIndexes {
  constructor(
    private readonly layer: SegmentLayer,
    private readonly table: TableDefinition,
    private readonly context: ConnectorContext,
  ) {}

  /** Does one piece of work, and says whether there was any. */
  async tend(strategy: MergeStrategy): Promise<boolean> {
    const { layer, table, context } = this;
    await this.#removeDropped();
    for (const index of secondaryIndexes(table)) {
      const name = this.#nameOf(index);
      if (layer.merger.isFree(name, context.txn) && (await this.#lags(index))) {
        layer.merger.hold(name, context.txn);
        await this.#catchUp(index);
        await layer.merger.tend(this.#subjectOf(index), strategy, context);
        return true;
      }
      if (await layer.merger.tend(this.#subjectOf(index), strategy, context)) return true;
    }
    return false;
  }

  async compact(strategy: MergeStrategy, recodes?: boolean): Promise<void> {
    const { layer, table, context } = this;
    for (const index of secondaryIndexes(table)) {
      if (await this.#lags(index)) {
        await layer.merger.take(this.#nameOf(index), context);
        await this.#catchUp(index);
      }
      await layer.merger.compact({ ...this.#subjectOf(index), recodes }, strategy, context);
    }
  }

  /** A sum of floats depends on the order of its terms, so of those only the totals are compared. */
  async verify(): Promise<void> {
    const { layer, table, context } = this;
    const manifest = await layer.manifestOf(table, context);
    for (const index of secondaryIndexes(table)) {
      const arrangement = arrangementOf(table, index);
      const own = await this.#deltasOf(index);
      for (const delta of own) await verifyDelta(delta, arrangement, context);
      const original = manifest.table.span(0, own.at(-1)?.last ?? 0);
      if (!original || own.length === 0) continue;
      const folded = (deltas: readonly Delta[]): Folded => ({
        kind: 'folded',
        key: arrangement.order,
        deltas: deltas.map(({ segments }) => whole(segments)),
      });
      const columns = table.columns.filter(({ fold, type }) => fold !== 'sum' || !isFloat(type));
      const surplus = (rows: readonly Delta[], less: readonly Delta[]) => {
        const reading = { kind: 'difference', rows: folded(rows), less: folded(less) } as const;
        const request: CallRequest = { kind: 'count', reading, columns };
        return context.workers.call<number>(SEGMENTS, request, context.signal);
      };
      const differs = (await surplus(own, original)) + (await surplus(original, own)) > 0;
      if (differs || unequalTotal(summedColumns(arrangement), own, original))
        throw sqlError(
          'dataCorrupted',
          `index "${index.name}" does not match table "${table.name}"`,
        );
    }
  }

  #nameOf({ id }: IndexDefinition): string {
    return `index ${id}`;
  }

  #subjectOf(index: IndexDefinition) {
    return { table: this.table, arrangement: arrangementOf(this.table, index), index: index.id };
  }

  async #deltasOf({ id }: IndexDefinition): Promise<readonly Delta[]> {
    return (await this.layer.manifestOf(this.table, this.context)).indexes.get(id)?.roots ?? [];
  }

  async #lags(index: IndexDefinition): Promise<boolean> {
    const { table: forest } = await this.layer.manifestOf(this.table, this.context);
    const version = (await this.#deltasOf(index)).at(-1)?.last ?? 0;
    return forest.cover(version, this.context.txn.snapshot).length > 0;
  }

  async #removeDropped(): Promise<void> {
    const { layer, table, context } = this;
    for (const [id, { roots }] of (await layer.manifestOf(table, context)).indexes) {
      if (!table.indexes.some((index) => index.id === id))
        layer.manifests.remove(table.storage, roots, context.txn);
    }
  }

  /** It starts over where the newer deltas are no longer apart, or their sums alone would not fit. */
  async #catchUp(index: IndexDefinition, startsOver = false): Promise<void> {
    const { layer, table, context } = this;
    const { txn } = context;
    const { table: forest } = await layer.manifestOf(table, context);
    const own = await this.#deltasOf(index);
    const newer = startsOver ? undefined : forest.span(own.at(-1)?.last ?? 0, txn.snapshot);
    const inputs = newer ?? requireSpan(forest, 0, txn.snapshot);
    context.catalog.use(table.id);
    layer.manifests.claim(table.storage, this.#nameOf(index), txn);
    const arrangement = arrangementOf(table, index);
    const merge = { table: table.name, arrangement, inputs, isResorted: true };
    const contents = await mergeContents(merge, context).catch((error: unknown) => {
      if (!newer || !(error instanceof SqlError && error.is('numericOutOfRange'))) throw error;
    });
    if (!contents) return this.#catchUp(index, true);
    if (!newer) {
      layer.manifests.claimDeltas(table.storage, own, txn);
      layer.manifests.remove(table.storage, own, txn);
    }
    const [{ first, order }, { last }] = [nth(inputs, 0), nth(inputs, inputs.length - 1)];
    const name = newStem(txn.snapshot);
    layer.publish(table.storage, { name, first, last, order, index: index.id, ...contents }, txn);
  }
}
