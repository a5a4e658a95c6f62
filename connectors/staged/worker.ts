/** On a worker: exchanges whose parts are objects in the store, and scans of such parts. */
import { statSync } from 'node:fs';
import { LRUCache } from 'lru-cache';
import { sqlError } from '../../catalog/errors.ts';
import type { ObjectStore } from '../../catalog/store/objects.ts';
import { checksumIn, jobOfName, objectName, type StagedRows } from '../../engine/batch/staged.ts';
import type { Exchanges, Location, Part, Sent } from '../../engine/exec/exchange.ts';
import { spooledExchanges } from '../../engine/exec/spool.ts';
import { fieldList } from '../../engine/sql/print/kernel-values.ts';
import type { TaskContext, WorkerConnector } from '../../engine/worker-connector.ts';
import { fingerprint } from '../segments/files.ts';

const FETCHES_AT_ONCE = 8;

function areStaged([first]: readonly Part[]): boolean {
  return first?.isDurable ?? false;
}

/** The files are a spool's, which are handed to the store once they are whole. */
class Staging {
  readonly spool: Exchanges;
  /** By name, when each local file had last been written to as it was found sound. */
  readonly #sound = new LRUCache<string, number>({ max: 10_000 });

  constructor(
    private readonly objects: ObjectStore,
    directory: string,
  ) {
    this.spool = spooledExchanges(directory);
  }

  async put(location: Location, write: (local: Location) => Promise<Sent>): Promise<Sent> {
    const local = this.spool.allocate();
    try {
      const { rows, parts: written } = await write(local);
      const files = new Map<string, string>();
      const parts: Part[] = [];
      for (const { name: path, ...part } of written) {
        const name = objectName(location, parts.length, (await fingerprint(path)).checksum);
        files.set(name, path);
        parts.push({ ...part, name, isDurable: true });
      }
      await this.objects.putAll(files);
      return { rows, parts };
    } finally {
      await this.spool.drop(local);
    }
  }

  /** The same parts, as local files that last until the task ends. */
  async get(parts: readonly Part[], task: TaskContext): Promise<Part[]> {
    const local: Part[] = [];
    const fetch = async (part: Part) => ({ ...part, name: await this.#pathOf(part.name, task) });
    while (local.length < parts.length) {
      const next = parts.slice(local.length, local.length + FETCHES_AT_ONCE).map(fetch);
      await Promise.allSettled(next);
      local.push(...(await Promise.all(next)));
    }
    return local;
  }

  /** The damage may be in the local copy alone, so that is fetched once more. */
  async #pathOf(name: string, task: TaskContext, mayRetry = true): Promise<string> {
    task.signal.throwIfAborted();
    const path = await this.objects.localPath(name, task);
    const changed = statSync(path, { throwIfNoEntry: false })?.ctimeMs;
    if (changed === undefined) throw sqlError('dataCorrupted', `staged object ${name} is missing`);
    if (this.#sound.get(name) === changed) return path;
    if ((await fingerprint(path)).checksum !== checksumIn(name)) {
      if ((await this.objects.dropCopy(name)) && mayRetry) return this.#pathOf(name, task, false);
      throw sqlError('dataCorrupted', `staged object ${name} does not match its checksum`);
    }
    this.#sound.set(name, changed);
    return path;
  }
}

/** What is sent to a job's location is staged. All else goes by way of `others`. */
export function withStaging(others: Exchanges, objects: ObjectStore, directory: string): Exchanges {
  const staging = new Staging(objects, directory);
  const { spool } = staging;
  return {
    ...others,
    send: (rows, to, task) =>
      jobOfName(to.location) === undefined
        ? others.send(rows, to, task)
        : staging.put(to.location, (location) => spool.send(rows, { ...to, location }, task)),
    sendRun: (location, write) =>
      jobOfName(location) === undefined
        ? others.sendRun(location, write)
        : staging.put(location, (local) => spool.sendRun(local, write)),
    receive: async (parts, fields, task) =>
      areStaged(parts)
        ? spool.receive(await staging.get(parts, task), fields, task)
        : others.receive(parts, fields, task),
    receiveRuns: async (parts, task) =>
      areStaged(parts)
        ? spool.receiveRuns(await staging.get(parts, task), task)
        : others.receiveRuns(parts, task),
  };
}

export function createStagedWorker(exchanges: Exchanges): WorkerConnector<StagedRows, Part[]> {
  return {
    async read({ table, fields }, splits, task) {
      const all = await exchanges.receive(splits.flat(), table.fields, task);
      return `SELECT ${fieldList(fields.map((field) => `staged.f${field}`))} FROM (${all}) AS staged`;
    },
  };
}
