/** A cluster as the target of a restore, which joins it as a server so that others can tell it is there. */
import { setTimeout as sleep } from 'node:timers/promises';
import { raiseCeiling } from '../../catalog/cluster/clock/reign.ts';
import type { Members } from '../../catalog/cluster/members.ts';
import { joinCluster } from '../../catalog/cluster/node.ts';
import { Router, storedMap } from '../../catalog/cluster/router.ts';
import { sqlError } from '../../catalog/errors.ts';
import type { DataLayout } from '../../catalog/store/data-directory.ts';
import type { WriteBatch } from '../../catalog/store/key-value.ts';
import { logFault } from '../log.ts';
import type { DatabaseOptions } from '../options.ts';
import type { Owned } from '../parts.ts';
import { requireSharedObjects } from '../storage.ts';
import type { Target } from './loading.ts';

const LOOK_EVERY_MS = 200;

/** A lease that is renewed is a live server's. One that is not runs out. */
async function requireAlone(members: Members): Promise<void> {
  const firstSeen = new Map<string, number>();
  for (; ; await sleep(LOOK_EVERY_MS)) {
    await members.renew();
    const others = members.all.filter(
      ({ role, id }) => role === 'server' && id !== members.self.id,
    );
    if (others.length === 0) return;
    for (const { id, renewals } of others) {
      if (renewals === (firstSeen.get(id) ?? renewals)) firstSeen.set(id, renewals);
      else throw sqlError('objectInUse', 'a server or another restore is running on the cluster');
    }
  }
}

export async function openClusterTarget(
  options: DatabaseOptions,
  layout: DataLayout,
  owned: Owned,
): Promise<Target> {
  requireSharedObjects(options);
  const joining = { role: 'server', directory: layout.root, onFault: logFault } as const;
  const { cluster, groups, control, members } = owned(await joinCluster(options, joining));
  const { id } = members.self;
  // Once its lease has gone, another restore may have taken over.
  class FencedRouter extends Router {
    override async write(batch: WriteBatch): Promise<boolean> {
      if (await members.isStill(id)) return super.write(batch);
      throw sqlError('objectInUse', 'the restore has lost its lease on the cluster');
    }
  }
  return {
    name: 'the cluster',
    store: new FencedRouter(groups, storedMap(groups, cluster.spread)),
    home: control,
    database: cluster.id,
    requireAlone: () => requireAlone(members),
    startAfter: (timestamp) => raiseCeiling(control, timestamp),
  };
}
