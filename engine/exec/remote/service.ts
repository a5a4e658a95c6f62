/** A worker process's side: runs the tasks of any number of servers, on one pool of threads. */
import { once } from 'node:events';
import type { Duplex } from 'node:stream';
import { SqlError, sqlError, toSqlError } from '../../../catalog/errors.ts';
import type { Value } from '../../../catalog/values/value.ts';
import type { Exchanges, Location } from '../exchange.ts';
import type { WorkerPool } from '../pool.ts';
import type { Answer } from '../questions.ts';
import { InputLost, type Listener, WorkerLost } from '../runner.ts';
import { Channel } from './channel.ts';
import { Depot, locationsOf } from './depot.ts';
import { addressText } from './fleet.ts';
import {
  type FromProcess,
  type Neighbourhood,
  type Offer,
  TASK_SERVICE,
  type ToProcess,
} from './messages.ts';

export interface ServiceOptions extends Pick<Offer, 'name' | 'version'> {
  readonly node: Neighbourhood;
  readonly pool: WorkerPool;
  readonly exchanges: Exchanges;
  readonly onFault: (error: unknown) => void;
}

interface Running {
  readonly controller: AbortController;
  acknowledge?: () => void;
  hear?: (answer: Answer) => void;
}

const CANCELED = sqlError('queryCanceled', 'task canceled');

function failureOf(id: number, thrown: unknown): FromProcess {
  if (thrown instanceof InputLost) return { kind: 'lost', id, holder: thrown.holder };
  if (thrown instanceof WorkerLost) return { kind: 'lost', id };
  const error = toSqlError(thrown);
  const stack = typeof error.cause === 'string' ? error.cause : error.stack;
  return { kind: 'failed', id, error: error.toJSON(), stack };
}

/** One server's tasks, and what they have left here. Nothing of either outlives the connection. */
class Session {
  readonly #tasks = new Map<number, Running>();
  readonly #locations = new Set<Location>();
  readonly #ending = new Set<Promise<void>>();

  constructor(
    readonly server: string,
    readonly channel: Channel<ToProcess, FromProcess>,
    private readonly pool: WorkerPool,
    private readonly depot: Depot,
    private readonly events: { onProgress(): void; onFault(error: unknown): void },
  ) {}

  get isIdle(): boolean {
    return this.#tasks.size === 0 && this.#locations.size === 0;
  }

  async serve(): Promise<void> {
    try {
      for (let message; (message = await this.channel.receive());) this.#hear(message);
    } finally {
      for (const id of this.#tasks.keys()) this.#cancel(id);
      for (const location of this.#locations) this.#drop(location);
      await Promise.all(this.#ending);
    }
  }

  #hear(message: ToProcess): void {
    switch (message.kind) {
      case 'start':
        return this.#track(this.#run(message));
      case 'acknowledge':
        return this.#tasks.get(message.id)?.acknowledge?.();
      case 'answer':
        return this.#tasks.get(message.id)?.hear?.(message.answer);
      case 'cancel':
        return this.#cancel(message.id);
      case 'drop':
        return this.#drop(message.location);
      case 'report':
        return this.channel.send({ kind: 'report', report: this.pool.report() });
    }
  }

  #track(work: Promise<void>): void {
    const ending = work
      .catch((error: unknown) => this.events.onFault(error))
      .finally(() => {
        this.#ending.delete(ending);
        this.events.onProgress();
      });
    this.#ending.add(ending);
  }

  /** A thread that sleeps on a question must be woken, or it could not stop. */
  #cancel(id: number): void {
    const running = this.#tasks.get(id);
    running?.controller.abort(CANCELED);
    running?.hear?.({ error: CANCELED.toJSON() });
  }

