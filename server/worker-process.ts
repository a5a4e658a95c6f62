/** `pitlane worker`: joins a cluster, and runs its servers' tasks until it is told to stop. */
import { once } from 'node:events';
import { hostname } from 'node:os';
import { setTimeout as sleep } from 'node:timers/promises';
import { BroadcastChannel } from 'node:worker_threads';
import { joinCluster } from '../catalog/cluster/node.ts';
import { sqlError } from '../catalog/errors.ts';
import { checkBinding } from '../catalog/store/binding.ts';
import { openDataDirectory } from '../catalog/store/data-directory.ts';
import type { ObjectStore } from '../catalog/store/objects.ts';
import { openObjects, resolveObjects } from '../catalog/store/open-objects.ts';
import type { SegmentCache } from '../connectors/segments/cache.ts';
import type { Segment } from '../connectors/segments/segment.ts';
import { TaskService } from '../engine/exec/remote/service.ts';
import { spooledExchanges } from '../engine/exec/spool.ts';
import { log, logFault } from './log.ts';
import { type DatabaseOptions, VERSION } from './options.ts';
import { Parts } from './parts.ts';
import { createPool, openSegmentCache } from './pool.ts';
import { resolveReplicas } from './replicas.ts';
import { storeSpecOf } from './store-reader.ts';

const SCAN_CHANNEL = 'scanned segments';
const SWEEP_MS = 60_000;

export interface WorkerOptions extends DatabaseOptions {
  /** Milliseconds. */
  readonly drainTimeout: number;
}

/** A server knows what it has planned to scan, and what it has collected. A worker must find out. */
function tendCache(cache: SegmentCache, stores: readonly ObjectStore[]) {
  const scans = new BroadcastChannel(SCAN_CHANNEL);
  scans.onmessage = (event) => cache.noteScanned((event as { data: Segment[] }).data);
  const stop = new AbortController();
  const sweeping = (async () => {
    while (await sleep(SWEEP_MS, true, { signal: stop.signal }).catch(() => false)) {
      await Promise.all(stores.map((store) => store.list()))
        .then((names) => cache.retain(names.flat()))
        .catch((error: unknown) => logFault('clearing the cache failed', error));
    }
  })();
  return {
    close() {
      scans.close();
      stop.abort();
      return sweeping;
    },
  };
}

function nextSignal(): Promise<unknown> {
  return Promise.race([once(process, 'SIGINT'), once(process, 'SIGTERM')]);
}

export async function work(options: WorkerOptions): Promise<void> {
  if (options.store.length === 0 || options.objects === undefined) {
    throw sqlError('invalidParameterValue', 'a worker needs --store and --objects', {
      hint: 'Give it those of the cluster’s servers.',
    });
  }
  const stopped = nextSignal();
  const { owned, close } = new Parts();
  try {
    const { layout } = owned(await openDataDirectory(options.data));
    const objects = await resolveObjects(options, layout);
    const replicas = await resolveReplicas(options, objects, layout);
    const node = owned(
      await joinCluster(options, { role: 'worker', directory: layout.root, onFault: logFault }),
    );
    const objectStore = openObjects(objects);
    await checkBinding({
      objects: objectStore,
      location: objects.location,
      layout,
      store: node.control,
    });
    const reach = {
      bounds: { allowedDirectories: [], privateDirectories: [] },
      permitChannel: 'none',
    };
    const pool = owned(
      createPool(options, {
        layout,
        store: storeSpecOf(node),
        objects,
        replicas,
        reach,
        scanChannel: SCAN_CHANNEL,
      }),
    );
    await pool.start();
    const cache = owned(await openSegmentCache(options, layout, pool));
    owned(tendCache(cache, [objectStore, ...replicas.map(openObjects)]));
    const service = owned(
      new TaskService({
        node,
        pool,
        exchanges: spooledExchanges(layout.temp),
        name: `${hostname()}:${layout.root}`,
        version: VERSION,
        onFault: (error) => logFault('serving tasks failed', error),
      }),
    );
    log(`working at ${pool.network?.address}`);
    await stopped;
    log('draining');
    await Promise.race([service.drain(AbortSignal.timeout(options.drainTimeout)), nextSignal()]);
  } finally {
    await close();
  }
}
