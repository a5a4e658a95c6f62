/** Opens a data directory, and wires the stores, workers and connectors into an engine. */
import { realpath } from 'node:fs/promises';
import { setTimeout as sleep } from 'node:timers/promises';
import { abandonable } from '../catalog/signals.ts';
import { sqlError } from '../catalog/errors.ts';
import { Catalogs } from '../catalog/schema/catalog.ts';
import { openDataDirectory } from '../catalog/store/data-directory.ts';
import { resolveObjects } from '../catalog/store/open-objects.ts';
import { COLLECTION, withDuty } from '../catalog/txn/authority.ts';
import type { RangeView } from '../catalog/txn/transaction.ts';
import type { Transactions } from '../catalog/txn/transactions.ts';
import { createFiles } from '../connectors/files/connector.ts';
import { PermitOffice } from '../connectors/foreign/permits.ts';
import type { Reach } from '../connectors/foreign/pool.ts';
import { createWrapper } from '../connectors/foreign/wrapper.ts';
import { remoteWrapper } from '../connectors/remote/wrapper.ts';
import { createMesa } from '../connectors/mesa/connector.ts';
import { createNapa } from '../connectors/napa/connector.ts';
import { createProcella } from '../connectors/procella/connector.ts';
import { withServing } from '../connectors/procella/serving/kind.ts';
import { Residents } from '../connectors/segments/resident/residents.ts';
import { SegmentLayer } from '../connectors/segments/layer.ts';
import { segmentsConnector } from '../connectors/segments/merge-plans.ts';
import { Stores } from '../connectors/segments/replicas/stores.ts';
import { withResidentScans } from '../connectors/segments/resident/scans.ts';
import { withColumnarCopies } from '../connectors/spanner/columnar/kind.ts';
import type { CopySplit } from '../connectors/spanner/columnar/protocol.ts';
import { createSpanner } from '../connectors/spanner/connector.ts';
import { jobResult, stagedConnector } from '../connectors/staged/connector.ts';
import { type Background, createSystem } from '../connectors/system/connector.ts';
import { JOB_RESULT } from '../engine/batch/staged.ts';
import type { Connector } from '../engine/connector.ts';
import type { TableKind } from '../engine/table-kind.ts';
import type { Connectors } from '../engine/connectors.ts';
import type { Engine } from '../engine/coordinator.ts';
import { spooledExchanges } from '../engine/exec/spool.ts';
import { collectReceipts } from '../engine/ingest/receipts.ts';
import { PartialCache } from '../engine/partials/cache.ts';
import { Workload } from '../engine/tuning/workload.ts';
import { Caretaker } from '../engine/upkeep/caretaker.ts';
import type { Wrapper } from '../engine/wrapper.ts';
import type { Contents } from './backup/snapshot.ts';
import { batchOptions } from './batch.ts';
import { log, logFault } from './log.ts';
import { openOwnObjects } from './objects.ts';
import { type DatabaseOptions, VERSION } from './options.ts';
import { Parts } from './parts.ts';
import { createPool, openSegmentCache } from './pool.ts';
import { openOwnReplicas, resolveReplicas } from './replicas.ts';
import { SOURCES } from './sources.ts';
import { openStorage, type Storage } from './storage.ts';

const MIN_COLLECTION_PAUSE_MS = 1000;

/** Collection rests this many times as long as it last took. */
const COLLECTION_PAUSE_FACTOR = 20;
const MAX_COLLECTION_PAUSE_MS = 60_000;

/** The default memory for serving, as a share of that for queries, beside which it is counted. */
const SERVING_SHARE = 1 / 8;

export interface Database {
  readonly engine: Engine;
  readonly contents: Contents;
  /** Requests must have ended. */
  close(): Promise<void>;
}

/** No scan starts before workers can see its snapshot, in the ranges that they are to read. */
function sharing(storage: Storage, kind: TableKind<RangeView | CopySplit>): TableKind {
  const plan: typeof kind.planScan = async (scan, width, context) => {
    const planned = await kind.planScan(scan, width, context);
    const views = planned.splits.map((split) => ('view' in split ? split.view : split));
    await storage.share(views.flatMap(({ ranges }) => ranges));
    return planned;
  };
  if (!storage.node) return { ...kind, planScan: plan };
  return {
    ...kind,
    describeScan: (scan, context) => abandonable(kind.describeScan!(scan, context), context.signal),
    planScan: (scan, width, context) => abandonable(plan(scan, width, context), context.signal),
  };
}

function createConnectors(
  storage: Storage,
  { segments, residents }: { segments: SegmentLayer; residents: Residents },
  { bounds }: Reach,
  sources: readonly Wrapper[],
  options: DatabaseOptions,
  { wake, ...background }: Background & Pick<Caretaker, 'wake'>,
): Connectors {
  const files = createFiles(bounds);
  const { reader: store, node } = storage;
  const spanner = withColumnarCopies(createSpanner(store, node), {
    store,
    share: storage.share,
    layer: segments,
    minRows: options.columnarRows,
    retentionMs: options.retention,
    wake,
  });
  const kinds: TableKind[] = [
    sharing(storage, spanner),
    withResidentScans(createMesa(segments), residents),
    withResidentScans(createNapa(segments), residents),
    withServing(createProcella(segments), segments, residents),
  ];
  const wrappers = new Map(sources.map((wrapper) => [wrapper.name, wrapper]));
  const system = createSystem(kinds, background, wrappers);
  const byName = <T extends Connector>(list: T[]) => new Map(list.map((each) => [each.name, each]));
  return {
    all: byName<Connector>([
      ...kinds,
      ...sources,
      segmentsConnector,
      stagedConnector,
      files.connector,
      system.connector,
    ]),
    tableKinds: byName(kinds),
    viewKinds: { folded: 'mesa', multiset: 'napa', plain: 'procella' },
    tableFunctions: new Map([...files.tableFunctions, [JOB_RESULT, jobResult]]),
    wrappers,
    files: files.access,
    systemSchemas: system.schemas,
  };
}