  #drop(location: Location): void {
    this.#locations.delete(location);
    this.#track(this.depot.drop(location));
  }

  async #run({ id, task, demand }: Extract<ToProcess, { kind: 'start' }>): Promise<void> {
    const running: Running = { controller: new AbortController() };
    const { signal } = running.controller;
    this.#tasks.set(id, running);
    for (const location of locationsOf(task)) this.#locations.add(location);
    try {
      const ticket = await this.pool.admission.admit(demand, signal);
      const result = await this.pool.relay(task, ticket, signal, this.#listener(id, running));
      signal.throwIfAborted();
      this.channel.send({ kind: 'done', id, result });
    } catch (error) {
      this.channel.send(failureOf(id, signal.reason ?? error));
    } finally {
      this.#tasks.delete(id);
    }
  }

  #listener(id: number, running: Running): Listener {
    const { channel } = this;
    const { controller } = running;
    return {
      output(output, restart, acknowledge) {
        running.acknowledge = acknowledge;
        try {
          if (!controller.signal.aborted) channel.send({ kind: 'output', id, output, restart });
        } catch (error) {
          controller.abort(error);
        }
      },
      waiting: () => channel.send({ kind: 'waiting', id }),
      holding: (isHolding) => channel.send({ kind: 'holding', id, isHolding }),
      answer: (question) =>
        new Promise<Value[]>((resolve, reject) => {
          controller.signal.throwIfAborted();
          running.hear = (answer) =>
            'error' in answer ? reject(new SqlError(answer.error)) : resolve(answer.values);
          channel.send({ kind: 'ask', id, question });
        }),
    };
  }
}

export class TaskService {
  readonly #depot: Depot;
  readonly #sessions = new Map<Session, Promise<void>>();
  readonly #drained = new AbortController();
  #isDraining = false;

  constructor(private readonly options: ServiceOptions) {
    const { node, pool, exchanges, onFault } = options;
    const depot = (this.#depot = new Depot(node, exchanges));
    pool.network = {
      address: addressText(node.members.self.address),
      traffic: depot.traffic,
      carry: (...args) => depot.carry(...args),
      others: async () => [],
    };
    node.peers.serve(TASK_SERVICE, (socket) => {
      this.#accept(socket)
        .catch(onFault)
        .finally(() => socket.destroy());
    });
    node.members.onChange(() => {
      for (const { server, channel } of this.#sessions.keys())
        if (!node.members.all.some(({ id }) => id === server)) channel.close();
    });
  }

  /** Asks for no more tasks, and waits until the queries under way have no more need of it. */
  async drain(patience: AbortSignal): Promise<void> {
    this.#isDraining = true;
    const drained = once(this.#drained.signal, 'abort', { signal: patience });
    for (const { channel } of this.#sessions.keys()) channel.send({ kind: 'draining' });
    this.#noteProgress();
    await drained.catch(() => undefined);
  }

  /** Cancels whatever is left, which the servers will then run elsewhere. */
  async close(): Promise<void> {
    this.#isDraining = true;
    for (const { channel } of this.#sessions.keys()) channel.close();
    await Promise.allSettled(this.#sessions.values());
  }

  #noteProgress(): void {
    if (this.#isDraining && [...this.#sessions.keys()].every(({ isIdle }) => isIdle))
      this.#drained.abort();
  }

  async #accept(socket: Duplex): Promise<void> {
    const { node, pool, name, version, onFault } = this.options;
    const channel = new Channel<ToProcess, FromProcess>(socket);
    const hello = await channel.receive();
    if (hello?.kind !== 'hello') return;
    if ((await node.members.isGone(hello.member).catch(() => true)) || this.#isDraining) return;
    const onProgress = () => this.#noteProgress();
    const session = new Session(hello.member, channel, pool, this.#depot, { onProgress, onFault });
    const { size: threads, memory } = pool.options;
    const offer = { name, version, threads, memory, cores: pool.cores };
    channel.send({ kind: 'offer', offer, report: pool.report() });
    const serving = session.serve().finally(() => this.#sessions.delete(session));
    this.#sessions.set(session, serving);
    await serving;
  }
}
