/** A server's interval clock, by Sundial's method in software. `docs/time.md` has the argument. */
import { sqlError } from '../../errors.ts';
import type { ClockStatus, Interval, IntervalClock, ServerClock } from '../interval-clock.ts';
import type { ClusterNode } from '../node.ts';
import type { TimeSource } from './estimate.ts';
import { DRIFTED, Follower, SYNC_TIMEOUT } from './follower.ts';
import { Children, SERVICE } from './links.ts';
import { RAISE_EVERY, type Reign } from './reign.ts';
import { ageOf, Succession } from './succession.ts';
import { hostTimepiece, MILLISECOND, SECOND, type Timepiece } from './timepiece.ts';

const TOPIC = 'clock';

const SYNC_EVERY = 100 * MILLISECOND;
/** A root that is further behind its wall clock starts a new epoch, as slewing would take hours. */
const MAX_LAG = SECOND;
/** When the wall clock gains this much on the monotonic one, the host may have been suspended. */
const MAX_LEAP = 250 * MILLISECOND;
/** How long `whenSynced` waits. A bound that is merely too wide is given up on sooner. */
const PATIENCE = 15 * SECOND;
const PATIENCE_WITH_BOUND = 3 * SECOND;

type Node = Pick<ClusterNode, 'members' | 'peers' | 'control'>;

export interface ClockOptions {
  /** With a wider bound, which is half of the interval, the server takes no readings. */
  readonly maxErrorMs: number;
  readonly onFault: (error: unknown) => void;
}

const boundOf = ({ earliest, latest }: Interval) => (latest - earliest) / 2;

class TreeClock implements IntervalClock {
  readonly #children: Children;
  readonly #follower: Follower;
  readonly #succession: Succession;
  readonly #waiting = new Set<() => void>();
  #reign: Reign | undefined;
  /** What it knows of the time holds only under this lease, and until the wall clock leaps. */
  #tenure: { readonly member: string };
  #wallOffset = Infinity;
  #consulting: Promise<void> | undefined;
  #announced: ClockStatus | undefined;
  #isStoreFailing = false;
  #isClosed = false;
  #cancelTick: (() => void) | undefined;

