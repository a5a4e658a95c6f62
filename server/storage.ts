/** Opens what transactions run on: the store in the data directory, or a cluster's groups. */
import type { IntervalClock } from '../catalog/cluster/interval-clock.ts';
import type { ClusterNode } from '../catalog/cluster/node.ts';
import { sqlError } from '../catalog/errors.ts';
import type { DataLayout } from '../catalog/store/data-directory.ts';
import type { KeyRange, KeyValueReader, KeyValueStore } from '../catalog/store/key-value.ts';
import { openLmdb } from '../catalog/store/lmdb.ts';
import { LoggedStore } from '../catalog/store/logged.ts';
import { Transactions } from '../catalog/txn/transactions.ts';
import { refuseIfRestoring } from './backup/mark.ts';
import { logFault } from './log.ts';
import type { DatabaseOptions } from './options.ts';
import type { Owned } from './parts.ts';
import { type StoreSpec, storeSpecOf } from './store-reader.ts';

export interface Storage {
  readonly transactions: Transactions;
  /** For the coordinator's thread. Others open theirs from the spec. */
  readonly reader: KeyValueReader;
  readonly spec: StoreSpec;
  /** For records that lie outside transactions. */
  readonly home: KeyValueStore;
  /** Resolves once workers can read all that this server's transactions do, or that of some ranges. */
  readonly share: (ranges?: readonly KeyRange[]) => Promise<void>;
  /** Only in a cluster, where a stop must not wait for a group that is away. */
  readonly losePatience?: () => void;
  readonly node?: ClusterNode;
  readonly clock?: IntervalClock;
}

async function openEmbedded(options: DatabaseOptions, layout: DataLayout, owned: Owned) {
  const store = owned(await LoggedStore.open(openLmdb(layout.store), layout.store));
  await refuseIfRestoring(store);
  const transactions = owned(await Transactions.open(store, { retentionMs: options.retention }));
  const spec = { directory: layout.store };
  return { transactions, reader: store, spec, home: store, share: () => store.share() };
}

export function requireSharedObjects(options: DatabaseOptions): void {
  if (options.objects === undefined) {
    throw sqlError('invalidParameterValue', '--store needs --objects', {
      hint: 'Give a bucket or a directory that all of the cluster’s processes share.',
    });
  }
}

async function openCluster(options: DatabaseOptions, layout: DataLayout, owned: Owned) {
  requireSharedObjects(options);
  const [{ joinCluster }, { openClock }, { ClusterAuthority }] = await Promise.all([
    import('../catalog/cluster/node.ts'),
    import('../catalog/cluster/clock/clock.ts'),
    import('../catalog/cluster/authority.ts'),
  ]);
  const joining = { role: 'server', directory: layout.root, onFault: logFault } as const;
  const node = owned(await joinCluster(options, joining));
  await refuseIfRestoring(node.control);
  const clock = owned(
    await openClock(node, {
      maxErrorMs: options.maxClockError,
      onFault: (error) => logFault('keeping time failed', error),
    }),
  );
  const authority = await ClusterAuthority.open(node, clock, {
    retentionMs: options.retention,
    maxClockErrorMs: options.maxClockError,
    waits: options.commitWait === 'on',
    onFault: logFault,
  });
  const { transactions, store: reader } = authority;
  owned(transactions);
  return {
    transactions,
    reader,
    spec: storeSpecOf(node),
    home: node.control,
    share: (ranges?: readonly KeyRange[]) => authority.share(ranges),
    losePatience() {
      node.losePatience();
      authority.losePatience();
    },
    node,
    clock,
  };
}

export function openStorage(
  options: DatabaseOptions,
  layout: DataLayout,
  owned: Owned,
): Promise<Storage> {
  return (options.store.length > 0 ? openCluster : openEmbedded)(options, layout, owned);
}
