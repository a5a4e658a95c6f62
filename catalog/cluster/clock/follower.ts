/** Keeps a server that is not the root in sync, from its parent or else its backup parent. */
import type { Member } from '../members.ts';
import type { Peers } from '../peers.ts';
import type { Estimate } from './estimate.ts';
import { Uplink } from './links.ts';
import { MAX_DRIFT, MILLISECOND, SECOND, type Timepiece } from './timepiece.ts';
import type { Place } from './tree.ts';

/** A parent that has sent nothing for this long has failed, or has lost its way to the root. */
export const SYNC_TIMEOUT = 350 * MILLISECOND;
/** After a contradiction, syncs must agree for this long before they are believed. */
const PROBATION = 3 * SECOND;

export const DRIFTED = `its clock and the root’s drift apart by more than ${Math.round(MAX_DRIFT * 1e6)} ppm`;

export class Follower {
  estimate: Estimate | undefined;
  /** Who sent the last new beat. */
  parent: Member | undefined;
  #links: Uplink[] = [];
  #contradictedAt = -Infinity;

  constructor(
    private readonly peers: Pick<Peers, 'connect'>,
    private readonly timepiece: Timepiece,
    private readonly events: { onSync(): void; onFault(error: unknown): void },
  ) {}

  isOnProbation(moment: number): boolean {
    return moment - this.#contradictedAt < PROBATION;
  }

  /** Listens to the parent, and while that is silent or behind `epoch` to the backup parent too. */
  follow({ parent, backup }: Omit<Place, 'rank'>, epoch = 0): void {
    const linkTo = (member: Member) =>
      this.#links.find((link) => link.parent.id === member.id) ??
      new Uplink(member, this.peers, this.timepiece, (...sample) => this.#take(...sample));
    const first = parent && linkTo(parent);
    const hasFailed =
      !first || first.epoch < epoch || this.timepiece.monotonic() - first.heardAt > SYNC_TIMEOUT;
    const second = hasFailed && backup ? linkTo(backup) : undefined;
    const links = [first, second].filter((link) => link !== undefined);
    for (const link of this.#links) if (!links.includes(link)) link.close();
    for (const link of links) link.maintain();
    this.#links = links;
  }

  /** Drops all that it knows of the time, and the answers that are on their way. */
  forget(): void {
    this.follow({});
    this.estimate = this.parent = undefined;
  }

  #take(sample: Estimate, parent: Member): void {
    const { epoch = 0, beat = 0 } = this.estimate ?? {};
    if (sample.epoch < epoch) return;
    if (sample.epoch > epoch || sample.beat > beat) this.parent = parent;
    if (sample.epoch > epoch) this.estimate = sample;
    else if (!this.estimate!.narrow(sample)) {
      if (!this.isOnProbation(sample.syncedAt))
        this.events.onFault(new Error(`this server has stopped telling the time: ${DRIFTED}`));
      [this.estimate, this.#contradictedAt] = [sample, sample.syncedAt];
    }
    this.events.onSync();
  }
}
