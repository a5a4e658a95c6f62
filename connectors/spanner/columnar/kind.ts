/** Adds columnar copies to the kind of table that stores rows. The rows stay the truth. */
import { unsupported } from '../../../catalog/errors.ts';
import type { TableDefinition } from '../../../catalog/schema/objects.ts';
import type { ConnectorContext } from '../../../engine/connector.ts';
import type { TableKind } from '../../../engine/table-kind.ts';
import { reportsOf } from '../../segments/kind.ts';
import { blockTest } from '../../segments/pruning.ts';
import { Backlogs } from './backlog.ts';
import { Demand } from './demand.ts';
import { CopyKeeper, type KeeperParts } from './keeper.ts';
import { copyIn, isCopied, keyOf } from './layout.ts';
import type { CopySplit } from './protocol.ts';
import { type CopyParts, CopyScans, type RowKind } from './scans.ts';

interface Options extends Omit<CopyParts, 'backlogs' | 'demandOf'>, Pick<KeeperParts, 'share'> {
  readonly retentionMs: number;
}

export function withColumnarCopies<Split>(
  rows: RowKind<Split>,
  options: Options,
): TableKind<Split | CopySplit> {
  const { layer } = options;
  /** By storage. */
  const demands = new Map<number, Demand>();

  function demandOf({ storage }: TableDefinition): Demand {
    let demand = demands.get(storage);
    if (!demand) demands.set(storage, (demand = new Demand(options.retentionMs)));
    return demand;
  }

  const parts = { ...options, backlogs: new Backlogs(), demandOf };
  const scans = new CopyScans(rows, parts);
  const keeperOf = (table: TableDefinition, context: ConnectorContext) =>
    new CopyKeeper(table, demandOf(table), parts, context);

  return {
    ...rows,
    drop(table, txn) {
      rows.drop(table, txn);
      layer.manifests.drop(table.storage, txn);
      txn.onEnd((isCommitted) => void (isCommitted && demands.delete(table.storage)));
    },

    filterSupport: (table, filters) =>
      rows.filterSupport(table, filters).map((answer, place) => {
        const filter = filters[place];
        const prunes =
          answer === 'unsupported' && filter && blockTest(filter, table.handle.columns);
        return prunes ? 'advisory' : answer;
      }),
    describeScan: (request, context) => scans.describe(request, context),
    planScan: async (request, width, context) =>
      (await scans.plan(request, context)) ?? rows.planScan(request, width, context),

    pauseBeforeTending: (table) => demandOf(table).pauseMs(),
    tend: (table, context) => keeperOf(table, context).tend(),

    async compact(table, context, isAsked = false) {
      if (keyOf(table).every(isCopied)) await keeperOf(table, context).compact(isAsked);
      else if (isAsked)
        throw unsupported('a columnar copy of a table keyed on floats in an array or a record');
    },

    async verify(table, context, withKeys) {
      await rows.verify?.(table, context, withKeys);
      await keeperOf(table, context).verify();
    },

    async inspect(table, context) {
      const manifest = await layer.manifestOf(table, context);
      if (!copyIn(manifest)) return undefined;
      return {
        segments: reportsOf(manifest.table),
        deltas: manifest.table.roots.length,
        pendingDeltas: 0,
        queryableTimestamp: context.txn.snapshot,
      };
    },
  };
}