/** Collects old versions, and then the segments that only they named, until the signal fires. */
async function collectGarbage(
  transactions: Transactions,
  catalogs: Catalogs,
  segments: SegmentLayer,
  signal: AbortSignal,
) {
  const committedIndexes = async () => {
    const { result } = await transactions.run(async (txn) => (await catalogs.of(txn)).current);
    return result.all('table').flatMap(({ indexes }) => indexes.map(({ id }) => id));
  };
  let pause = MIN_COLLECTION_PAUSE_MS;
  while (await sleep(pause, true, { signal }).catch(() => false)) {
    let start = performance.now();
    try {
      await withDuty(transactions.duties, COLLECTION, signal, async () => {
        start = performance.now();
        await collectReceipts(transactions);
        await transactions.collect();
        await segments.collect(committedIndexes);
      });
    } catch (error) {
      if (!signal.aborted) logFault('collecting garbage failed', error);
    }
    const rest = Math.min(
      (performance.now() - start) * COLLECTION_PAUSE_FACTOR,
      MAX_COLLECTION_PAUSE_MS,
    );
    pause = Math.max(MIN_COLLECTION_PAUSE_MS, rest);
  }
}

function resolveAllowed(directory: string): Promise<string> {
  return realpath(directory).catch(() => {
    throw sqlError('undefinedFile', `the allowed directory "${directory}" does not exist`);
  });
}

export async function openDatabase(options: DatabaseOptions): Promise<Database> {
  const { owned, close } = new Parts();
  try {
    const allowed = await Promise.all(options.allowDir.map(resolveAllowed));
    const { layout } = owned(await openDataDirectory(options.data));
    const objects = await resolveObjects(options, layout);
    const replicas = await resolveReplicas(options, objects, layout);
    const storage = await openStorage(options, layout, owned);
    const { transactions } = storage;
    const objectStore = await openOwnObjects(objects, transactions, {
      layout,
      store: storage.home,
      database: storage.node?.cluster.id,
    });
    const catalogs = await Catalogs.open(transactions);
    const reach: Reach = {
      bounds: {
        allowedDirectories: allowed,
        privateDirectories: [layout.root, ...[objects, ...replicas].map((each) => each.directory)],
      },
      permitChannel: owned(new PermitOffice()).channelName,
    };
    const wrappers = [
      ...SOURCES.map((source) => owned(createWrapper(source, reach, layout.temp))),
      remoteWrapper,
    ];
    const surroundings = { layout, store: storage.spec, objects, replicas, reach };
    const workers = owned(createPool(options, surroundings));
    const cache = owned(await openSegmentCache(options, layout, workers));
    const further = await openOwnReplicas(replicas, storage, layout);
    const stores = new Stores(objectStore, further, layout.temp);
    const segments = new SegmentLayer(transactions, stores, cache, (id) => upkeep.wake(id));
    await workers.start();
    const stop = new AbortController();
    const collecting = collectGarbage(transactions, catalogs, segments, stop.signal);
    owned({
      close() {
        stop.abort();
        return collecting;
      },
    });
    const residents = owned(
      new Residents({
        maxBytes: options.servingMemory ?? options.memory * SERVING_SHARE,
        layer: segments,
        workers,
        onFault: (error) => logFault('loading a segment into memory failed', error),
      }),
    );
    const workload = owned(
      await Workload.open(transactions, (error) =>
        logFault('saving the workload log failed', error),
      ),
    );
    const connectors = createConnectors(
      storage,
      { segments, residents },
      reach,
      wrappers,
      options,
      {
        failureOf: (id) => upkeep.failureOf(id),
        progressOf: (id) => upkeep.jobs.progressOf(id),
        wake: (id) => upkeep.wake(id),
        workload,
        intervalClock: storage.clock,
        placement: transactions.placement,
        processes: () => workers.processes(),
      },
    );
    await transactions.run(async (txn) => (await catalogs.of(txn)).forgetUnusedCounters());
    let exchanges = spooledExchanges(layout.temp);
    if (storage.node) {
      const { Fleet } = await import('../engine/exec/remote/fleet.ts');
      const fleet = new Fleet({
        node: storage.node,
        pool: workers,
        exchanges,
        version: VERSION,
        log,
      });
      ({ exchanges } = owned(fleet));
    }
    const parts = { transactions, catalogs, connectors, workers, exchanges, workload };
    const upkeep: Caretaker = owned(
      new Caretaker(
        { ...parts, partials: new PartialCache(), temporaryDirectory: layout.temp },
        await batchOptions(objectStore, options.maxJobs, storage.node),
        logFault,
      ),
    );
    await upkeep.start();
    if (options.optimizeWhenIdle)
      upkeep.optimizeWhenIdle({ idleMs: options.optimizeWhenIdle, budget: options.optimizeBudget });
    return { engine: upkeep.engine, contents: { storage, objects: objectStore }, close };
  } catch (error) {
    await close();
    throw error;
  }
}
