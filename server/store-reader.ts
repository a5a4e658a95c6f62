/** How a worker thread reads the store. */
import type { ClusterNode } from '../catalog/cluster/node.ts';
import type { KeyValueReader } from '../catalog/store/key-value.ts';
import { openLmdbReader } from '../catalog/store/lmdb.ts';

const CONNECTIONS = 2;

/** Plain data: the embedded store's directory, or a cluster's groups by their numbers. */
export type StoreSpec =
  { readonly directory: string } | { readonly urls: readonly string[]; readonly spread: number };

export function storeSpecOf({ urls, cluster }: ClusterNode): StoreSpec {
  return { urls, spread: cluster.spread };
}

export async function openStoreReader(spec: StoreSpec): Promise<KeyValueReader> {
  if ('directory' in spec) return openLmdbReader(spec.directory);
  const [{ PostgresStore }, { Router, storedMap }] = await Promise.all([
    import('../catalog/store/postgres.ts'),
    import('../catalog/cluster/router.ts'),
  ]);
  const groups = spec.urls.map((url) => new PostgresStore(url, { connections: CONNECTIONS }));
  return new Router(groups, storedMap(groups, spec.spread));
}
