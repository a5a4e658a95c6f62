/** The workers' half of the segment layer: reads, writes, checks and caches segments. */
import { SqlError } from '../../catalog/errors.ts';
import type { TableDefinition } from '../../catalog/schema/objects.ts';
import type { DataLayout } from '../../catalog/store/data-directory.ts';
import { FLOAT8, TEXT } from '../../catalog/types.ts';
import type { TaskContext, WorkerConnector } from '../../engine/worker-connector.ts';
import { nth } from '../../engine/plan/build.ts';
import { fieldList } from '../../engine/sql/print/kernel-values.ts';
import { excerptOf } from '../files/parquet/excerpt.ts';
import type { Forecast } from './advice/encoding.ts';
import { runTrial, type Trial } from './advice/sampling.ts';
import { CachedCopies } from './copies.ts';
import { checkOrder, describe } from './description.ts';
import { chooseEncodings } from './encodings/choice.ts';
import { loadModels } from './encodings/model-file.ts';
import { workbenchOf } from './encodings/workbench.ts';
import { buildFilters, retrainFilter } from './filters/building.ts';
import { HeldTables, loadHeld } from './held-tables.ts';
import { learn, type Lesson } from './layouts/learning.ts';
import { Reader, type SegmentSources } from './reader.ts';
import {
  type CallRequest,
  filedSegments,
  piecesOf,
  type SegmentSplit,
  type WriteRequest,
} from './reading.ts';
import { type IntakeRequest, takeIn } from './registered/intake.ts';
import type { Stores } from './replicas/stores.ts';
import { rowsOf, type Segment, SEGMENTS } from './segment.ts';
import { writeRows } from './writer.ts';

type RequestOf<Kind extends CallRequest['kind']> = Extract<CallRequest, { kind: Kind }>;

export function createSegmentsWorker(
  stores: Stores,
  layout: Pick<DataLayout, 'root' | 'cache'>,
  onScanned?: (segments: readonly Segment[]) => void,
): WorkerConnector<TableDefinition, SegmentSplit> {
  const [objects, files] = [stores.objectsOf(), stores.filesOf()];
  const copies = new CachedCopies(layout.cache);
  const heldTables = new HeldTables();
  /** Merges and checks read the files themselves. */
  const originals = (task: TaskContext) =>
    new Reader({
      pathOf: (segment) => stores.filesOf(segment.replica).pathOf(segment, task),
      copyOf: () => Promise.resolve(undefined),
      heldRows: (segments, columns) => loadHeld(segments, columns, task),
      excerptOf: (request) => excerptOf(request, task),
    });

  /** A segment that is gone or damaged gets no copy. A query that needs it will say why. */
  async function cache({ segment }: RequestOf<'cache'>, task: TaskContext) {
    const source = await stores
      .filesOf(segment.replica)
      .pathOf(segment, task)
      .catch((error: unknown) => {
        if (error instanceof SqlError) return undefined;
        throw error;
      });
    if (source) await copies.build(segment, source, task);
    return source !== undefined;
  }

  async function reread({ segment, arrangement }: RequestOf<'describe'>, task: TaskContext) {
    const file = await stores.filesOf(segment.replica).recheck(segment, task);
    await checkOrder({ file, name: segment.name }, arrangement, task);
    const columns = arrangement.columns.filter(({ id }) => segment.columns.includes(id));
    return describe({ ...segment, file }, { ...arrangement, columns }, task);
  }

  async function count({ reading, columns }: RequestOf<'count'>, task: TaskContext) {
    const counted = ['*', ...columns.map((_, place) => `input.f${place}`)];
    const list = fieldList(counted.map((sql) => `CAST(count(${sql}) AS DOUBLE)`));
    const sql = `SELECT ${list} FROM (${await originals(task).select(columns, reading)}) AS input`;
    let rows = 0;
    for await (const batch of task.read(sql, [FLOAT8])) rows += Number(nth(batch.columns, 0)[0]);
    return rows;
  }

  async function forecast({ segment, objective }: Forecast, task: TaskContext) {
    const file = await stores.filesOf(segment.replica).pathOf(segment, task);
    return chooseEncodings(file, objective, await loadModels(layout.root), workbenchOf(task));
  }

  /** As text, since it has up to 128 bits. */
  async function checksum({ reading, columns }: RequestOf<'checksum'>, task: TaskContext) {
    const hash = `hash(${['0', ...columns.map((_, place) => `input.f${place}`)].join(', ')})`;
    const rows = await originals(task).select(columns, reading);
    const sql = `SELECT CAST(coalesce(sum(${hash}), 0) AS VARCHAR) AS f0 FROM (${rows}) AS input`;
    const sums = [];
    for await (const batch of task.read(sql, [TEXT])) sums.push(...nth(batch.columns, 0));
    return sums[0];
  }

  return {
    async read({ table, fields, wanted }, splits, task) {
      const readings = splits.flat();
      task.countScanned(readings.flatMap(piecesOf).reduce((sum, piece) => sum + rowsOf(piece), 0));
      onScanned?.(filedSegments(readings.flatMap(piecesOf)));
      const columns = fields.map((field) => {
        const [column, part] = [nth(table.handle.columns, field), wanted?.[field]];
        // The least or greatest of some records takes all of their fields to find.
        return part && (column.fold ?? 'replace') === 'replace'
          ? { ...column, wanted: part }
          : column;
      });
      const cached: SegmentSources = {
        pathOf: (segment) => stores.filesOf(segment.replica).pathOf(segment, task),
        copyOf: (segment) => copies.tableOf(segment, task),
        heldRows: (segments, read) => heldTables.rowsOf(table.handle, segments, read, task),
        excerptOf: (request) => excerptOf(request, task),
      };
      const reader = table.connector === SEGMENTS ? originals(task) : new Reader(cached);
      const queries = [];
      for (const reading of readings) queries.push(await reader.select(columns, reading));
      return queries.join(' UNION ALL ');
    },

    async write(untyped, { query }, task) {
      const request = untyped as WriteRequest;
      const destination = { files: stores.filesOf(request.replica), directory: layout.root };
      const reply = await writeRows(request, query, destination, task);
      for (const { segment } of request.replica === undefined ? reply.segments : [])
        await buildFilters(segment, request.filtered ?? [], originals(task), objects, task);
      return reply;
    },

    call(untyped, task) {
      const request = untyped as CallRequest | IntakeRequest | Lesson | Trial | Forecast;
      if (request.kind === 'learn') return learn(request, originals(task), task);
      if (request.kind === 'trial') return runTrial(request, originals(task), task);
      if (request.kind === 'forecast') return forecast(request, task);
      if (request.kind === 'register') return takeIn(request, files, task);
      if (request.kind === 'cache') return cache(request, task);
      if (request.kind === 'checksum') return checksum(request, task);
      if (request.kind === 'retrain') return retrainFilter(request, originals(task), objects, task);
      if (request.kind === 'filter')
        return buildFilters(request.segment, request.indexes, originals(task), objects, task);
      return request.kind === 'describe' ? reread(request, task) : count(request, task);
    },

    async tidy(task) {
      await copies.detachUnwanted(task);
      await heldTables.dropUnwanted(task);
    },
  };
}
