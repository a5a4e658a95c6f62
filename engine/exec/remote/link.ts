/** A server's connection to one worker process, whose threads it lends to the server's pool. */
import type { Duplex } from 'node:stream';
import { SqlError } from '../../../catalog/errors.ts';
import type { Location } from '../exchange.ts';
import type { ProcessReport, Report, WorkerPool } from '../pool.ts';
import type { TaskResult } from '../protocol.ts';
import { answerOf } from '../questions.ts';
import { type Assignment, InputLost, type Listener, WorkerLost } from '../runner.ts';
import { Channel } from './channel.ts';
import { locationsOf } from './depot.ts';
import type { FromProcess, Offer, ToProcess } from './messages.ts';

/** A process that takes longer to report is shown with its last figures. */
const REPORT_MS = 2000;

interface Running {
  readonly listener: Listener;
  resolve(result: TaskResult): void;
  reject(error: unknown): void;
}

export class Link {
  readonly #channel: Channel<FromProcess, ToProcess>;
  readonly #tasks = new Map<number, Running>();
  /** Those of which it may hold something. */
  readonly #locations = new Set<Location>();
  readonly #detachers: (() => void)[] = [];
  readonly #awaitingReport = new Set<(hasCome: boolean) => void>();
  #report: Report | undefined;
  #isDraining = false;
  #lastTaskId = 0;

  constructor(
    socket: Duplex,
    private readonly pool: WorkerPool,
  ) {
    this.#channel = new Channel(socket);
  }

  /** Uses the process, if `accepts` what it offers, until the connection ends. */
  async serve(member: string, accepts: (offer: Offer) => boolean): Promise<void> {
    try {
      this.#channel.send({ kind: 'hello', member });
      for (let message; (message = await this.#channel.receive());) {
        if (message.kind !== 'offer') this.#hear(message);
        else if (accepts(message.offer)) this.#attach(message.offer, message.report);
      }
    } finally {
      this.close();
      this.#detach();
      for (const task of this.#tasks.values()) task.reject(new WorkerLost());
      for (const wake of this.#awaitingReport) wake(false);
    }
  }

  /** It is not waited for, or a silent process would hold up the end of a query. */
  drop(location: Location): void {
    if (this.#locations.delete(location)) this.#channel.send({ kind: 'drop', location });
  }

  /** Nothing, for a process that is not in use. */
  async report(): Promise<Omit<ProcessReport, 'address'> | undefined> {
    if (!this.#report) return undefined;
    const hasCome = await new Promise<boolean>((resolve) => {
      const wake = (hasCome: boolean) => {
        clearTimeout(timer);
        this.#awaitingReport.delete(wake);
        resolve(hasCome);
      };
      const timer = setTimeout(wake, REPORT_MS, false);
      this.#awaitingReport.add(wake);
      this.#channel.send({ kind: 'report' });
    });
    const state = this.#isDraining ? 'draining' : 'active';
    if (!this.#channel.isOpen) return undefined;
    return { ...this.#report, role: 'worker', state: hasCome ? state : 'silent' };
  }

  close(): void {
    this.#channel.close();
  }

  #attach({ name, threads, memory, cores }: Offer, report: Report): void {
    this.#report = report;
    for (let thread = 0; thread < threads; thread++) {
      const run = (assignment: Assignment) => this.#run(thread, assignment);
      const runner = { name: `${name}#${thread}`, memory, cores: cores / threads, run };
      this.#detachers.push(this.pool.attach(runner));
    }
  }

  #detach(): void {
    for (const detach of this.#detachers.splice(0)) detach();
  }

  /** A cancelled task ends here at once. The process clears up after it by itself. */
  async #run(thread: number, { task, demand, signal, listener }: Assignment): Promise<TaskResult> {
    const id = ++this.#lastTaskId;
    const { isShort, memory, patienceMs } = demand;
    const prefers = new Set([thread]);
    this.#channel.send({
      kind: 'start',
      id,
      task,
      demand: { isShort, memory, patienceMs, prefers },
    });
    for (const location of locationsOf(task)) this.#locations.add(location);
    const cancel = () => {
      this.#channel.send({ kind: 'cancel', id });
      this.#tasks.get(id)?.reject(signal.reason);
    };
    signal.addEventListener('abort', cancel, { once: true });
    try {
      return await new Promise((resolve, reject) => {
        this.#tasks.set(id, { listener, resolve, reject });
      });
    } finally {
      this.#tasks.delete(id);
      signal.removeEventListener('abort', cancel);
    }
  }

  #hear(message: Exclude<FromProcess, { kind: 'offer' }>): void {
    if (message.kind === 'draining') {
      this.#isDraining = true;
      return this.#detach();
    }
    if (message.kind === 'report') {
      this.#report = message.report;
      for (const wake of this.#awaitingReport) wake(true);
      return;
    }
    const { id } = message;
    const task = this.#tasks.get(id);
    if (!task) return;
    switch (message.kind) {
      case 'output':
        return task.listener.output(message.output, message.restart, () =>
          this.#channel.send({ kind: 'acknowledge', id }),
        );
      case 'ask':
        return void answerOf(() => task.listener.answer(message.question))
          .then((answer) => this.#channel.send({ kind: 'answer', id, answer }))
          .catch(() => this.close());
      case 'waiting':
        return task.listener.waiting();
      case 'holding':
        return task.listener.holding(message.isHolding);
      case 'done':
        return task.resolve(message.result);
      case 'lost':
        return task.reject(message.holder ? new InputLost(message.holder) : new WorkerLost());
      case 'failed':
        return task.reject(new SqlError(message.error, { cause: message.stack }));
    }
  }
}
