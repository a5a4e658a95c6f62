/**
 * A process's part in exchanges that cross the network. Its threads read and write local files, as
 * they do on one machine. The depot offers what they write, and brings what they are to read, once
 * for all of them. Both stay until the coordinator drops the location that they were sent to.
 */
import { setMaxListeners } from 'node:events';
import type { Exchanges, Location, Origin, Part } from '../exchange.ts';
import { mapParts, partsIn } from '../lineage.ts';
import type { Traffic } from '../pool.ts';
import type { FragmentTask, Task, TaskResult } from '../protocol.ts';
import { WorkerLost } from '../runner.ts';
import { abandonable } from '../signals.ts';
import type { Neighbourhood } from './messages.ts';
import { Transfers } from './transfer.ts';

/** All that is here of one of a coordinator's locations. */
interface Holding {
  /** The local locations that it takes up. */
  readonly places: Location[];
  readonly offered: string[];
  /** By the names that the parts have at their holder. */
  readonly copies: Map<string, Promise<string>>;
  readonly dropped: AbortController;
}

type Run = (task: Task) => Promise<TaskResult>;

/** The locations of which a process comes to hold something by running the task. */
export function locationsOf(task: Task): Location[] {
  if (task.kind !== 'fragment') return [];
  const read = partsIn(task).flatMap(({ origin }) => origin?.location ?? []);
  return task.sink.kind === 'exchange' && task.sink.isOffered
    ? [...read, task.sink.location]
    : read;
}

export class Depot {
  readonly #holdings = new Map<Location, Holding>();
  readonly #offered = new Set<string>();
  readonly #transfers: Transfers;

  /** The names of `local`'s locations and parts must be paths. */
  constructor(
    private readonly node: Neighbourhood,
    private readonly local: Exchanges,
  ) {
    this.#transfers = new Transfers(node, (name) => this.#offered.has(name));
  }

  get traffic(): Traffic {
    return this.#transfers.traffic;
  }

  async carry(task: Task, signal: AbortSignal, run: Run): Promise<TaskResult> {
    if (task.kind !== 'fragment') return run(task);
    const fetched = { bytes: 0 };
    const here = await this.#bring(task, signal, fetched);
    const result = await this.#runAndOffer(here, signal, run);
    return { ...result, counters: { ...result.counters, bytesFetched: fetched.bytes } };
  }

  async drop(location: Location): Promise<void> {
    const holding = this.#holdings.get(location);
    if (!holding) return;
    this.#holdings.delete(location);
    holding.dropped.abort(new WorkerLost());
    for (const name of holding.offered) this.#offered.delete(name);
    const remove = () => Promise.all(holding.places.map((place) => this.local.drop(place)));
    await Promise.allSettled(holding.copies.values()).then(remove);
  }

  #holding(location: Location): Holding {
    const holding = this.#holdings.get(location) ?? {
      places: [],
      offered: [],
      copies: new Map(),
      dropped: new AbortController(),
    };
    setMaxListeners(0, holding.dropped.signal);
    this.#holdings.set(location, holding);
    return holding;
  }

  async #bring(task: FragmentTask, signal: AbortSignal, fetched: { bytes: number }) {
    signal.throwIfAborted();
    const paths = new Map<string, string>();
    const copying = partsIn(task).flatMap(({ name, origin }) => {
      if (!origin || this.#offered.has(name)) return [];
      return this.#copy(name, origin, fetched).then((path) => paths.set(name, path));
    });
    if (copying.length === 0) return task;
    await abandonable(Promise.all(copying), signal);
    const moved = (part: Part) => ({ ...part, name: paths.get(part.name) ?? part.name });
    return mapParts(task, (parts) => parts.map(moved));
  }

  /** A copy that is under way outlasts the task that began it, since others may be waiting too. */
  #copy(name: string, origin: Origin, fetched: { bytes: number }): Promise<string> {
    const { places, copies, dropped } = this.#holding(origin.location);
    const begin = async () => {
      const path = this.local.allocate();
      places.push(path);
      const bytes = await this.#transfers.fetch(name, origin, path, dropped.signal);
      fetched.bytes += bytes;
      return path;
    };
    if (!copies.has(name)) {
      const copy = begin();
      copies.set(name, copy);
      copy.catch(() => copies.delete(name));
    }
    return copies.get(name)!;
  }

  async #runAndOffer(task: FragmentTask, signal: AbortSignal, run: Run): Promise<TaskResult> {
    const { sink } = task;
    if (sink.kind !== 'exchange' || !sink.isOffered) return run(task);
    const place = this.local.allocate();
    try {
      const result = await run({ ...task, sink: { ...sink, location: place } });
      // The drop of a cancelled task may have come and gone.
      signal.throwIfAborted();
      const { id: holder, address } = this.node.members.self;
      const origin = { holder, address, location: sink.location };
      const { places, offered } = this.#holding(sink.location);
      places.push(place);
      for (const { name } of result.parts ?? []) {
        offered.push(name);
        this.#offered.add(name);
      }
      return { ...result, parts: result.parts?.map((part) => ({ ...part, origin })) };
    } catch (error) {
      await this.local.drop(place);
      throw error;
    }
  }
}
