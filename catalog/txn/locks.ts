/**
 * Key and range locks, with wound-wait: the younger of two transactions waits for the older, and
 * the older wounds the younger. Locks decide who goes first. What is serializable does not rest on
 * them, since every commit checks its reads.
 */
import { type SqlError, sqlError } from '../errors.ts';
import type { KeyRange } from '../store/key-value.ts';
import { conflict, type Reading } from './conflicts.ts';
import { coarsenRanges, RangeSet } from './ranges.ts';
import { writesWithin } from './read-set.ts';
import type { LockMode, Patience } from './transaction.ts';
import type { Footprint } from './write-set.ts';

/** Most holders finish within this long, which costs less than doing their work again. */
const WOUND_DELAY_MS = 250;

/** A holder whose client is silent for this long loses its locks even to a younger transaction. */
const MAX_IDLE_MS = 10_000;

/** One that holds more ranges than this, in either mode, trades them for fewer around them. */
const MAX_HELD_RANGES = 32_768;

/** Taken off the age of one that raises a fence, which then is older than all that have not. */
const SENIORITY = 2 ** 48;

/** Keys, by how they are held or wanted. A fence stops the commits that have read its keys. */
export class Claim {
  readonly shared = new RangeSet();
  readonly exclusive = new RangeSet();
  readonly fenced = new RangeSet();

  static of(ranges: readonly KeyRange[], mode: LockMode): Claim {
    const claim = new Claim();
    claim[mode].add(ranges);
    return claim;
  }

  add({ shared, exclusive }: Claim): void {
    this.shared.add(shared.ranges);
    this.exclusive.add(exclusive.ranges);
  }

  isWrittenBy(writes: Footprint): boolean {
    return writesWithin(writes, this.exclusive.ranges) || writesWithin(writes, this.shared.ranges);
  }

  fences({ reads, assumptions }: Reading): boolean {
    return assumptions.hasKeyIn(this.fenced.ranges) || reads.hasKeyIn(this.fenced.ranges);
  }

  clashesWith({ shared, exclusive }: Claim): boolean {
    return (
      this.exclusive.meets(exclusive) ||
      this.exclusive.meets(shared) ||
      this.shared.meets(exclusive)
    );
  }
}

/** The gaps that it closes are asked for like any other keys, since another may hold them. */
function escalated(claim: Claim, held: Claim): Claim {
  if (Math.max(held.shared.ranges.length, held.exclusive.ranges.length) <= MAX_HELD_RANGES)
    return claim;
  const wider = Claim.of(coarsenRanges(held.exclusive.ranges), 'exclusive');
  wider.shared.add(coarsenRanges(held.shared.ranges));
  wider.add(claim);
  return wider;
}

interface Request {
  readonly isStoppedBy: (held: Claim) => boolean;
  /** What it will hold. Younger requests for the same keys queue behind it. */
  readonly claim?: Claim;
  /** Runs as soon as the way is clear, before anything else can. It must not throw. */
  readonly grant: () => void;
}

interface Wait extends Request {
  readonly end: (error?: Error) => void;
  blocker?: Locker;
  timer?: NodeJS.Timeout;
}

/** One transaction's part in the table. */
export class Locker {
  readonly held = new Claim();
  /** What its last attempt used, which this one holds from the start. */
  reserved: Claim | undefined;
  /** What it was waiting for when it was wounded. */
  denied: Claim | undefined;
  wound: SqlError | undefined;
  /** Set while it waits for its client. */
  idleSince: number | undefined;
  wait: Wait | undefined;
  /** Those whose wait can end only when this one's locks or wait do. */
  readonly followers = new Set<Locker>();

  /** The lower, the older. */
  constructor(public age: number) {}

  stops({ isStoppedBy }: Request): boolean {
    return isStoppedBy(this.held) || (this.reserved !== undefined && isStoppedBy(this.reserved));
  }
}

export class LockTable {
  /** Those that hold something or wait. */
  private readonly lockers = new Set<Locker>();

  private promotions = 0;

  constructor(private readonly maxIdleMs = MAX_IDLE_MS) {}

  /** Each of these returns nothing if it did not have to wait. */
  acquire(locker: Locker, wanted: Claim, patience: Patience) {
    const claim = escalated(wanted, locker.held);
    return this.claim(locker, claim, () => locker.held.add(claim), patience);
  }

  reserve(locker: Locker, claim: Claim, patience: Patience) {
    return this.claim(locker, claim, () => (locker.reserved = claim), patience);
  }

  /** Calls `proceed` at a moment when no other holds what would stop it. It takes no lock. */
  pass(
    locker: Locker,
    isStoppedBy: Request['isStoppedBy'],
    proceed: () => void,
    patience: Patience,
  ) {
    return this.request(locker, { isStoppedBy, grant: proceed }, patience);
  }

  raiseFence(locker: Locker, range: KeyRange): void {
    if (locker.age >= 0) locker.age -= SENIORITY;
    locker.held.fenced.add([range]);
    this.lockers.add(locker);
  }

  /** Makes it older than all but those promoted before it, since it has much work to lose. */
  promote(locker: Locker): void {
    locker.age = this.promotions++ - 2 * SENIORITY;
  }

