/** The workers' half of columnar copies: scans them, writes their deltas, and compares them. */
import { SqlError } from '../../../catalog/errors.ts';
import type { TableDefinition } from '../../../catalog/schema/objects.ts';
import type { Entry } from '../../../catalog/store/key-value.ts';
import { FLOAT8 } from '../../../catalog/types.ts';
import type { ScanRequest } from '../../../engine/connector.ts';
import type {
  KernelQuery,
  TaskContext,
  WorkerConnector,
} from '../../../engine/worker-connector.ts';
import { filter, nth } from '../../../engine/plan/build.ts';
import type { ScanNode } from '../../../engine/plan/nodes.ts';
import { referencesOf } from '../../../engine/plan/traverse.ts';
import { KernelDialect } from '../../../engine/sql/print/kernel-dialect.ts';
import { fieldList, toParquet } from '../../../engine/sql/print/kernel-values.ts';
import { printQuery } from '../../../engine/sql/print/query.ts';
import type { Contents } from '../../segments/deltas.ts';
import type { WriteReply, WriteRequest } from '../../segments/reading.ts';
import { rowOrder } from '../keys.ts';
import { readChange, readOrder } from '../reads.ts';
import { arrangementOf, asStored, hasSignedZero, isCopied } from './layout.ts';
import type { CopyRequest, CopySplit } from './protocol.ts';
import { CopyReader, decoded, type Sources } from './reader.ts';

type RequestOf<Kind extends CopyRequest['kind']> = Extract<CopyRequest, { kind: Kind }>;

function isCopySplit(split: unknown): split is CopySplit {
  return 'deltas' in (split as object);
}

/** Nothing, if a filter needs a function that the kernel lacks. */
function filtered(query: KernelQuery, { table, fields, filters }: ScanRequest) {
  if (filters.length === 0) return query;
  const columns = fields.map((field) => ({ ...nth(table.fields, field), id: field, field }));
  const scan: ScanNode = { kind: 'scan', id: 0, table, columns, filters: [] };
  const hostCalls: unknown[] = [];
  const dialect = new KernelDialect({
    source: (node) => (node === scan ? { query } : undefined),
    callHost: (call) => String(hostCalls.push(call)),
  });
  const sql = printQuery(filter(scan, [...filters]), dialect);
  return hostCalls.length === 0 ? sql : undefined;
}

async function readCopy(
  { table, fields: wanted, wanted: parts }: ScanRequest<TableDefinition>,
  split: CopySplit,
  sources: Sources,
  task: TaskContext,
): Promise<KernelQuery> {
  const filters = split.exact;
  const fields = [...new Set([...wanted, ...filters.flatMap((each) => [...referencesOf(each)])])];
  const columnsAt = (places: readonly number[]) =>
    places.map((place) => {
      const column = nth(table.handle.columns, place);
      return table.handle.rowKey.includes(column.id)
        ? column
        : { ...column, wanted: parts?.[place] };
    });
  const reader = new CopyReader(table.handle, split, sources, task);
  const copied = await reader.fromCopy(columnsAt(fields)).catch((error: unknown) => {
    if (!(error instanceof SqlError && error.is('dataCorrupted'))) throw error;
  });
  const rows = copied && filtered(copied, { table, fields, filters });
  if (!rows) return reader.fromRows(columnsAt(wanted));
  const list = fieldList(wanted.map((field) => `own.f${fields.indexOf(field)}`));
  return `SELECT ${list} FROM (${rows}) AS own`;
}

async function writeDelta(
  { table, stem, view, change }: RequestOf<'write'>,
  { store, segments }: Sources,
  task: TaskContext,
): Promise<Contents> {
  const arrangement = arrangementOf(table);
  const { columns: fields } = arrangement;
  const copied = table.columns.filter(isCopied);
  const order = rowOrder(table);
  const write = async (side: number, pages: AsyncIterable<Entry[]>) => {
    async function* batches() {
      for await (const batch of decoded(copied, pages)) yield asStored(copied, batch);
    }
    const query = await task.load(
      fields.map(({ type }) => type),
      batches(),
    );
    const request: WriteRequest = { ...arrangement, stem: `${stem}-${side}`, rows: 'new' };
    return ((await segments.write?.(request, { query, fields }, task)) as WriteReply).segments;
  };
  if (!change) return { segments: await write(0, readOrder(store, order, view)), retractions: [] };
  const { since, removes } = change;
  const pagesOf = (rows: 'added' | 'removed') => readChange(store, order, view, { rows, since });
  return {
    segments: await write(0, pagesOf('added')),
    retractions: removes ? await write(1, pagesOf('removed')) : [],
  };
}

async function compare(
  { table, split }: RequestOf<'compare'>,
  sources: Sources,
  task: TaskContext,
) {
  const columns = table.columns.filter(isCopied);
  const reader = new CopyReader(table, split, sources, task);
  const identity = columns.flatMap(({ type }, place) => {
    const sql = `own.f${place}`;
    return hasSignedZero(type) ? [sql, `${sql} = 0 AND signbit(${sql})`] : toParquet(type, sql);
  });
  const sides = [await reader.fromCopy(columns), await reader.fromRows(columns)].map(
    (rows, side) => `SELECT ${fieldList(identity)}, ${side ? 1 : -1} AS side FROM (${rows}) AS own`,
  );
  const groups = identity.map((_, place) => `f${place}`).join(', ');
  const surplus = `SELECT sum(side) AS n FROM (${sides.join(' UNION ALL ')}) GROUP BY ${groups}`;
  const sql = `SELECT CAST(coalesce(sum(abs(n)), 0) AS DOUBLE) AS f0 FROM (${surplus})`;
  let rows = 0;
  for await (const batch of task.read(sql, [FLOAT8])) rows += Number(nth(batch.columns, 0)[0]);
  return rows;
}

/** Takes the splits and calls that concern copies, and leaves the rest to the rows' own half. */
export function withCopyReading<Split>(
  rows: WorkerConnector<TableDefinition, Split>,
  sources: Sources,
): WorkerConnector<TableDefinition, Split | CopySplit> {
  return {
    ...rows,
    read(scan, splits, task) {
      const [first] = splits;
      if (isCopySplit(first)) return readCopy(scan, first, sources, task);
      return rows.read(scan, splits as Split[], task);
    },
    readLegs: (scan, splits, task, after) =>
      isCopySplit(splits[0]) ? undefined : rows.readLegs?.(scan, splits as Split[], task, after),
  };
}

export function createCopyWorker(sources: Sources): WorkerConnector {
  return {
    read: () => Promise.reject(new Error('a copy is read through its table')),
    call(untyped, task) {
      const request = untyped as CopyRequest;
      return request.kind === 'write'
        ? writeDelta(request, sources, task)
        : compare(request, sources, task);
    },
  };
}
