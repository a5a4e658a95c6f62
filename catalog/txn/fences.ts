/** Holds back the commits that rely on a key, while the transaction that will change it finishes. */
import type { Key } from '../store/key-value.ts';
import type { ReadSet } from './read-set.ts';
import type { Footprint } from './write-set.ts';

interface Fence extends Footprint {
  readonly waiters: Set<() => void>;
}

/** A transaction is known here by what it has read. */
export class Fences {
  private readonly byHolder = new Map<ReadSet, Fence>();

  raise(holder: ReadSet, key: Key): void {
    const { keys = [], waiters = new Set<() => void>() } = this.byHolder.get(holder) ?? {};
    this.byHolder.set(holder, { keys: [...keys, key].sort(), discards: [], waiters });
  }

  lower(holder: ReadSet): void {
    for (const wake of this.byHolder.get(holder)?.waiters ?? []) wake();
    this.byHolder.delete(holder);
  }

  lowerAll(): void {
    for (const holder of this.byHolder.keys()) this.lower(holder);
  }

  isHolder(reads: ReadSet): boolean {
    return this.byHolder.has(reads);
  }

  /** Another's fence that stops this transaction. */
  before(reads: ReadSet): Fence | undefined {
    for (const [holder, fence] of this.byHolder) {
      if (holder !== reads && reads.overlaps(fence)) return fence;
    }
    return undefined;
  }

  /** Resolves when the fence is lowered, and fails when the signal fires. */
  async wait({ waiters }: Fence, signal?: AbortSignal): Promise<void> {
    signal?.throwIfAborted();
    let wake!: () => void;
    const woken = new Promise<void>((resolve) => (wake = resolve));
    waiters.add(wake);
    signal?.addEventListener('abort', wake);
    await woken;
    waiters.delete(wake);
    signal?.removeEventListener('abort', wake);
    signal?.throwIfAborted();
  }
}