  constructor(
    private readonly node: Node,
    private readonly options: ClockOptions,
    private readonly timepiece: Timepiece,
  ) {
    const sourceAt = (moment: number) => this.#sourceAt(moment);
    const events = { onSync: () => this.#spread(), onFault: options.onFault };
    this.#tenure = { member: node.members.self.id };
    this.#children = new Children(timepiece, sourceAt);
    this.#follower = new Follower(node.peers, timepiece, events);
    this.#succession = new Succession(node, timepiece, sourceAt);
  }

  async start(): Promise<void> {
    this.node.peers.serve(SERVICE, (socket) =>
      this.#isClosed ? socket.destroy() : this.#children.accept(socket),
    );
    this.node.members.announce(TOPIC, () => (this.#announced = this.status()));
    this.#tick();
    await this.#consulting;
  }

  now(): Interval | undefined {
    const moment = this.timepiece.monotonic();
    const source = this.#sourceAt(moment);
    if (!source) return undefined;
    const interval = source.at(moment);
    return interval.latest > source.ceiling || this.#isTooWide(interval) ? undefined : interval;
  }

  async whenSynced(): Promise<Interval> {
    for (const since = this.timepiece.monotonic(); ;) {
      const reading = this.now();
      if (reading) return reading;
      if (this.#isClosed) throw sqlError('adminShutdown', 'the server is shutting down');
      const moment = this.timepiece.monotonic();
      const source = this.#sourceAt(moment);
      const isLive = source && source.at(moment).latest <= source.ceiling;
      if (moment - since > (isLive ? PATIENCE_WITH_BOUND : PATIENCE)) {
        const message = `this server’s clock is out of sync: ${this.#problem(moment)}`;
        const hint = 'Try again, or use another server. sys.clock shows the state of each.';
        throw sqlError('objectNotInPrerequisiteState', message, { hint });
      }
      await new Promise<void>((resolve) => this.#waiting.add(resolve));
    }
  }

  status(): ClockStatus {
    const moment = this.timepiece.monotonic();
    const source = this.#sourceAt(moment);
    const { parent, backup, rank } = this.#succession.place;
    const following = {
      role: rank === 0 ? 'backup root' : 'follower',
      parent: (this.#follower.parent ?? parent)?.number,
      backupParent: backup?.number,
      sinceSync: source && Math.round(moment - source.syncedAt),
    } as const;
    return {
      ...(this.#reign ? { role: 'root', sinceSync: 0 } : following),
      epoch: source?.epoch,
      interval: source?.at(moment),
      problem: this.now() ? undefined : this.#problem(moment),
    };
  }

  async survey(): Promise<ServerClock[]> {
    const { members } = this.node;
    await members.renew();
    return members.all
      .filter(({ role }) => role === 'server')
      .map((member) => {
        const isSelf = member.id === members.self.id;
        const status = isSelf ? this.status() : (member.notes[TOPIC] as ClockStatus | undefined);
        return { member, isSelf, status };
      });
  }

  async close(): Promise<void> {
    if (this.#isClosed) return;
    this.#isClosed = true;
    this.#cancelTick?.();
    this.#follower.forget();
    this.#children.close();
    this.#spread();
    // A store that is away must not hold up a stop. The ceiling then runs out by itself.
    await new Promise<void>((resolve) => {
      const cancel = this.timepiece.after(SECOND, resolve);
      void this.#abdicate().finally(cancel).then(resolve, resolve);
    });
  }

  async #abdicate(): Promise<void> {
    await this.#consulting;
    await this.#reign?.abdicate(this.#children.ceiling).catch(() => undefined);
  }

  #isTooWide(interval: Interval): boolean {
    return boundOf(interval) > this.options.maxErrorMs * MILLISECOND;
  }

  /** The wall clock is read first, so that a delay between the two cannot look like a leap. */
  #hasLeapt(): boolean {
    return this.timepiece.wall() - this.timepiece.monotonic() > this.#wallOffset + MAX_LEAP;
  }

  #sourceAt(moment: number): TimeSource | undefined {
    if (this.#isClosed || !this.node.members.isSurely(this.#tenure.member) || this.#hasLeapt())
      return undefined;
    if (this.#reign && moment >= this.#reign.startsAt) return this.#reign;
    return this.#follower.isOnProbation(moment) ? undefined : this.#follower.estimate;
  }

  #problem(moment: number): string {
    if (!this.node.members.isSurely(this.#tenure.member)) return 'its lease has run out';
    const interval = this.#sourceAt(moment)?.at(moment);
    if (interval && this.#isTooWide(interval)) {
      const bound = boundOf(interval) / MILLISECOND;
      return `its bound of ${bound} ms is above the limit of ${this.options.maxErrorMs} ms`;
    }
    if (this.#isStoreFailing) return 'it cannot reach the home group';
    if (this.#reign)
      return interval ? 'the home group is slow to answer' : 'the last root’s epoch has yet to end';
    return this.#follower.isOnProbation(moment) ? DRIFTED : 'it has not heard from the root';
  }

  #spread(): void {
    this.#children.relay();
    for (const wake of this.#waiting) wake();
    this.#waiting.clear();
  }

  #startAfresh(): void {
    this.#tenure = { member: this.node.members.self.id };
    this.#reign = undefined;
    this.#follower.forget();
  }

  #tick(): void {
    this.#cancelTick = this.timepiece.after(SYNC_EVERY, () => this.#tick());
    if (this.#hasLeapt() || this.#tenure.member !== this.node.members.self.id) this.#startAfresh();
    this.#wallOffset = -this.timepiece.monotonic() + this.timepiece.wall();
    this.#beat();
    this.#announceChange();
    if (!this.#consulting && this.#needsStore())
      this.#consulting = this.#consult().finally(() => (this.#consulting = undefined));
  }

  #beat(): void {
    if (this.#isClosed) return;
    if (this.#reign && this.#reign.advance() > MAX_LAG) this.#startAfresh();
    this.#follower.follow(this.#reign ? {} : this.#succession.place, this.#succession.epoch);
    this.#spread();
  }

  /** The others need not wait for the next renewal to see a new root or an eviction. */
  #announceChange(): void {
    const [old, status] = [this.#announced, this.status()];
    if (old?.role === status.role && old.epoch === status.epoch && !old.problem === !status.problem)
      return;
    this.#announced = status;
    // A lease that cannot be renewed is reported by its own beat.
    this.node.members.renew().catch(() => undefined);
  }

  /** While all is well only the root uses the store. */
  #needsStore(): boolean {
    if (this.#reign) return this.#reign.isDueToRaise;
    const { estimate } = this.#follower;
    const moment = this.timepiece.monotonic();
    return (
      estimate?.epoch !== this.#succession.epoch ||
      moment - estimate.syncedAt > SYNC_TIMEOUT ||
      ageOf(estimate.ceiling, estimate, moment) > 2 * RAISE_EVERY
    );
  }

  async #consult(): Promise<void> {
    try {
      if (!this.#reign) await this.#contend();
      else if (!(await this.#reign.raise())) this.#startAfresh();
      this.#isStoreFailing = false;
      this.#beat();
    } catch (error) {
      if (!this.#isStoreFailing && !this.#isClosed) this.options.onFault(error);
      this.#isStoreFailing = true;
    }
  }

  async #contend(): Promise<void> {
    const tenure = this.#tenure;
    await this.#succession.look();
    const reign = this.#isClosed ? undefined : await this.#succession.claim();
    if (!reign || tenure !== this.#tenure) return;
    this.#reign = reign;
    const wait = reign.startsAt - this.timepiece.monotonic();
    if (wait > 0 && !this.#isClosed) this.timepiece.after(wait, () => this.#beat());
  }
}

/** It may have no reading yet. Close it before the node leaves the cluster. */
export async function openClock(
  node: Node,
  options: ClockOptions,
  timepiece = hostTimepiece,
): Promise<IntervalClock> {
  const clock = new TreeClock(node, options, timepiece);
  await clock.start();
  return clock;
}
