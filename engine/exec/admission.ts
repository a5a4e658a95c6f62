/**
 * Decides when and where each task runs. Long tasks are limited in number and in the memory that
 * they reserve. Short ones have room of their own, and so overtake them (Procella §3.5.2).
 */
import { sqlError } from '../../catalog/errors.ts';

const MAX_TASKS_PER_WORKER = 24;
const MAX_LONG_TASKS_PER_WORKER = 4;

export interface AdmissionLimits {
  /** The number of the process's own workers, which have the first numbers. */
  readonly size: number;
  /** Bytes, for each worker. */
  readonly memory: number;
  readonly maxQueued: number;
}

export interface Demand {
  readonly isShort: boolean;
  /** Bytes to reserve. A long task that asks for all of a worker's has no other beside it. */
  readonly memory: number;
  /** For how long later tasks may still go ahead of it. */
  readonly patienceMs: number;
  /** It is its query's first, so the query can still be refused with nothing done. */
  readonly isFirst?: boolean;
  /** The workers that have its fragment's other tasks. Its own is added while it runs. */
  readonly taken?: Set<number>;
  /** It is for another process's worker, unless there is none. */
  readonly isRemote?: boolean;
  /** Among workers that are equally busy. */
  readonly prefers?: ReadonlySet<number | undefined>;
}

export interface Ticket {
  readonly worker: number;
  readonly demand: Demand;
  /** Whether the worker had another task at any time. */
  readonly hadCompany: boolean;
  /** Gives up its place, since a task may wait on its client, or on a source, for very long. */
  stream(): void;
  /** While the task waits for an answer or a script, its whole thread sleeps, and is given no other task. */
  setAsleep(isAsleep: boolean): void;
  /** Each may be called more than once. */
  end(): void;
}

interface Holder {
  readonly demand: Demand;
  isStreaming: boolean;
  isAsleep: boolean;
  hadCompany: boolean;
}

interface Room {
  readonly memory: number;
  readonly holders: Set<Holder>;
}

interface Waiter {
  readonly demand: Demand;
  readonly due: number;
  readonly admit: (ticket: Ticket) => void;
}

export class Admission {
  /** By worker. */
  readonly #own = new Map<number, Room>();
  readonly #remote = new Map<number, Room>();
  /** By `due`. */
  #queue: Waiter[] = [];

  constructor(private readonly limits: AdmissionLimits) {
    for (let worker = 0; worker < limits.size; worker++)
      this.#own.set(worker, { memory: limits.memory, holders: new Set() });
  }

  /** A worker of another process. What other servers give it is that process's to weigh. */
  add(worker: number, memory: number): void {
    this.#remote.set(worker, { memory, holders: new Set() });
    this.#dispatch();
  }

  remove(worker: number): void {
    this.#remote.delete(worker);
    this.#dispatch();
  }

  /** Gives up the wait if the signal fires. */
  async admit(demand: Demand, signal: AbortSignal): Promise<Ticket> {
    signal.throwIfAborted();
    const mayGoAhead = demand.isShort || this.#queue.length === 0;
    const worker = mayGoAhead ? this.#choose(demand) : undefined;
    if (worker !== undefined) return this.#issue(demand, worker);
    if (demand.isFirst && this.#queue.length >= this.limits.maxQueued) {
      throw sqlError('insufficientResources', 'too many queries are waiting for a worker', {
        hint: 'Try again later, or raise --max-queued.',
      });
    }
    return new Promise((resolve, reject) => {
      const giveUp = () => {
        this.#queue = this.#queue.filter((other) => other !== waiter);
        reject(signal.reason as Error);
        this.#dispatch();
      };
      const admit = (ticket: Ticket) => {
        signal.removeEventListener('abort', giveUp);
        resolve(ticket);
      };
      const waiter = { demand, due: performance.now() + demand.patienceMs, admit };
      this.#queue.splice(this.#queue.findLastIndex(({ due }) => due <= waiter.due) + 1, 0, waiter);
      signal.addEventListener('abort', giveUp, { once: true });
      this.#dispatch();
    });
  }

  #roomsFor({ isRemote }: Demand): ReadonlyMap<number, Room> {
    return isRemote && this.#remote.size > 0 ? this.#remote : this.#own;
  }

  #hasRoom({ isShort, memory }: Demand, room: Room): boolean {
    // Even a task that reserves nothing must stay away from one that reserves all.
    let [tasks, long, reserved] = [0, 0, Math.max(memory, 1)];
    for (const { demand, isStreaming, isAsleep } of room.holders) {
      if (isAsleep) return false;
      if (isStreaming) continue;
      tasks++;
      if (demand.isShort) continue;
      long++;
      reserved += Math.max(demand.memory, 1);
    }
    if (tasks >= MAX_TASKS_PER_WORKER) return false;
    if (isShort || long === 0) return true;
    return long < MAX_LONG_TASKS_PER_WORKER && reserved <= room.memory;
  }

  /** The first of the least busy, so that a quiet server keeps to one kernel and its caches. */
  #choose(demand: Demand): number | undefined {
    let best: number | undefined;
    let least = Infinity;
    for (const [worker, room] of this.#roomsFor(demand)) {
      const load = room.holders.size - (demand.prefers?.has(worker) ? 0.5 : 0);
      if (load >= least || demand.taken?.has(worker)) continue;
      if (this.#hasRoom(demand, room)) [best, least] = [worker, load];
    }
    return best;
  }

  /** A long task that finds no room holds back the later ones, or smaller ones would starve it. */
  #dispatch(): void {
    if (this.#queue.length === 0) return;
    const claimed = new Set<number>();
    this.#queue = this.#queue.filter(({ demand, admit }) => {
      const closed = new Set([...(demand.taken ?? []), ...(demand.isShort ? [] : claimed)]);
      const worker = this.#choose({ ...demand, taken: closed });
      if (worker !== undefined) admit(this.#issue(demand, worker));
      else if (!demand.isShort) {
        for (const each of this.#roomsFor(demand).keys()) if (!closed.has(each)) claimed.add(each);
      }
      return worker === undefined;
    });
  }

  #issue(demand: Demand, worker: number): Ticket {
    const { holders } = this.#roomsFor(demand).get(worker)!;
    const holder = { demand, isStreaming: false, isAsleep: false, hadCompany: holders.size > 0 };
    for (const other of holders) other.hadCompany = true;
    holders.add(holder);
    demand.taken?.add(worker);
    return {
      worker,
      demand,
      get hadCompany() {
        return holder.hadCompany;
      },
      stream: () => {
        if (holder.isStreaming) return;
        holder.isStreaming = true;
        this.#dispatch();
      },
      setAsleep: (isAsleep) => {
        holder.isAsleep = isAsleep;
        if (!isAsleep) this.#dispatch();
      },
      end: () => {
        if (!holders.delete(holder)) return;
        demand.taken?.delete(worker);
        this.#dispatch();
      },
    };
  }
}
