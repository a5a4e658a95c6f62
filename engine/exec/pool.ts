/** The workers that a process can give tasks to: its own threads, and any of other processes. */
import { availableParallelism } from 'node:os';
import { toSqlError } from '../../catalog/errors.ts';
import type { Value } from '../../catalog/values/value.ts';
import type { Workers } from '../connector.ts';
import { Admission, type AdmissionLimits, type Demand, type Ticket } from './admission.ts';
import type { Output, Restart, Task, TaskResult } from './protocol.ts';
import type { Question } from './questions.ts';
import { type Assignment, type Listener, type Runner, WorkerLost } from './runner.ts';
import { type Tally, type ThreadOptions, Threads } from './threads.ts';

export interface PoolOptions extends AdmissionLimits, ThreadOptions {
  /** How many threads each worker's kernel has. */
  readonly kernelThreads?: number;
}

/** A connector's call may be what other tasks are waiting for. */
const A_CALL: Demand = { isShort: true, memory: 0, patienceMs: 0 };

/** `failed` fires if the task does, so that an output which is still held back can be forgotten. */
export type OutputHandler = (
  output: Output,
  restart?: Restart,
  failed?: AbortSignal,
) => void | Promise<void>;

export interface TaskHandlers {
  readonly onOutput?: OutputHandler;
  /** Computes the functions that the task cannot. */
  readonly answer?: (question: Question) => Promise<Value[]>;
}

/** What has crossed the network between a process and its peers, of the parts of exchanges. */
export interface Traffic {
  bytesServed: number;
  bytesFetched: number;
}

/** What a process has done since it started. */
export interface Report extends Traffic {
  readonly threads: readonly Tally[];
  readonly cpuMs: number;
}

export interface ProcessReport extends Report {
  readonly role: 'server' | 'worker';
  /** Where its peers reach it, in a cluster. */
  readonly address?: string;
  readonly state: 'active' | 'draining' | 'silent';
}

/** What a cluster adds to a pool. */
export interface Network {
  readonly address: string;
  readonly traffic: Traffic;
  /** Runs a task here: brings its input from other processes first, and then offers its output. */
  carry(
    task: Task,
    signal: AbortSignal,
    run: (task: Task) => Promise<TaskResult>,
  ): Promise<TaskResult>;
  others(): Promise<ProcessReport[]>;
}

const refuse = () => Promise.reject(new Error('this task cannot call the coordinator'));

export class WorkerPool implements Workers {
  readonly admission: Admission;
  /** How many cores its own threads can keep busy. */
  readonly cores: number;
  network?: Network;
  readonly #threads: Threads;
  readonly #remote = new Map<number, Runner>();
  #nextNumber: number;

  constructor(readonly options: PoolOptions) {
    this.admission = new Admission(options);
    this.cores = Math.min(availableParallelism(), options.size * (options.kernelThreads ?? 1));
    this.#threads = new Threads(options);
    this.#nextNumber = options.size;
  }

  start(): Promise<void> {
    return this.#threads.start();
  }

  /** Other processes' threads that take new tasks, by the numbers that tickets have for them. */
  get remote(): ReadonlyMap<number, Runner> {
    return this.#remote;
  }

