/**
 * The life of a worker thread. A thread that ends while a kernel call is in flight aborts the
 * whole process, so nothing here is allowed to end it but `retire`, which waits for every task.
 */
import { setMaxListeners } from 'node:events';
import { type MessagePort, receiveMessageOnPort } from 'node:worker_threads';
import { sqlError, toSqlError } from '../../catalog/errors.ts';
import type { WorkerConnector } from '../worker-connector.ts';
import type { Exchanges } from './exchange.ts';
import { Kernel } from './kernel.ts';
import { withOverflowNamed } from './overflows.ts';
import { unpackPlan } from './plan-transport.ts';
import {
  type FromWorker,
  type KernelOptions,
  type Output,
  type Restart,
  OUTPUT_WINDOW,
  type Task,
  type TaskResult,
  type ToWorker,
} from './protocol.ts';
import { askAndWait } from './questions.ts';
import { runFragment } from './run-fragment.ts';
import { RunningTask } from './running-task.ts';
import { Semaphore } from './semaphore.ts';

const TIDY_INTERVAL_MS = 2000;

/** A task that keeps the thread for longer has new tasks sent elsewhere. */
const LONG_HOLD_MS = 50;

interface Slot {
  readonly controller: AbortController;
  readonly window: Semaphore;
  readonly ended: Promise<void>;
  /** The coordinator has been told of its end ahead of time. */
  isReleased?: boolean;
}

class WorkerThread {
  readonly #slots = new Map<number, Slot>();
  readonly #kernel: Promise<Kernel>;
  #tidied = Promise.resolve();
  #isRetiring = false;

