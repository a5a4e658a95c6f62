/** The workers' half of every wrapper: fetches splits into a spool, and writes out rows to insert. */
import { EventEmitter, on } from 'node:events';
import { rm } from 'node:fs/promises';
import { SqlError } from '../../catalog/errors.ts';
import type { TaskContext, WorkerConnector } from '../../engine/worker-connector.ts';
import { withChildSignal } from '../../engine/exec/signals.ts';
import { nth } from '../../engine/plan/build.ts';
import { tableChanged } from './errors.ts';
import { type StagingRequest, stageRows } from './insert.ts';
import { Pool, type Reach } from './pool.ts';
import { spoolQuery } from './reading.ts';
import type { ForeignHandle } from './remote.ts';
import type { Connection, ForeignSplit, Source } from './source.ts';
import { Spool, type SpoolFile } from './spool.ts';

/** A task that gets nothing from its source for this long lets others have its place. */
const PATIENCE_MS = 250;

export function createForeignWorker(source: Source, reach: Reach): WorkerConnector {
  const pool = new Pool(source, reach);

  /** The stamps date from before the snapshot, so if they hold now, they have held throughout. */
  async function checkUnchanged(connection: Connection, { tables }: ForeignSplit): Promise<void> {
    for (const table of tables)
      if ((await source.stamp(connection, table)) !== table.stamp) throw tableChanged(table);
  }

  async function fetchSplit(split: ForeignSplit, spool: Spool, signal: AbortSignal) {
    try {
      return await pool.use(split.server, signal, async (connection) => {
        const rows = await source.fetch(connection, split, (bytes) => spool.write(bytes));
        await checkUnchanged(connection, split);
        spool.finish();
        return rows;
      });
    } catch (error) {
      // A name that the source does not know may have gone since the statement was planned.
      if (error instanceof SqlError && error.code.startsWith('42'))
        await pool.use(split.server, signal, (connection) => checkUnchanged(connection, split));
      throw error;
    }
  }

  async function fetchAll(
    splits: readonly ForeignSplit[],
    task: TaskContext,
    signal: AbortSignal,
    onFile: (file: SpoolFile) => void,
    mayStop = false,
  ): Promise<void> {
    const spool = new Spool(nth(splits, 0).outputs, task, onFile, mayStop);
    let [received, rows] = [0, 0];
    const watch = setInterval(() => {
      if (spool.received === received) task.standAside();
      received = spool.received;
    }, PATIENCE_MS);
    try {
      for (const split of splits) rows += await fetchSplit(split, spool, signal);
    } finally {
      task.countFetched(Math.max(rows, spool.lines));
      clearInterval(watch);
      spool.close();
    }
  }

  /** Fetching runs ahead, at the source's own pace. */
  async function* filesOf(splits: readonly ForeignSplit[], task: TaskContext, mayStop: boolean) {
    const events = new EventEmitter();
    const arrivals = on(events, 'file') as AsyncIterable<[SpoolFile?]>;
    let stop = () => {};
    const fetching = withChildSignal(task.signal, (controller) => {
      stop = () => controller.abort();
      return fetchAll(
        splits,
        task,
        controller.signal,
        (file) => events.emit('file', file),
        mayStop,
      );
    });
    const ended = fetching.catch(() => undefined).then(() => events.emit('file'));
    try {
      for await (const [file] of arrivals) {
        if (!file) return await fetching;
        yield file;
      }
    } finally {
      stop();
      await ended;
    }
  }

  const worker: WorkerConnector<ForeignHandle, ForeignSplit> = {
    fetchesAll: true,
    async read(_, splits, task) {
      const files: SpoolFile[] = [];
      await fetchAll(splits, task, task.signal, (file) => files.push(file));
      return spoolQuery(files, nth(splits, 0), source);
    },
    /** A source need not send its rows in the same order twice, so there are no positions. */
    async *readLegs({ first }, splits, task) {
      for await (const file of filesOf(splits, task, first !== undefined)) {
        yield { query: spoolQuery([file], nth(splits, 0), source), position: undefined };
        await rm(file.path);
      }
    },
    write: (request, rows, task) => stageRows(source, request as StagingRequest, rows.query, task),
    close: () => pool.close(),
  };
  return worker;
}
