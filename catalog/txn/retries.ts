/**
 * Orders the retries of transactions that lost a conflict, so that each of them finishes.
 *
 * A loser joins the queue. While it runs again, what it reads and what it read last time are
 * protected: a commit from behind it in the queue, or from outside, that would overwrite them loses
 * instead. A loser waits only while one ahead of it protects something it means to write, so
 * unrelated retries run side by side and the first in the queue never waits.
 */
import type { ReadSet } from './read-set.ts';
import type { Footprint } from './write-set.ts';

/** One that reads other keys each time can keep losing. After this many losses it protects all. */
const LOSSES_BEFORE_EXCLUSIVE = 8;

export interface Retry {
  readonly place: number;
  losses: number;
  /** Of the last attempt, and of the present one once it has begun. */
  reads: ReadSet[];
  /** Of the last attempt that tried to commit. */
  writes?: Footprint;
  /** Set while it waits for its turn. */
  wake?: () => void;
}

export class RetryQueue {
  /** In order of place. */
  private readonly queue = new Set<Retry>();
  private readonly running = new Set<Retry>();
  private places = 0;

  join(): Retry {
    const retry = { place: this.places++, losses: 0, reads: [] };
    this.queue.add(retry);
    return retry;
  }

  /** Resolves when the retry may run again, its reads protected, or when the signal fires. */
  async awaitTurn(retry: Retry, signal?: AbortSignal): Promise<void> {
    let wake!: () => void;
    const woken = new Promise<void>((resolve) => (wake = resolve));
    retry.wake = wake;
    signal?.addEventListener('abort', wake);
    if (this.running.delete(retry)) this.admitAll();
    else this.admit(retry);
    await woken;
    signal?.removeEventListener('abort', wake);
  }

  /** Ends its protection, and keeps its place. */
  suspend(retry: Retry): void {
    if (this.running.delete(retry)) this.admitAll();
  }

  leave(retry: Retry): void {
    this.queue.delete(retry);
    this.suspend(retry);
  }

  /** Whether the writes must give way to a retry that is running ahead of their writer. */
  protects(writes: Footprint, writer?: Retry): boolean {
    for (const retry of this.running) {
      if (writer && writer.place <= retry.place) continue;
      if (this.isExclusive(retry) || retry.reads.some((reads) => reads.overlaps(writes))) {
        return true;
      }
    }
    return false;
  }

  private isExclusive(retry: Retry): boolean {
    return retry.losses >= LOSSES_BEFORE_EXCLUSIVE && this.queue.values().next().value === retry;
  }

  private admitAll(): void {
    for (const retry of this.queue) this.admit(retry);
  }

  private admit(retry: Retry): void {
    if (!retry.wake || (retry.writes && this.protects(retry.writes, retry))) return;
    this.running.add(retry);
    retry.wake();
    retry.wake = undefined;
  }
}
