/** Makes a cluster of some stores, or finds the one that they are already, in whatever order. */
import { randomBytes, randomUUID } from 'node:crypto';
import { sqlError } from '../errors.ts';
import { deserialize, serialize } from '../serial.ts';
import { FORMAT_VERSION } from '../store/data-directory.ts';
import type { Key, KeyValueStore } from '../store/key-value.ts';
import { CLUSTER_KEY, GROUP_KEY } from './keys.ts';

export const HOME = 0;

export interface ClusterRecord {
  readonly id: string;
  readonly format: number;
  /** What members prove to each other. Whoever can read the home group has all the data anyway. */
  readonly secret: Uint8Array;
  /** How many groups it began with, over which tables are spread. */
  readonly spread: number;
  /** Each group's own id, by its number. */
  readonly groups: readonly string[];
}

/** It has no cluster until the home group lists it, so a crash while joining leaves it free. */
interface GroupRecord {
  readonly id: string;
  readonly cluster?: string;
}

async function recordOf<T>(store: KeyValueStore, key: Key) {
  const [stored] = await store.get([key]);
  return stored && { stored, record: deserialize<T>(stored) };
}

function replace(store: KeyValueStore, key: Key, old: Uint8Array | undefined, record: unknown) {
  const conditions = [{ key, value: old ?? null }];
  return store.write({ conditions, changes: [[key, serialize(record)]] });
}

async function identify(store: KeyValueStore) {
  for (;;) {
    const found = await recordOf<GroupRecord>(store, GROUP_KEY);
    if (found) return { store, ...found };
    await replace(store, GROUP_KEY, undefined, { id: randomUUID() } satisfies GroupRecord);
  }
}

function refuse(message: string, hint: string): never {
  throw sqlError('objectNotInPrerequisiteState', message, { hint });
}

const LIST_ALL = 'Give each of the cluster’s groups once, with --store.';

/** For each group, by its number, its place among the stores. A new store becomes a new group. */
export async function arrangeGroups(
  stores: readonly KeyValueStore[],
): Promise<{ cluster: ClusterRecord; places: number[] }> {
  for (;;) {
    const groups = await Promise.all(stores.map(identify));
    const ids = groups.map(({ record }) => record.id);
    if (new Set(ids).size < ids.length) refuse('two stores are the same database', LIST_ALL);
    const found = await Promise.all(
      stores.map((each) => recordOf<ClusterRecord>(each, CLUSTER_KEY)),
    );
    const home = found.findIndex(Boolean);
    const { stored, record: cluster } = found[home] ?? {};
    const isForeign = ({ record }: (typeof groups)[number], place: number) =>
      (record.cluster ?? found[place]?.record.id ?? cluster?.id) !== cluster?.id;
    if (groups.some(isForeign)) {
      const what = cluster
        ? 'the stores belong to different clusters'
        : 'the first group is missing';
      refuse(what, LIST_ALL);
    }
    if (!cluster) {
      // Two processes that list the stores in different orders still choose the same home.
      const sorted = ids.toSorted();
      await replace(stores[ids.indexOf(sorted[HOME]!)]!, CLUSTER_KEY, undefined, {
        id: randomUUID(),
        format: FORMAT_VERSION,
        secret: randomBytes(32),
        spread: ids.length,
        groups: sorted,
      } satisfies ClusterRecord);
      continue;
    }
    if (cluster.format !== FORMAT_VERSION) {
      const what = `the cluster has format version ${cluster.format}`;
      refuse(
        `${what}, but this Pitlane reads only version ${FORMAT_VERSION}`,
        'Run the newer Pitlane that wrote it.',
      );
    }
    const missing = cluster.groups.findIndex((id) => !ids.includes(id));
    if (missing >= 0) refuse(`group ${missing} of the cluster is missing`, LIST_ALL);
    const added = ids.filter((id) => !cluster.groups.includes(id));
    if (added.length > 0) {
      const grown = { ...cluster, groups: [...cluster.groups, ...added] };
      await replace(stores[home]!, CLUSTER_KEY, stored, grown);
      continue;
    }
    for (const { store, stored: old, record } of groups)
      if (!record.cluster) await replace(store, GROUP_KEY, old, { ...record, cluster: cluster.id });
    return { cluster, places: cluster.groups.map((id) => ids.indexOf(id)) };
  }
}
