/** One task's use of the kernel, and everything it must let go of at its end. */
import { randomUUID } from 'node:crypto';
import { rm } from 'node:fs/promises';
import { join } from 'node:path';
import { DuckDBDataChunk, DuckDBResult, ResultReturnType } from '@duckdb/node-api';
import duckdb from '@duckdb/node-bindings';
import { sqlError, unsupported } from '../../catalog/errors.ts';
import { BOOL, type SqlType } from '../../catalog/types.ts';
import { type Batch, rowsOfBatch } from '../../catalog/values/value.ts';
import type { KernelQuery, TaskContext } from '../worker-connector.ts';
import { nth, project } from '../plan/build.ts';
import type { Expr, Plan } from '../plan/nodes.ts';
import type { BodyContext, TaskSettings } from '../sql/functions/bodies.ts';
import { hasServed } from '../sql/functions/served.ts';
import { KernelDialect } from '../sql/print/kernel-dialect.ts';
import { printQuery } from '../sql/print/query.ts';
import { constantQuery, kernelType, quoteString } from '../sql/print/kernel-values.ts';
import { noCounts } from './counters.ts';
import type { Kernel, Lease } from './kernel.ts';
import { type ChunkSource, offer } from './offers.ts';
import { Bodies } from './user-code/bodies.ts';
import { readChunk, readIntegerChunk } from './vectors/read.ts';
import { type ColumnShape, readColumn } from './vectors/read-column.ts';
import { appendBatch, writeVector } from './vectors/write.ts';

/** Up to this many values reach the kernel faster as SQL than through a table. */
const MAX_PRINTED_VALUES = 32;

type Cleanup = Parameters<TaskContext['onEnd']>[0];

export class RunningTask implements TaskContext {
  readonly counters = noCounts();
  readonly bodies: Bodies;
  standAside = () => {};
  hold: BodyContext['hold'] = (wait) => wait(() => {});
  readonly #cleanups: Cleanup[] = [];
  #loadedTables = 0;
  #droppedTables = 0;

  private constructor(
    readonly kernel: Kernel,
    private readonly lease: Lease,
    readonly settings: TaskSettings,
    readonly signal: AbortSignal,
  ) {
    this.bodies = new Bodies(this, kernel.hostFunctions);
  }

