/** The coordinator's pool of worker threads: starts them as needed, and replaces those that fail. */
import { once } from 'node:events';
import { Worker } from 'node:worker_threads';
import { SqlError, sqlError, toSqlError } from '../../catalog/errors.ts';
import type { Value } from '../../catalog/values/value.ts';
import type { Workers } from '../connector.ts';
import { Admission, type AdmissionLimits, type Demand, type Ticket } from './admission.ts';
import type { FromWorker, Output, Restart, Task, TaskResult, ToWorker } from './protocol.ts';
import { type Question, reply } from './questions.ts';

export interface PoolOptions extends AdmissionLimits {
  /** A module that calls `serveTasks`. */
  readonly entry: URL;
  readonly workerData: unknown;
  readonly onFault: (description: string) => void;
  /** Awaited before each connector's call, which may read what has just been committed. */
  readonly beforeCall?: () => Promise<void>;
}

/** A connector's call may be what other tasks are waiting for. */
const A_CALL: Demand = { isShort: true, memory: 0, patienceMs: 0 };

interface Assigned {
  readonly ticket: Ticket;
  output(output: Output, restart?: Restart): void;
  readonly answer?: TaskHandlers['answer'];
  settle(outcome: TaskResult | SqlError): void;
}

interface Member {
  readonly number: number;
  readonly thread: Worker;
  readonly tasks: Map<number, Assigned>;
  /** Resolves with a fault, if the thread could not start. */
  readonly started: Promise<string | undefined>;
}

export type OutputHandler = (output: Output, restart?: Restart) => void | Promise<void>;

export interface TaskHandlers {
  readonly onOutput?: OutputHandler;
  /** Computes the functions that the task cannot. */
  readonly answer?: (question: Question) => Promise<Value[]>;
}

/** The task itself may be sound, and is worth another try. */
export class WorkerLost extends SqlError {
  constructor() {
    super(sqlError('internalError', 'a worker stopped while it was running this query').toJSON());
  }
}

function tell({ thread }: Member, message: ToWorker): void {
  thread.postMessage(message);
}

export class WorkerPool implements Workers {
  readonly admission: Admission;
  /** Those that take new tasks, by their number. */
  readonly #members = new Map<number, Member>();
  /** Every thread that has not exited, retiring ones included. */
  readonly #alive = new Set<Member>();
  #lastTaskId = 0;
  #isClosed = false;

  constructor(readonly options: PoolOptions) {
    this.admission = new Admission(options);
  }

  /** Starts the first worker, so that a kernel that cannot load stops the server from starting. */
  async start(): Promise<void> {
    const fault = await this.#member(0).started;
    if (fault) throw sqlError('internalError', `a worker could not start: ${fault}`);
  }

  /**
   * Runs a task, handing its outputs over one at a time; the worker waits while they back up.
   * However this ends, the worker has stopped working on the task, and the ticket is spent.
   */
  async run(
    task: Task,
    ticket: Ticket,
    signal: AbortSignal,
    handlers: TaskHandlers = {},
  ): Promise<TaskResult> {
    try {
      return await this.#run(task, ticket, signal, handlers);
    } finally {
      ticket.end();
    }
  }

  async #run(
    task: Task,
    ticket: Ticket,
    signal: AbortSignal,
    { onOutput, answer }: TaskHandlers,
  ): Promise<TaskResult> {
    signal.throwIfAborted();
    const member = this.#member(ticket.worker);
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
    const deliver = (data: Output, restart?: Restart) => {
      handled = handled.then(() => (failure ? undefined : onOutput?.(data, restart))).catch(stop);
    };
    const output = (data: Output, restart?: Restart) => {
      ticket.stream();
      deliver(data, restart);
      // Node empties a port before it turns to anything else. Acknowledged at once, a worker that is
      // faster than `onOutput` would keep the port full, and sockets and timers would wait.
      void handled.then(() => setImmediate(tell, member, { kind: 'acknowledge', id }));
    };
    const outcome = await new Promise<TaskResult | SqlError>((settle) => {
      member.tasks.set(id, { ticket, output, answer, settle });
    });
    member.tasks.delete(id);
    ticket.end();
    if (outcome instanceof SqlError) failure ??= outcome;
    else if (outcome.lastOutput) deliver(outcome.lastOutput);
    await Promise.race([handled, stopped]);
    signal.removeEventListener('abort', onAbort);
    if (failure) throw failure;
    return outcome as TaskResult;
  }

  async call<Reply>(
    connector: string,
    request: unknown,
    signal: AbortSignal,
    isShort = true,
  ): Promise<Reply> {
    const task: Task = { kind: 'call', connector, request, settings: { timezone: 'UTC' } };
    await this.options.beforeCall?.();
    const ticket = await this.admission.admit({ ...A_CALL, isShort }, signal);
    return (await this.run(task, ticket, signal)).reply as Reply;
  }

  /** Waits for the tasks that are running; cancel them first. */
  async close(): Promise<void> {
    this.#isClosed = true;
    const exits = [...this.#alive].map(({ thread }) => once(thread, 'exit'));
    for (const member of this.#members.values()) this.#retire(member);
    await Promise.allSettled(exits);
  }

  #member(number: number): Member {
    if (this.#isClosed) throw sqlError('adminShutdown', 'the server is shutting down');
    return this.#members.get(number) ?? this.#spawn(number);
  }

  /** Whether it was still taking tasks. */
  #dismiss(member: Member): boolean {
    return this.#members.get(member.number) === member && this.#members.delete(member.number);
  }

  #retire(member: Member): void {
    if (this.#dismiss(member)) tell(member, { kind: 'stop' });
  }

  #spawn(number: number): Member {
    const { entry, workerData, onFault } = this.options;
    const thread = new Worker(entry, { workerData });
    let announce: (fault?: string) => void = () => {};
    const started = new Promise<string | undefined>((resolve) => (announce = resolve));
    const member: Member = { number, thread, tasks: new Map(), started };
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
      if (message.kind === 'waiting') return assigned?.ticket.stream();
      if (message.kind === 'output') return assigned?.output(message.output, message.restart);
      if (message.kind === 'done') return assigned?.settle(message.result);
      return assigned?.settle(new SqlError(message.error, { cause: message.stack }));
    });
    thread.on('error', (error) => fault(error.stack ?? error.message));
    thread.on('exit', () => {
      this.#dismiss(member);
      this.#alive.delete(member);
      announce('it exited');
      for (const assigned of member.tasks.values()) assigned.settle(new WorkerLost());
    });
    this.#members.set(number, member);
    this.#alive.add(member);
    return member;
  }
}
