/** Where a worker thread starts: plugs the connectors' worker halves into the engine. */
import { BroadcastChannel, parentPort, workerData } from 'node:worker_threads';
import type { DataLayout } from '../catalog/store/data-directory.ts';
import { type ObjectsSpec, openObjects } from '../catalog/store/open-objects.ts';
import { createFilesWorker } from '../connectors/files/worker.ts';
import type { Reach } from '../connectors/foreign/pool.ts';
import { createForeignWorker } from '../connectors/foreign/worker.ts';
import { REMOTE } from '../connectors/remote/options.ts';
import { remoteWorker } from '../connectors/remote/worker.ts';
import { Stores } from '../connectors/segments/replicas/stores.ts';
import { createServingWorker, SERVING } from '../connectors/segments/resident/worker.ts';
import { SEGMENTS } from '../connectors/segments/segment.ts';
import { createSegmentsWorker } from '../connectors/segments/worker.ts';
import { COLUMNAR } from '../connectors/spanner/columnar/protocol.ts';
import { createCopyWorker, withCopyReading } from '../connectors/spanner/columnar/worker.ts';
import { createSpannerWorker } from '../connectors/spanner/worker.ts';
import { createStagedWorker, withStaging } from '../connectors/staged/worker.ts';
import { SYSTEM, systemWorker } from '../connectors/system/worker.ts';
import { STAGED } from '../engine/batch/staged.ts';
import type { WorkerConnector } from '../engine/worker-connector.ts';
import type { KernelOptions } from '../engine/exec/protocol.ts';
import { spooledExchanges } from '../engine/exec/spool.ts';
import { serveTasks } from '../engine/exec/worker.ts';
import type { ReplicaSpec } from './replicas.ts';
import { SOURCES } from './sources.ts';
import { openStoreReader, type StoreSpec } from './store-reader.ts';

export interface WorkerData {
  readonly layout: DataLayout;
  readonly store: StoreSpec;
  readonly objects: ObjectsSpec;
  readonly replicas?: readonly ReplicaSpec[];
  readonly kernel: KernelOptions;
  readonly reach: Reach;
  /** Where to tell of the segments that it scans. */
  readonly scanChannel?: string;
}

if (!parentPort) throw new Error('this module runs only as a worker thread');
const {
  layout,
  store: spec,
  objects,
  replicas = [],
  kernel,
  reach,
  scanChannel,
} = workerData as WorkerData;
const further = new Map(replicas.map((each) => [each.name, openObjects(each)]));
const objectStore = openObjects(objects);
const stores = new Stores(objectStore, further, layout.temp);
const scans = scanChannel === undefined ? undefined : new BroadcastChannel(scanChannel);
const segments = createSegmentsWorker(stores, layout, scans?.postMessage.bind(scans));
const exchanges = withStaging(spooledExchanges(layout.temp), objectStore, layout.temp);
const store = await openStoreReader(spec);

serveTasks(
  parentPort,
  kernel,
  new Map<string, WorkerConnector>([
    ['spanner', withCopyReading(createSpannerWorker(store), { store, segments })],
    [COLUMNAR, createCopyWorker({ store, segments })],
    ['mesa', segments],
    ['napa', segments],
    ['procella', segments],
    [SERVING, createServingWorker(segments)],
    [SEGMENTS, segments],
    [STAGED, createStagedWorker(exchanges)],
    ['files', createFilesWorker()],
    [SYSTEM, systemWorker],
    [REMOTE, remoteWorker],
    ...SOURCES.map((source) => [source.name, createForeignWorker(source, reach)] as const),
  ]),
  exchanges,
);
