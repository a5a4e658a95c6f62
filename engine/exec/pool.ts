/** The coordinator's pool of worker threads: starts them as needed, and replaces those that fail. */
import { once } from 'node:events';
import { Worker } from 'node:worker_threads';
import { SqlError, sqlError, toSqlError } from '../../catalog/errors.ts';
import type { Value } from '../../catalog/values/value.ts';
import type { Workers } from '../connector.ts';
import type { FromWorker, Output, Task, TaskResult, ToWorker } from './protocol.ts';
import { type Question, reply } from './questions.ts';

export interface PoolOptions {
  readonly size: number;
  /** A module that calls `serveTasks`. */
  readonly entry: URL;
  readonly workerData: unknown;
  readonly onFault: (description: string) => void;
}

interface Assigned {
  output(output: Output): void;
  readonly answer?: TaskHandlers['answer'];
  settle(outcome: TaskResult | SqlError): void;
}

interface Member {
  readonly thread: Worker;
  readonly tasks: Map<number, Assigned>;
  /** Resolves with a fault, if the thread could not start. */
  readonly started: Promise<string | undefined>;
}

export type OutputHandler = (output: Output) => void | Promise<void>;

export interface TaskHandlers {
  readonly onOutput?: OutputHandler;
  /** Computes the functions that the task cannot. */
  readonly answer?: (question: Question) => Promise<Value[]>;
}

function tell({ thread }: Member, message: ToWorker): void {
  thread.postMessage(message);
}

export class WorkerPool implements Workers {
  /** Those that take new tasks, oldest first. */
  readonly #members = new Set<Member>();
  /** Every thread that has not exited, retiring ones included. */
  readonly #alive = new Set<Member>();
  #lastTaskId = 0;
  #isClosed = false;

  constructor(private readonly options: PoolOptions) {}

  get size(): number {
    return this.options.size;
  }

  /** Starts the first worker, so that a kernel that cannot load stops the server from starting. */
  async start(): Promise<void> {
    const fault = await this.#pick().started;
    if (fault) throw sqlError('internalError', `a worker could not start: ${fault}`);
  }

  /**
   * Runs a task, handing its outputs over one at a time; the worker waits while they back up.
   * However this ends, the worker has stopped working on the task by then.
   */
  async run(
    task: Task,
    signal: AbortSignal,
    { onOutput, answer }: TaskHandlers = {},
  ): Promise<TaskResult> {
    signal.throwIfAborted();
    const member = this.#pick();
    const id = (this.#lastTaskId = (this.#lastTaskId + 1) % 2 ** 31);
    let failure: Error | undefined;
    let handled = Promise.resolve();
    let wake = () => {};
    const stopped = new Promise<void>((resolve) => (wake = resolve));
    const stop = (reason: unknown) => {
      failure ??= toSqlError(reason);
      tell(member, { kind: 'cancel', id });
      wake();
    };
    const onAbort = () => stop(signal.reason);
    tell(member, { kind: 'start', id, task });
    signal.addEventListener('abort', onAbort, { once: true });
    const deliver = (data: Output) => {
      handled = handled.then(() => (failure ? undefined : onOutput?.(data))).catch(stop);
    };
    const output = (data: Output) => {
      deliver(data);
      // Node empties a port before it turns to anything else. Acknowledged at once, a worker that is
      // faster than `onOutput` would keep the port full, and sockets and timers would wait.
      void handled.then(() => setImmediate(tell, member, { kind: 'acknowledge', id }));
    };
    const outcome = await new Promise<TaskResult | SqlError>((settle) => {
      member.tasks.set(id, { output, answer, settle });
    });
    member.tasks.delete(id);
    if (outcome instanceof SqlError) failure ??= outcome;
    else if (outcome.lastOutput) deliver(outcome.lastOutput);
    await Promise.race([handled, stopped]);
    signal.removeEventListener('abort', onAbort);
    if (failure) throw failure;
    return outcome as TaskResult;
  }

  async call<Reply>(connector: string, request: unknown, signal: AbortSignal): Promise<Reply> {
    const task: Task = { kind: 'call', connector, request, settings: { timezone: 'UTC' } };
    return (await this.run(task, signal)).reply as Reply;
  }

  /** Waits for the tasks that are running; cancel them first. */
  async close(): Promise<void> {
    this.#isClosed = true;
    const exits = [...this.#alive].map(({ thread }) => once(thread, 'exit'));
    for (const member of this.#members) this.#retire(member);
    await Promise.allSettled(exits);
  }

  /** The oldest of the least busy, so that a quiet server keeps to one kernel and its caches. */
  #pick(): Member {
    if (this.#isClosed) throw sqlError('adminShutdown', 'the server is shutting down');
    let best: Member | undefined;
    for (const member of this.#members) {
      if (!best || member.tasks.size < best.tasks.size) best = member;
    }
    const mayGrow = this.#members.size < this.options.size;
    return best && (best.tasks.size === 0 || !mayGrow) ? best : this.#spawn();
  }

  #retire(member: Member): void {
    if (this.#members.delete(member)) tell(member, { kind: 'stop' });
  }

  #spawn(): Member {
    const { entry, workerData, onFault } = this.options;
    const thread = new Worker(entry, { workerData });
    let announce: (fault?: string) => void = () => {};
    const started = new Promise<string | undefined>((resolve) => (announce = resolve));
    const member: Member = { thread, tasks: new Map(), started };
    const fault = (description: string) => {
      announce(description);
      onFault(description);
    };
    thread.on('message', (message: FromWorker) => {
      if (message.kind === 'ready') return announce();
      if (message.kind === 'retiring') {
        fault(message.reason);
        return this.#retire(member);
      }
      const assigned = member.tasks.get(message.id);
      if (message.kind === 'ask') {
        const refuse = () => Promise.reject(new Error('this task cannot call the coordinator'));
        return void reply(message.path, () => (assigned?.answer ?? refuse)(message.question));
      }
      if (message.kind === 'output') return assigned?.output(message.output);
      if (message.kind === 'done') return assigned?.settle(message.result);
      return assigned?.settle(new SqlError(message.error, { cause: message.stack }));
    });
    thread.on('error', (error) => fault(error.stack ?? error.message));
    thread.on('exit', () => {
      this.#members.delete(member);
      this.#alive.delete(member);
      announce('it exited');
      const lost = sqlError('internalError', 'a worker stopped while it was running this query');
      for (const assigned of member.tasks.values()) assigned.settle(lost);
    });
    this.#members.add(member);
    this.#alive.add(member);
    return member;
  }
}