  constructor(
    private readonly port: MessagePort,
    options: KernelOptions,
    private readonly connectors: ReadonlyMap<string, WorkerConnector>,
    private readonly exchanges: Exchanges,
  ) {
    this.#kernel = Kernel.open(options, {
      onFatal: (error) => this.fail(error),
      hearMessages: () => this.#hearMessages(),
      ask: (id, question) =>
        askAndWait(
          (path) =>
            port.postMessage({ kind: 'ask', id, question, path } satisfies FromWorker, [path.port]),
          () => this.#releaseCanceled(id),
        ),
    });
    setInterval(() => {
      this.#tidied = this.#tidied.then(() => this.#tidy());
    }, TIDY_INTERVAL_MS);
    this.#kernel.then(
      () => this.#send({ kind: 'ready' }),
      (error: unknown) => this.fail(error),
    );
  }

  receive(message: ToWorker): void {
    if (message.kind === 'start') this.#start(message.id, message.task);
    else if (message.kind === 'stop') void this.#retire();
    else if (message.kind === 'acknowledge') this.#slots.get(message.id)?.window.release();
    else this.#slots.get(message.id)?.controller.abort(sqlError('queryCanceled', 'task canceled'));
  }

  /**
   * For a fault that belongs to no task, after which this thread is not to be trusted. The tasks
   * it has may finish; the coordinator sends new ones elsewhere, then tells it to stop.
   */
  fail(error: unknown): void {
    const reason = error instanceof Error ? (error.stack ?? error.message) : String(error);
    this.#send({ kind: 'retiring', reason });
  }

  #send(message: FromWorker): void {
    this.port.postMessage(message);
  }

  #hearMessages(): void {
    for (let next; (next = receiveMessageOnPort(this.port));)
      this.receive(next.message as ToWorker);
  }

  /**
   * While one task holds the thread, no other can wind up. Those that are canceled have had their
   * kernel calls interrupted and will only clear up, so their queries need not wait for that.
   */
  #releaseCanceled(holder: number): void {
    this.#hearMessages();
    for (const [id, slot] of this.#slots) {
      const { signal } = slot.controller;
      if (id === holder || !signal.aborted || slot.isReleased) continue;
      slot.isReleased = true;
      this.#send({ kind: 'failed', id, error: toSqlError(signal.reason).toJSON() });
    }
  }

  #hold<T>(id: number, wait: (meanwhile: () => void) => T): T {
    const start = performance.now();
    let isHolding = false;
    try {
      return wait(() => {
        if (performance.now() - start < LONG_HOLD_MS) return;
        if (!isHolding) this.#send({ kind: 'holding', id, isHolding: (isHolding = true) });
        this.#releaseCanceled(id);
      });
    } finally {
      if (isHolding) this.#send({ kind: 'holding', id, isHolding: false });
    }
  }

  #connector(name: string): WorkerConnector {
    const connector = this.connectors.get(name);
    if (!connector) throw new Error(`this worker has no ${name} connector`);
    return connector;
  }

  #start(id: number, task: Task): void {
    const controller = new AbortController();
    setMaxListeners(0, controller.signal);
    const window = new Semaphore(OUTPUT_WINDOW);
    const emit = async (output: Output, restart?: Restart) => {
      await window.acquire(controller.signal);
      this.#send({ kind: 'output', id, output, restart });
    };
    const ended = this.#run(id, task, controller.signal, emit)
      .then((result) => this.#send({ kind: 'done', id, result }))
      .catch((thrown: unknown) => {
        const stack = thrown instanceof Error ? thrown.stack : undefined;
        this.#send({ kind: 'failed', id, error: toSqlError(thrown).toJSON(), stack });
      })
      .finally(() => this.#slots.delete(id));
    this.#slots.set(id, { controller, window, ended });
  }

  async #run(
    id: number,
    description: Task,
    signal: AbortSignal,
    emit: (output: Output, restart?: Restart) => Promise<void>,
  ): Promise<TaskResult> {
    const kernel = await this.#kernel;
    const connector = (name: string) => this.#connector(name);
    const perform = async (task: RunningTask) => {
      task.standAside = () => this.#send({ kind: 'waiting', id });
      task.hold = (wait) => this.#hold(id, wait);
      if (description.kind === 'fragment') {
        const around = { id, task, exchanges: this.exchanges, connector, emit };
        return runFragment(description, around).catch((error: unknown) => {
          throw withOverflowNamed(error, () => unpackPlan(description.plan));
        });
      }
      return { reply: await connector(description.connector).call?.(description.request, task) };
    };
    const run = () =>
      RunningTask.run(kernel, description.settings, signal, async (task) => {
        const result: Omit<TaskResult, 'counters'> = await perform(task);
        for (const { bytes = 0 } of result.parts ?? []) task.counters.bytesExchanged += bytes;
        return { ...result, counters: task.counters };
      });
    return description.kind === 'fragment' && description.isFrugal
      ? kernel.onOneThread(run)
      : run();
  }

  async #tidy(): Promise<void> {
    if (this.#isRetiring) return;
    const { signal } = new AbortController();
    try {
      await RunningTask.run(await this.#kernel, { timezone: 'UTC' }, signal, async (task) => {
        for (const connector of this.connectors.values()) await connector.tidy?.(task);
      });
    } catch (error) {
      this.fail(error);
    }
  }

  async #retire(): Promise<void> {
    if (this.#isRetiring) return;
    this.#isRetiring = true;
    await Promise.all([this.#tidied, ...[...this.#slots.values()].map(({ ended }) => ended)]);
    await Promise.allSettled([
      ...[...this.connectors.values()].map(async (connector) => connector.close?.()),
      this.#kernel.then((kernel) => kernel.close()),
    ]);
    process.exit(0);
  }
}

/** Makes the current thread a worker. */
export function serveTasks(
  port: MessagePort,
  options: KernelOptions,
  connectors: ReadonlyMap<string, WorkerConnector>,
  exchanges: Exchanges,
): void {
  const worker = new WorkerThread(port, options, connectors, exchanges);
  process.on('uncaughtException', (error) => worker.fail(error));
  process.on('unhandledRejection', (error) => worker.fail(error));
  port.on('message', (message: ToWorker) => worker.receive(message));
}
