/** What the collector knows of the object store's contents. A bucket is slow to list, and charges. */
import type { ObjectStore } from '../../catalog/store/objects.ts';
import { isFileName } from './segment.ts';

/** No manifest shows what a writer that rolled back has left, so only time finds that. */
const SWEEP_MS = 300_000;

export class Inventory {
  #last: { names: readonly string[]; files: readonly string[]; at: number } | undefined;

  constructor(
    private readonly objects: ObjectStore,
    private readonly now = () => performance.now(),
  ) {}

  /** While the manifests retain the same files, a remote store's last listing stands in. */
  async names(retained: ReadonlySet<string>): Promise<readonly string[]> {
    if (!this.objects.isRemote) return this.objects.list();
    const [last, files, at] = [this.#last, [...retained].filter(isFileName), this.now()];
    const isSame = last?.files.length === files.length && last.files.every((n) => retained.has(n));
    if (last && isSame && at < last.at + SWEEP_MS) return last.names;
    this.#last = { names: await this.objects.list(), files, at };
    return this.#last.names;
  }

  async remove(names: readonly string[]): Promise<void> {
    await this.objects.remove(names);
    const gone = new Set(names);
    if (this.#last) this.#last.names = this.#last.names.filter((name) => !gone.has(name));
  }
}
