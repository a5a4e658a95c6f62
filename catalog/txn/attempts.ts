/**
 * Tries of one piece of work. After a loss it keeps its age, and locks what it used before it takes
 * its next snapshot. So it comes to be the oldest, and then nothing can fail it.
 */
import { setImmediate as yieldToEventLoop } from 'node:timers/promises';
import type { BufferedTransaction } from './buffered-transaction.ts';
import { Claim, Locker, type LockTable } from './locks.ts';
import { rangesAround } from './ranges.ts';
import type { Patience, Transaction } from './transaction.ts';
import { FIRST_USER_KEY } from './version-keys.ts';

/** One that reads other keys each time can keep losing. After this many losses it locks all. */
const LOSSES_BEFORE_ALL = 8;
const ALL_KEYS = { start: FIRST_USER_KEY, end: '\u0100' };

export interface AttemptSource {
  readonly locks: LockTable;
  nextAge(): number;
  start(age: number): BufferedTransaction;
  /** Resolves when new snapshots hold every commit that has started. */
  settled(): Promise<void>;
}

function claimOf(txn: BufferedTransaction): Claim {
  const { reads, assumptions, locker } = txn;
  const claim = Claim.of([...reads.asRanges(), ...assumptions.asRanges()], 'shared');
  const { keys = [], discards = [] } = txn.footprint() ?? {};
  claim.exclusive.add([...rangesAround(keys), ...discards]);
  for (const used of [locker?.held, locker?.denied]) if (used) claim.add(used);
  return claim;
}

export class Attempts {
  private last: BufferedTransaction | undefined;
  /** Holds the locks for a retry that has yet to begin. */
  private next: Locker | undefined;
  private losses = 0;
  /** That of a transaction which lost, for the next to inherit. */
  private age: number | undefined;

  constructor(private readonly source: AttemptSource) {}

  begin(): Transaction {
    const txn = this.source.start(this.age ?? this.source.nextAge());
    this.last?.shed();
    txn.locker = this.next;
    if (!this.next) this.losses = 0;
    this.age = this.next = undefined;
    return (this.last = txn);
  }

  /** After a `40001`, whether the server or the client will try again. */
  noteLoss(): void {
    this.age = this.last?.age;
  }

  /** Once the loser has ended, waits until the work may begin again. */
  async awaitTurn(patience: Patience = {}): Promise<void> {
    const { source, last } = this;
    this.noteLoss();
    if (last && !this.next) {
      const claim = claimOf(last);
      if (++this.losses >= LOSSES_BEFORE_ALL) claim.shared.add([ALL_KEYS]);
      this.next = new Locker(last.age);
      await source.locks.reserve(this.next, claim, patience);
    }
    // The event loop gets a turn too, or a body that always fails could never be cancelled.
    await Promise.all([source.settled(), yieldToEventLoop()]);
  }

  /** For as long as its owner waits for a client. */
  pause(): void {
    const { locks } = this.source;
    if (this.next) locks.release(this.next);
    this.next = undefined;
    if (this.last?.locker) locks.pause(this.last.locker);
  }

  resume(): void {
    if (this.last?.locker) this.last.locker.idleSince = undefined;
  }

  /** Lets go of a transaction that has ended and will not be tried again by its owner. */
  forget(): void {
    this.last?.shed();
    this.last = undefined;
  }
}
