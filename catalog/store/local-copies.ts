/**
 * Copies of remote objects on the local disk, shared by threads that share no memory. Each copy has
 * an empty file as its pin: readers lock that together, whoever evicts must lock it alone, and its
 * time is the copy's last use. A lock ends with its thread, so nothing stays pinned by the dead.
 */
import { randomUUID } from 'node:crypto';
import {
  closeSync,
  existsSync,
  fstatSync,
  futimesSync,
  mkdirSync,
  openSync,
  rmSync,
} from 'node:fs';
import { readdir, rm, stat } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { tryLock } from 'fs-native-extensions';
import { moveSynced } from './durable-files.ts';
import type { ObjectUse } from './objects.ts';

export interface CopiesOptions {
  readonly directory: string;
  /** Only copies in use take it past this for long. */
  readonly maxBytes: number;
}

/** `doubts` marks the copies to fetch again, and `drafts` holds downloads and their locks. */
type Folder = 'copies' | 'pins' | 'doubts' | 'drafts';

/** Writes the object to a file, and says whether there is such an object. */
type Fetch = (file: string) => Promise<boolean>;

/** How long a copy stays for a reader that does not say when it is done. */
const BRIEF_USE_MS = 10_000;
const LOCK_POLL_MS = 10;

/** A thread cannot see what others add, so it looks each time it has added this share of the bound. */
const SURVEY_SHARE = 0.01;
/** Eviction goes down to this share, or a full cache would be surveyed for each new copy. */
const TRIMMED_SHARE = 0.9;

/** While no thread uses the directory. */
export function removeDrafts(directory: string): Promise<void> {
  return rm(join(directory, 'drafts'), { recursive: true, force: true });
}

/** The folders are made on demand, so that the cache may be emptied at any time. */
function openCreating(path: string): number {
  try {
    return openSync(path, 'a+');
  } catch {
    mkdirSync(dirname(path), { recursive: true });
    return openSync(path, 'a+');
  }
}

/** The open file that holds the lock. Nothing, if another holds it or has just removed the file. */
function lock(path: string, shared: boolean): number | undefined {
  const descriptor = openCreating(path);
  let isHeld = false;
  try {
    isHeld = tryLock(descriptor, { shared }) && fstatSync(descriptor).nlink > 0;
    return isHeld ? descriptor : undefined;
  } finally {
    if (!isHeld) closeSync(descriptor);
  }
}

export class LocalCopies {
  /** By name. This thread's readers of a copy share one open file. */
  readonly #pins = new Map<string, { readonly descriptor: number; users: number }>();
  /** The bytes found by the last survey, and those that this thread has added since. */
  #surveyed = Infinity;
  #added = 0;
  #isTrimming = false;
  #isTrimWanted = false;

  constructor(private readonly options: CopiesOptions) {}

