/** Watches the epoch's record, and decides when this server is to be root and from what time. */
import type { ClusterNode } from '../node.ts';
import type { TimeSource } from './estimate.ts';
import { type EpochRecord, HEADROOM, readEpoch, Reign } from './reign.ts';
import { MAX_DRIFT, MILLISECOND, type Timepiece } from './timepiece.ts';
import { type Place, placeOf } from './tree.ts';

/** A root that has not raised the ceiling for this long is replaced, before it is reached. */
const OVERDUE = 1200 * MILLISECOND;
/** The head start of the backup root over the next in line, and of that one over all the rest. */
const HEAD_START = 300 * MILLISECOND;

interface Sighting {
  readonly record: EpochRecord;
  readonly stored: Uint8Array | null;
  /** When it was first seen like this. */
  readonly since: number;
}

const NO_EPOCH: EpochRecord = { epoch: 0, ceiling: 0, headroom: 0 };

/** How long ago the root chose that ceiling, or less. */
export function ageOf(ceiling: number, source: TimeSource, moment: number): number {
  return source.at(moment).earliest - (ceiling - HEADROOM);
}

export class Succession {
  #seen: Sighting = { record: NO_EPOCH, stored: null, since: -Infinity };

  constructor(
    private readonly node: Pick<ClusterNode, 'members' | 'control'>,
    private readonly timepiece: Timepiece,
    private readonly sourceAt: (moment: number) => TimeSource | undefined,
  ) {}

  /** As of the last look. */
  get epoch(): number {
    return this.#seen.record.epoch;
  }

  get place(): Place {
    const { self, all } = this.node.members;
    return placeOf(self.id, this.#seen.record.root, all);
  }

  async look(): Promise<void> {
    const { record, stored } = this.#seen;
    const found = await readEpoch(this.node.control);
    if (!found || (stored && Buffer.compare(stored, found.stored) === 0)) return;
    const since = this.timepiece.monotonic();
    const { root } = found.record;
    if (root && root !== record.root && !this.#isMember(root)) await this.node.members.renew();
    this.#seen = { ...found, since };
  }

  /** Takes the next epoch, if the root has failed and it is this server's turn. */
  async claim(): Promise<Reign | undefined> {
    if (!this.#isDue()) return undefined;
    const { members, control } = this.node;
    await members.renew();
    const { record, stored } = this.#seen;
    const [wall, moment] = [this.timepiece.wall(), this.timepiece.monotonic()];
    const wait = Math.ceil(Math.max(this.#remainder(wall, moment), 0));
    const reign = new Reign(control, this.timepiece, {
      epoch: record.epoch + 1,
      root: members.self.id,
      stored,
      start: Math.max(record.ceiling + 1, Math.floor(wall) + wait),
      startsAt: moment + wait,
    });
    return (await reign.raise()) ? reign : undefined;
  }

  #isMember(id: string | undefined): boolean {
    return this.node.members.all.some((member) => member.id === id);
  }

  #sourceOfEpoch(moment: number): TimeSource | undefined {
    const source = this.sourceAt(moment);
    return source?.epoch === this.epoch ? source : undefined;
  }

  #isDue(): boolean {
    const { record, since } = this.#seen;
    const moment = this.timepiece.monotonic();
    const turn = Math.min(this.place.rank, 2) * HEAD_START;
    const isVacant = record.root === this.node.members.self.id || !this.#isMember(record.root);
    if (isVacant) return moment - since >= turn;
    const source = this.#sourceOfEpoch(moment);
    return (source ? ageOf(record.ceiling, source, moment) : moment - since) > OVERDUE + turn;
  }

  /** How long others may yet take readings of the old epoch, which would be below the new one's. */
  #remainder(wall: number, moment: number): number {
    const { record, since } = this.#seen;
    const { all, self } = this.node.members;
    const source = this.#sourceOfEpoch(moment);
    const margin = 1 + 2 * MAX_DRIFT;
    // Readings need a lease, so a lone server waits only to keep the time from outrunning the wall.
    const isAlone = all.every(({ id, role }) => role !== 'server' || id === self.id);
    return Math.min(
      (record.headroom + 1) * margin - (moment - since),
      source ? (record.ceiling + 1 - source.at(moment).earliest) * margin : Infinity,
      isAlone ? record.ceiling - wall : Infinity,
    );
  }
}
