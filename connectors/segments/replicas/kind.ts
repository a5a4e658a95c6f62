/** Lets the tables of a kind have replicas. */
import type { TableDefinition } from '../../../catalog/schema/objects.ts';
import type { ConnectorContext } from '../../../engine/connector.ts';
import type { TableKind } from '../../../engine/table-kind.ts';
import type { SegmentLayer } from '../layer.ts';
import { ReplicaKeeper, settle } from './keeper.ts';
import { quorumOf, replicaOptions, replicasOf, requireEnoughStores } from './options.ts';
import { stage, writersWait } from './quorum.ts';
import type { ReplicaPolicy } from './site.ts';
import { verifyReplica } from './verification.ts';

export function withReplicas<Split>(
  kind: TableKind<Split>,
  layer: SegmentLayer,
  policy: ReplicaPolicy,
): TableKind<Split> {
  const { writes, options = [] } = kind;
  if (!('append' in writes)) throw new Error(`a ${kind.name} table has no deltas to replicate`);
  const keeper = new ReplicaKeeper(layer, policy);
  const settled = async (table: TableDefinition, context: ConnectorContext) =>
    settle(await keeper.siteOf(table, context));
  return {
    ...kind,
    replication: keeper,
    options: new Map([...options, ...replicaOptions([...layer.stores.replicas.keys()])]),
    define: (table) => requireEnoughStores(kind.define(table)),
    writes: {
      ...writes,
      async append(table, rows, context, mode) {
        const waits =
          quorumOf(table) > 1 && (await writersWait(await keeper.siteOf(table, context)));
        const count = await writes.append(table, rows, context, mode);
        const suspect = (name: string) => keeper.suspect(table.id, name);
        if (waits) await stage(await keeper.siteOf(table, context), suspect);
        return count;
      },
    },
    // A replica is enrolled before any merge, which then keeps its inputs for it.
    tend: async (table, context) =>
      (await settled(table, context)) || ((await kind.tend?.(table, context)) ?? false),
    async compact(table, context, isAsked) {
      await settled(table, context);
      await kind.compact?.(table, context, isAsked);
    },
    async verify(table, context, withKeys) {
      await kind.verify?.(table, context, withKeys);
      for (const name of replicasOf(table))
        await verifyReplica(await keeper.siteOf(table, context), name);
    },
  };
}