  /** An idle transaction holds only what it has asked for. */
  pause(locker: Locker): void {
    locker.idleSince = performance.now();
    if (!locker.reserved) return;
    locker.reserved = undefined;
    this.wakeFollowers(locker);
  }

  /** For good: the locker is not used again. */
  release(locker: Locker, reason?: Error): void {
    if (!this.lockers.delete(locker)) return;
    locker.wait?.end(
      reason ?? sqlError('objectNotInPrerequisiteState', 'the transaction has ended'),
    );
    this.wakeFollowers(locker);
  }

  releaseAll(reason: SqlError): void {
    const lockers = [...this.lockers];
    this.lockers.clear();
    for (const { wait } of lockers) wait?.end(reason);
  }

  private claim(locker: Locker, claim: Claim, take: () => void, patience: Patience) {
    if (locker.wound) throw locker.wound;
    this.lockers.add(locker);
    return this.request(
      locker,
      { isStoppedBy: (held) => claim.clashesWith(held), claim, grant: take },
      patience,
    );
  }

  private request(
    locker: Locker,
    request: Request,
    { signal, timeoutMs }: Patience,
  ): Promise<void> | void {
    if (locker.wound) throw locker.wound;
    if (!this.blockerOf(locker, request)) return request.grant();
    signal?.throwIfAborted();
    if (timeoutMs === 0) throw sqlError('lockNotAvailable', 'could not obtain lock on row');
    if (locker.wait) throw new Error('a transaction waits for one lock at a time');
    return new Promise<void>((resolve, reject) => {
      const giveUp = (reason: Error) => {
        wait.end(reason);
        this.wakeFollowers(locker);
      };
      const onAbort = () => giveUp(signal?.reason as Error);
      const onTimeout = () =>
        giveUp(sqlError('lockNotAvailable', 'canceling statement due to lock timeout'));
      const deadline = timeoutMs === undefined ? undefined : setTimeout(onTimeout, timeoutMs);
      const end = (error?: Error) => {
        clearTimeout(deadline);
        clearTimeout(wait.timer);
        signal?.removeEventListener('abort', onAbort);
        wait.blocker?.followers.delete(locker);
        locker.wait = undefined;
        if (error === undefined) resolve();
        else reject(error);
      };
      const wait: Wait = { ...request, end };
      signal?.addEventListener('abort', onAbort);
      locker.wait = wait;
      this.lockers.add(locker);
      this.advance(locker);
    });
  }

  /** The youngest that is ahead in the queue, so that a release wakes few, or else a holder. */
  private blockerOf(locker: Locker, request: Request): Locker | undefined {
    let holder: Locker | undefined;
    let ahead: Locker | undefined;
    for (const other of this.lockers) {
      if (other === locker) continue;
      const { wait, age } = other;
      if (other.stops(request)) holder ??= other;
      else if (wait?.claim && age < locker.age && age > (ahead?.age ?? -Infinity)) {
        if (request.claim?.clashesWith(wait.claim) && !locker.stops(wait)) ahead = other;
      }
    }
    return ahead ?? holder;
  }

  /** Grants a waiting request, or finds whom it waits for now. */
  private advance(locker: Locker): void {
    const { wait } = locker;
    if (!wait) return;
    clearTimeout(wait.timer);
    wait.blocker?.followers.delete(locker);
    const blocker = (wait.blocker = this.blockerOf(locker, wait));
    if (!blocker) {
      wait.end();
      wait.grant();
      return this.wakeFollowers(locker);
    }
    blocker.followers.add(locker);
    if (blocker.stops(wait))
      wait.timer = setTimeout(() => this.press(locker, wait), WOUND_DELAY_MS);
    const youngest = this.youngestInCycle(locker);
    if (youngest) this.wound(youngest, 'It was in a deadlock with an older transaction.');
  }

  /** Every cycle has an older waiting for a younger, so this ends any that `advance` missed. */
  private press(locker: Locker, wait: Wait): void {
    const now = performance.now();
    for (const other of [...this.lockers].filter((each) => each !== locker && each.stops(wait))) {
      if (other.age > locker.age) this.wound(other, 'An older transaction needed its locks.');
      else if (now - (other.idleSince ?? now) > this.maxIdleMs)
        this.wound(other, 'It lay idle while another transaction waited for its locks.');
    }
    this.advance(locker);
  }

  private youngestInCycle(start: Locker): Locker | undefined {
    let youngest = start;
    let next = start.wait?.blocker;
    for (let steps = this.lockers.size; next && steps > 0; steps--, next = next.wait?.blocker) {
      if (next === start) return youngest;
      if (next.age > youngest.age) youngest = next;
    }
    return undefined;
  }

  private wound(locker: Locker, detail: string): void {
    if (!this.lockers.has(locker)) return;
    locker.wound = conflict(detail);
    locker.denied = locker.wait?.claim;
    this.release(locker, locker.wound);
  }

  private wakeFollowers({ followers }: Locker): void {
    if (followers.size === 0) return;
    for (const follower of [...followers].sort((a, b) => a.age - b.age)) this.advance(follower);
  }
}