  get remoteCores(): number {
    let total = 0;
    for (const { cores } of this.#remote.values()) total += cores;
    return total;
  }

  /** Nothing, if there are none. */
  get leastRemoteMemory(): number | undefined {
    const all = [...this.#remote.values()].map(({ memory }) => memory);
    return all.length > 0 ? Math.min(...all) : undefined;
  }

  /** Returns a function that stops giving it new tasks. */
  attach(runner: Runner): () => void {
    const number = this.#nextNumber++;
    this.#remote.set(number, runner);
    this.admission.add(number, runner.memory);
    return () => {
      if (this.#remote.delete(number)) this.admission.remove(number);
    };
  }

  /**
   * Runs a task, handing its outputs over one at a time; the worker waits while they back up.
   * However this ends, no thread of this process will go on with it, and the ticket is spent.
   */
  async run(
    task: Task,
    ticket: Ticket,
    signal: AbortSignal,
    { onOutput, answer = refuse }: TaskHandlers = {},
  ): Promise<TaskResult> {
    const controller = new AbortController();
    let failure: Error | undefined;
    let handled = Promise.resolve();
    let wake = () => {};
    const stopped = new Promise<void>((resolve) => (wake = resolve));
    const stop = (reason: unknown) => {
      controller.abort((failure ??= toSqlError(reason)));
      wake();
    };
    const onAbort = () => stop(signal.reason);
    if (signal.aborted) onAbort();
    signal.addEventListener('abort', onAbort, { once: true });
    const deliver = (data: Output, restart?: Restart) => {
      handled = handled
        .then(() => (failure ? undefined : onOutput?.(data, restart, controller.signal)))
        .catch(stop);
    };
    const output: Listener['output'] = (data, restart, acknowledge) => {
      deliver(data, restart);
      // Node empties a port before it turns to anything else. Acknowledged at once, a worker that is
      // faster than `onOutput` would keep the port full, and sockets and timers would wait.
      void handled.then(() => setImmediate(acknowledge));
    };
    let result: TaskResult | undefined;
    try {
      const listener = { output, answer, waiting() {}, holding() {} };
      result = await this.relay(task, ticket, controller.signal, listener);
      if (result.lastOutput) deliver(result.lastOutput);
    } catch (error) {
      controller.abort((failure ??= toSqlError(error)));
    }
    await Promise.race([handled, stopped]);
    signal.removeEventListener('abort', onAbort);
    if (failure) throw failure;
    return result!;
  }

  /** The same, for a caller that acknowledges outputs by itself. The last comes in the result. */
  async relay(
    task: Task,
    ticket: Ticket,
    signal: AbortSignal,
    heard: Listener,
  ): Promise<TaskResult> {
    const listener: Listener = {
      output(...args) {
        ticket.stream();
        heard.output(...args);
      },
      waiting() {
        ticket.stream();
        heard.waiting();
      },
      holding(isHolding) {
        ticket.setAsleep(isHolding);
        heard.holding(isHolding);
      },
      async answer(question) {
        ticket.setAsleep(true);
        try {
          return await heard.answer(question);
        } finally {
          ticket.setAsleep(false);
        }
      },
    };
    try {
      signal.throwIfAborted();
      return await this.#runOn(ticket.worker, { task, demand: ticket.demand, signal, listener });
    } finally {
      ticket.end();
    }
  }

  async call<Reply>(
    connector: string,
    request: unknown,
    signal: AbortSignal,
    isShort = true,
  ): Promise<Reply> {
    const task: Task = { kind: 'call', connector, request, settings: { timezone: 'UTC' } };
    const ticket = await this.admission.admit({ ...A_CALL, isShort }, signal);
    return (await this.run(task, ticket, signal)).reply as Reply;
  }

  report(): Report {
    const { user, system } = process.cpuUsage();
    const traffic = this.network?.traffic ?? { bytesServed: 0, bytesFetched: 0 };
    return { ...traffic, threads: this.#threads.tallies, cpuMs: (user + system) / 1000 };
  }

  /** Of a server: itself, and then the worker processes that it has. */
  async processes(): Promise<ProcessReport[]> {
    const others = (await this.network?.others()) ?? [];
    const { address } = this.network ?? {};
    return [{ ...this.report(), role: 'server', state: 'active', address }, ...others];
  }

  /** Waits for the tasks that are running; cancel them first. */
  close(): Promise<void> {
    return this.#threads.close();
  }

  #runOn(worker: number, assignment: Assignment): Promise<TaskResult> {
    if (worker >= this.options.size)
      return this.#remote.get(worker)?.run(assignment) ?? Promise.reject(new WorkerLost());
    const run = (task: Task) => this.#threads.run(worker, { ...assignment, task });
    return this.network?.carry(assignment.task, assignment.signal, run) ?? run(assignment.task);
  }
}
