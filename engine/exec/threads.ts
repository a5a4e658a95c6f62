/** A process's own worker threads: starts them as needed, and replaces those that fail. */
import { once } from 'node:events';
import { Worker } from 'node:worker_threads';
import { SqlError, sqlError } from '../../catalog/errors.ts';
import type { FromWorker, TaskResult, ToWorker } from './protocol.ts';
import { reply } from './questions.ts';
import { type Assignment, type Listener, WorkerLost } from './runner.ts';

export interface ThreadOptions {
  readonly size: number;
  /** A module that calls `serveTasks`. */
  readonly entry: URL;
  readonly workerData: unknown;
  readonly onFault: (description: string) => void;
}

/** What one thread, and those that it has replaced, have done. */
export interface Tally {
  running: number;
  /** Those that have ended, in whatever way. */
  tasks: number;
  rowsScanned: number;
  rowsExchanged: number;
  bytesExchanged: number;
}

interface Running {
  readonly listener: Listener;
  settle(outcome: TaskResult | SqlError): void;
}

interface Member {
  readonly number: number;
  readonly thread: Worker;
  readonly tasks: Map<number, Running>;
  /** Resolves with a fault, if the thread could not start. */
  readonly started: Promise<string | undefined>;
}

function tell({ thread }: Member, message: ToWorker): void {
  thread.postMessage(message);
}

export class Threads {
  /** By number. */
  readonly tallies: readonly Tally[];
  /** Those that take new tasks, by their number. */
  readonly #members = new Map<number, Member>();
  /** Every thread that has not exited, retiring ones included. */
  readonly #alive = new Set<Member>();
  #lastTaskId = 0;
  #isClosed = false;

  constructor(private readonly options: ThreadOptions) {
    this.tallies = Array.from({ length: options.size }, () => {
      return { running: 0, tasks: 0, rowsScanned: 0, rowsExchanged: 0, bytesExchanged: 0 };
    });
  }

  /** Starts the first, so that a kernel that cannot load stops the process from starting. */
  async start(): Promise<void> {
    const fault = await this.#member(0).started;
    if (fault) throw sqlError('internalError', `a worker could not start: ${fault}`);
  }

  /** However this ends, the thread has stopped working on the task, or will as soon as it wakes. */
  async run(number: number, { task, signal, listener }: Assignment): Promise<TaskResult> {
    signal.throwIfAborted();
    const [member, tally] = [this.#member(number), this.tallies[number]!];
    const id = (this.#lastTaskId = (this.#lastTaskId + 1) % 2 ** 31);
    const cancel = () => tell(member, { kind: 'cancel', id });
    tell(member, { kind: 'start', id, task });
    signal.addEventListener('abort', cancel, { once: true });
    tally.running++;
    const outcome = await new Promise<TaskResult | SqlError>((settle) => {
      member.tasks.set(id, { listener, settle });
    });
    member.tasks.delete(id);
    signal.removeEventListener('abort', cancel);
    tally.running--;
    tally.tasks++;
    if (outcome instanceof SqlError) throw outcome;
    tally.rowsScanned += outcome.counters.rowsScanned;
    tally.bytesExchanged += outcome.counters.bytesExchanged;
    if (outcome.parts) tally.rowsExchanged += outcome.rows ?? 0;
    return outcome;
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
      const { id } = message;
      const running = member.tasks.get(id);
      if (message.kind === 'ask') {
        const answer = () => running!.listener.answer(message.question);
        return void reply(message.path, answer);
      }
      if (message.kind === 'waiting') return running?.listener.waiting();
      if (message.kind === 'holding') return running?.listener.holding(message.isHolding);
      if (message.kind === 'output') {
        const acknowledge = () => tell(member, { kind: 'acknowledge', id });
        return running?.listener.output(message.output, message.restart, acknowledge);
      }
      if (message.kind === 'done') return running?.settle(message.result);
      return running?.settle(new SqlError(message.error, { cause: message.stack }));
    });
    thread.on('error', (error) => fault(error.stack ?? error.message));
    thread.on('exit', () => {
      this.#dismiss(member);
      this.#alive.delete(member);
      announce('it exited');
      for (const running of member.tasks.values()) running.settle(new WorkerLost());
    });
    this.#members.set(number, member);
    this.#alive.add(member);
    return member;
  }
}