  static async run<T>(
    kernel: Kernel,
    settings: TaskSettings,
    signal: AbortSignal,
    work: (task: RunningTask) => Promise<T>,
  ): Promise<T> {
    const lease = await kernel.borrow();
    const task = new RunningTask(kernel, lease, settings, signal);
    let failure: Error | undefined;
    try {
      if (lease.timezone !== settings.timezone) {
        await task.run(`SET SESSION TimeZone = ${quoteString(settings.timezone)}`);
        lease.timezone = settings.timezone;
      }
      return await work(task);
    } catch (error) {
      failure = error as Error;
      throw error;
    } finally {
      kernel.giveBack(lease, !failure && task.#loadedTables === 0);
      await Promise.allSettled(task.#cleanups.map(async (cleanup) => cleanup(failure)));
    }
  }

  checkCanceled(): void {
    this.kernel.owner.hearMessages?.();
    this.signal.throwIfAborted();
  }

  #call<T>(work: () => Promise<T>): Promise<T> {
    return this.kernel.call(this.lease, this.signal, work);
  }

  async run(sql: string): Promise<number> {
    const result = await this.#call(() => this.lease.connection.run(sql));
    return result.rowsChanged;
  }

  runShared(sql: string): Promise<void> {
    return this.kernel.runShared(sql);
  }

  async *read(sql: string, types: readonly SqlType[], isSmall = false): AsyncGenerator<Batch> {
    for await (const chunk of this.chunks(sql, isSmall)) yield readChunk(chunk, types);
  }

  async *readIntegers(sql: string): AsyncGenerator<Int32Array[]> {
    for await (const chunk of this.chunks(sql)) yield readIntegerChunk(chunk);
  }

  readColumn(sql: string, shape: ColumnShape) {
    return readColumn(() => this.chunks(sql), shape);
  }

  async *chunks(sql: string, isSmall = false): AsyncGenerator<DuckDBDataChunk> {
    // The wrapper's own calls first split the text into statements, which costs a thread switch.
    const { connection: handle } = this.lease.connection as unknown as {
      connection: duckdb.Connection;
    };
    if (isSmall) {
      const whole = await this.#call(() => duckdb.query(handle, sql));
      for (let index = 0; index < duckdb.result_chunk_count(whole); index++) {
        yield new DuckDBDataChunk(duckdb.result_get_chunk(whole, index));
      }
      return;
    }
    const result = await this.#call(async () => {
      const prepared = await duckdb.prepare(handle, sql);
      // The kernel has tried the calls with constant arguments, and forgiven their errors.
      this.bodies.failure = undefined;
      try {
        return new DuckDBResult(await duckdb.execute_prepared_streaming(prepared));
      } finally {
        duckdb.destroy_prepare_sync(prepared);
      }
    });
    for (;;) {
      const chunk = await this.#call(() => result.fetchChunk());
      if (!chunk || chunk.rowCount === 0) break;
      yield chunk;
    }
    if (result.returnType !== ResultReturnType.INVALID) return;
    if (this.bodies.failure) throw this.bodies.failure;
    // A stream that fails just ends, and the bindings keep the reason to themselves. Running the
    // query again, with its rows thrown away, brings it out.
    await this.run(`EXPLAIN ANALYZE ${sql}`);
    throw sqlError('dataException', 'the query failed partway, and did not fail when run again');
  }

  async load(
    types: readonly SqlType[],
    batches: AsyncIterable<Batch> | Iterable<Batch>,
  ): Promise<KernelQuery> {
    const rest = (async function* () {
      yield* batches;
    })();
    const first: Batch[] = [];
    // The kernel may take intervals of equal length for one constant, so they are never printed.
    const most = types.some((type) => kernelType(type).includes('INTERVAL'))
      ? 0
      : MAX_PRINTED_VALUES;
    for (let values = 0; values <= most;) {
      const next = await rest.next();
      if (next.done) return constantQuery(types, first.flatMap(rowsOfBatch));
      first.push(next.value);
      values += next.value.rowCount * Math.max(types.length, 1);
    }
    return this.#loadTable(['temp', this.temporaryTable()], types, [first, rest]);
  }

  stream(...[types, estimatedRows, batchesOf]: Parameters<TaskContext['stream']>): KernelQuery {
    const open = (): ChunkSource => {
      const batches = batchesOf();
      return {
        fill(chunk) {
          const next = batches.next();
          if (next.done) return duckdb.data_chunk_set_size(chunk, 0);
          types.forEach((type, place) => {
            writeVector(
              duckdb.data_chunk_get_vector(chunk, place),
              type,
              nth(next.value.columns, place),
            );
          });
          duckdb.data_chunk_set_size(chunk, next.value.rowCount);
        },
        close: () => void batches.return?.(),
      };
    };
    return `SELECT * FROM ${offer(this, { types, estimatedRows, open })}`;
  }

  /** As `load`, through another connection, so the batches may come of a query that is being read. */
  loadAside(
    types: readonly SqlType[],
    batches: AsyncIterable<Batch> | Iterable<Batch>,
  ): Promise<KernelQuery> {
    const table = `aside${randomUUID().replaceAll('-', '')}`;
    this.onEnd(() => this.runShared(`DROP TABLE IF EXISTS memory.main.${table}`));
    return RunningTask.run(this.kernel, this.settings, this.signal, (aside) =>
      aside.#loadTable(['memory', table], types, [batches]),
    );
  }

  /** Runs the query once, and keeps its rows until the task ends. */
  async store(query: KernelQuery): Promise<KernelQuery> {
    const table = this.temporaryTable();
    await this.run(`CREATE TEMPORARY TABLE ${table} AS ${query}`);
    return `SELECT * FROM temp.main.${table}`;
  }

  /** The name for a table that is about to be made, and that goes when the task ends. */
  temporaryTable(): string {
    return `loaded${++this.#loadedTables}`;
  }

  async #loadTable(
    [database, table]: readonly ['temp' | 'memory', string],
    types: readonly SqlType[],
    parts: readonly (AsyncIterable<Batch> | Iterable<Batch>)[],
  ): Promise<KernelQuery> {
    // A table needs a column, even where only its rows are counted.
    const stored = types.length > 0 ? types : [BOOL];
    const columns = stored.map((type, index) => `f${index} ${kernelType(type)}`);
    const kind = database === 'temp' ? 'TEMPORARY TABLE' : 'TABLE';
    await this.run(`CREATE ${kind} ${table} (${columns.join(', ')})`);
    const appender = await this.lease.connection.createAppender(table, 'main', database);
    try {
      for (const batches of parts) {
        for await (const { rowCount, columns } of batches) {
          const values = types.length > 0 ? columns : [new Array<null>(rowCount).fill(null)];
          await this.#call(async () =>
            appendBatch(appender, stored, { rowCount, columns: values }),
          );
        }
      }
      await this.#call(async () => appender.flushSync());
    } finally {
      appender.clear();
      appender.closeSync();
    }
    return `SELECT * FROM ${database}.main.${table}`;
  }

  /** Frees the rows that have been loaded so far, whose queries are then of no more use. */
  async unload(): Promise<void> {
    while (this.#droppedTables < this.#loadedTables)
      await this.run(`DROP TABLE temp.main.loaded${++this.#droppedTables}`);
  }

  compute(query: KernelQuery, types: readonly SqlType[], exprs: readonly Expr[]): KernelQuery {
    if (exprs.some(hasServed)) throw unsupported("a remote function in a table's layout");
    const columns = types.map((type, id) => ({ id, name: '', type }));
    const input: Plan = { kind: 'values', columns, rows: [] };
    const assignments = exprs.map((expr, place) => ({
      column: { id: types.length + place, name: '', type: expr.type },
      expr,
    }));
    const dialect = new KernelDialect({
      source: (node) => (node === input ? { query } : undefined),
      callHost: (operation, args) =>
        (operation.kind === 'call' ? this.bodies.print(operation, args) : undefined) ??
        `${this.kernel.hostFunctions.nameOf(operation, this.settings)}(${[...args, 0].join(', ')})`,
    });
    return printQuery(project(input, assignments), dialect);
  }

  callBack(...[args, result, compute]: Parameters<TaskContext['callBack']>): string {
    const types = args.map(({ type }) => type);
    const { name, id, release } = this.kernel.hostFunctions.lend(types, result, compute);
    this.onEnd(release);
    return `${name}(${[...args.map(({ sql }) => sql), id].join(', ')})`;
  }

  temporaryPath(): string {
    const path = join(this.kernel.options.temporaryDirectory, randomUUID());
    this.onEnd(() => rm(path, { force: true, recursive: true }));
    return path;
  }

  onEnd(cleanup: Cleanup): void {
    this.#cleanups.push(cleanup);
  }

  countFetched(rows: number): void {
    this.counters.sourceRows += rows;
  }

  countScanned(rows: number): void {
    this.counters.rowsScanned += rows;
  }
}