  /** Of all the threads that want a copy, one fetches it. For a missing object, no file is there. */
  async pathOf(name: string, fetch: Fetch, use?: ObjectUse): Promise<string> {
    const pinning = this.#pin(name);
    const release = () => void pinning.then(() => this.#unpin(name)).catch(() => {});
    use?.onEnd(release);
    try {
      await pinning;
      const turn = this.#path('drafts', `${name}.lock`);
      while (!this.#isSound(name)) {
        use?.signal?.throwIfAborted();
        const descriptor = lock(turn, false);
        if (descriptor === undefined) {
          await sleep(LOCK_POLL_MS);
          continue;
        }
        const draft = this.#path('drafts', randomUUID());
        try {
          if (this.#isSound(name)) break;
          if (!(await fetch(draft))) return draft;
          await this.#install(name, draft);
        } finally {
          rmSync(turn, { force: true });
          closeSync(descriptor);
          await rm(draft, { force: true });
        }
      }
      return this.#path('copies', name);
    } finally {
      if (!use) setTimeout(release, BRIEF_USE_MS).unref();
    }
  }

  /** Takes over a file that has the object's bytes. It is no fault if it cannot be kept. */
  async adopt(name: string, file: string): Promise<void> {
    try {
      await this.#pin(name);
      await this.#install(name, file).finally(() => this.#unpin(name));
    } catch {
      await rm(file, { force: true });
      this.drop(name);
    }
  }

  /** Says whether there was a copy. One that is in use stays until a new one takes its place. */
  drop(name: string): boolean {
    if (!existsSync(this.#path('copies', name))) return false;
    if (!this.#evict(name)) closeSync(openCreating(this.#path('doubts', name)));
    return true;
  }

  #path(folder: Folder, name = ''): string {
    return join(this.options.directory, folder, name);
  }

  #isSound(name: string): boolean {
    return existsSync(this.#path('copies', name)) && !existsSync(this.#path('doubts', name));
  }

  async #pin(name: string): Promise<void> {
    for (;;) {
      const held = this.#pins.get(name);
      const descriptor = held?.descriptor ?? lock(this.#path('pins', name), true);
      if (descriptor !== undefined) {
        this.#pins.set(name, { descriptor, users: (held?.users ?? 0) + 1 });
        const now = new Date();
        return futimesSync(descriptor, now, now);
      }
      await sleep(1);
    }
  }

  #unpin(name: string): void {
    const pin = this.#pins.get(name);
    if (!pin || --pin.users > 0) return;
    this.#pins.delete(name);
    closeSync(pin.descriptor);
    void this.#trimIfDue();
  }

  /** The name must be pinned. */
  async #install(name: string, file: string): Promise<void> {
    const { size } = await stat(file);
    for (const folder of ['copies', 'drafts'] as const)
      mkdirSync(this.#path(folder), { recursive: true });
    await moveSynced(file, this.#path('copies', name), this.#path('drafts', randomUUID()));
    rmSync(this.#path('doubts', name), { force: true });
    this.#added += size;
    void this.#trimIfDue();
  }

  /** Says whether it was free to go. */
  #evict(name: string): boolean {
    const descriptor = lock(this.#path('pins', name), false);
    if (descriptor === undefined) return false;
    try {
      for (const folder of ['copies', 'doubts', 'pins'] as const)
        rmSync(this.#path(folder, name), { force: true });
      return true;
    } finally {
      closeSync(descriptor);
    }
  }

  async #trimIfDue(): Promise<void> {
    const { maxBytes } = this.options;
    this.#isTrimWanted = true;
    if (this.#isTrimming) return;
    this.#isTrimming = true;
    while (this.#isTrimWanted) {
      this.#isTrimWanted = false;
      const isDue =
        this.#surveyed + this.#added > maxBytes || this.#added > maxBytes * SURVEY_SHARE;
      // A disk that fails here fails the next fetch too, which has someone to tell.
      if (isDue) await this.#trim().catch(() => (this.#surveyed = Infinity));
    }
    this.#isTrimming = false;
  }

  /** Evicts the least recently used, and the pins of objects that turned out to be missing. */
  async #trim(): Promise<void> {
    const { maxBytes } = this.options;
    this.#added = 0;
    const namesIn = (folder: Folder) => readdir(this.#path(folder)).catch(() => []);
    const found: { name: string; bytes: number; usedAt: number }[] = [];
    for (const name of new Set([...(await namesIn('copies')), ...(await namesIn('pins'))])) {
      const statIn = (folder: Folder) => stat(this.#path(folder, name)).catch(() => undefined);
      const [copy, pin] = await Promise.all([statIn('copies'), statIn('pins')]);
      if (copy) found.push({ name, bytes: copy.size, usedAt: pin?.mtimeMs ?? 0 });
      else if (pin && !existsSync(this.#path('copies', name))) this.#evict(name);
    }
    let total = found.reduce((sum, { bytes }) => sum + bytes, 0);
    const goal = total > maxBytes ? maxBytes * TRIMMED_SHARE : total;
    for (const { name, bytes } of found.sort((a, b) => a.usedAt - b.usedAt))
      if (total > goal && this.#evict(name)) total -= bytes;
    this.#surveyed = total;
  }
}
