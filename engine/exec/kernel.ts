/** A worker's own DuckDB instance: confined, with a pool of connections. */
import { randomUUID } from 'node:crypto';
import { join } from 'node:path';
import { type DuckDBConnection, DuckDBInstance, type DuckDBTableFunction } from '@duckdb/node-api';
import { quoteString } from '../sql/print/kernel-values.ts';
import { type AskCoordinator, HostFunctions } from './host-functions.ts';
import { isFatal, translateKernelError } from './kernel-errors.ts';
import type { KernelOptions } from './protocol.ts';
import { Semaphore } from './semaphore.ts';

/** The kernel's limit leaves out its readers' and writers' buffers, which get the rest. */
const COUNTED_SHARE = 0.7;

const MAX_IDLE_CONNECTIONS = 8;

/** An interrupt that arrives just before a query starts is lost, so it is repeated. */
const INTERRUPT_INTERVAL_MS = 20;

/** How many rows each thread gathers before it writes them to their partitions. */
function partitionBufferRows({ memoryBytes, threads }: KernelOptions): number {
  return Math.floor(Math.min(memoryBytes / threads / 2 ** 12, 2 ** 17));
}

export interface Lease {
  readonly connection: DuckDBConnection;
  /** The connection's time zone. */
  timezone: string;
}

export interface KernelOwner {
  readonly ask: AskCoordinator;
  readonly onFatal: (error: Error) => void;
  /** Acts on the messages that are waiting, for a thread that cannot return to its event loop. */
  readonly hearMessages?: () => void;
}

export class Kernel {
  readonly hostFunctions: HostFunctions;
  readonly #idle: Lease[] = [];
  readonly #calls: Semaphore;
  #frugalTasks = 0;
  #shared: Promise<unknown> = Promise.resolve();

  private constructor(
    private readonly instance: DuckDBInstance,
    private readonly control: DuckDBConnection,
    private readonly maintenance: DuckDBConnection,
    readonly options: KernelOptions,
    readonly owner: KernelOwner,
  ) {
    this.hostFunctions = new HostFunctions(control, owner.ask);
    this.#calls = new Semaphore(options.maxCalls);
  }

  static async open(options: KernelOptions, owner: KernelOwner): Promise<Kernel> {
    // How much freed memory the allocator may hold on to.
    const kept = `${Math.floor(Math.min(options.memoryBytes / 16, 2 ** 29))}B`;
    const instance = await DuckDBInstance.create(':memory:', {
      threads: String(options.threads),
      memory_limit: `${Math.floor(options.memoryBytes * COUNTED_SHARE)}B`,
      allocator_flush_threshold: kept,
      allocator_bulk_deallocation_flush_threshold: kept,
      temp_directory: join(options.temporaryDirectory, randomUUID()),
      // A fault in one query would otherwise fail every other. The kernel holds nothing durable.
      disable_database_invalidation: 'true',
      autoinstall_known_extensions: 'false',
      autoload_known_extensions: 'false',
      // A user's file may be rewritten within the second by which this cache tells versions apart.
      enable_external_file_cache: 'false',
    });
    const control = await instance.connect();
    await control.run(`
      SET GLOBAL TimeZone = 'UTC';
      SET GLOBAL Calendar = 'gregorian';
      SET GLOBAL partitioned_write_flush_threshold = ${partitionBufferRows(options)};
      SET allowed_directories = [${options.directories.map(quoteString).join(', ')}];
      SET enable_external_access = false`);
    return new Kernel(instance, control, await instance.connect(), options, owner);
  }

  async borrow(): Promise<Lease> {
    return this.#idle.pop() ?? { connection: await this.instance.connect(), timezone: 'UTC' };
  }

  registerTableFunction(table: DuckDBTableFunction): void {
    this.control.registerTableFunction(table);
  }

  /** Closing a connection is what frees its temporary tables and any half-read result. */
  giveBack(lease: Lease, isClean: boolean): void {
    if (isClean && this.#idle.length < MAX_IDLE_CONNECTIONS) this.#idle.push(lease);
    else lease.connection.closeSync();
  }

  /** Makes one asynchronous call, which the signal interrupts. It has always ended on return. */
  async call<T>({ connection }: Lease, signal: AbortSignal, work: () => Promise<T>): Promise<T> {
    await this.#calls.acquire(signal);
    let timer: NodeJS.Timeout | undefined;
    const interrupt = () => {
      connection.interrupt();
      timer = setInterval(() => connection.interrupt(), INTERRUPT_INTERVAL_MS);
    };
    signal.addEventListener('abort', interrupt, { once: true });
    try {
      signal.throwIfAborted();
      return await work();
    } catch (error) {
      if (isFatal(error)) this.owner.onFatal(translateKernelError(error));
      signal.throwIfAborted();
      throw translateKernelError(error);
    } finally {
      signal.removeEventListener('abort', interrupt);
      clearInterval(timer);
      this.#calls.release();
    }
  }

  /** Each thread needs memory that cannot be spilled, so with one the kernel needs the least. */
  async onOneThread<T>(work: () => Promise<T>): Promise<T> {
    try {
      if (this.#frugalTasks++ === 0) await this.runShared('SET threads = 1');
      return await work();
    } finally {
      if (--this.#frugalTasks === 0) await this.runShared(`SET threads = ${this.options.threads}`);
    }
  }

  /** Runs a statement on the kernel's own connection, after those handed in before it. */
  runShared(sql: string): Promise<void> {
    const run = this.#shared.then(() => this.maintenance.run(sql));
    this.#shared = run.catch(() => undefined);
    return run.then(
      () => undefined,
      (error: unknown) => Promise.reject(translateKernelError(error)),
    );
  }

  /** No call may be in flight: a thread that ends during one aborts the whole process. */
  close(): void {
    for (const { connection } of this.#idle.splice(0)) connection.closeSync();
    this.control.closeSync();
    this.maintenance.closeSync();
    this.instance.closeSync();
  }
}
