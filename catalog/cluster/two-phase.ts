/**
 * The durable steps of a commit, each one batch in one group. It is prepared in all its groups. It is
 * decided in one of them, on condition that it is still prepared there, and then applied in the rest.
 * So any server can settle it: take the coordinator's record away, and see whether a decision is left.
 */
import { deserialize, serialize } from '../serial.ts';
import { type KeyValueStore, prefixRange } from '../store/key-value.ts';
import type { PendingWrite, Timestamp } from '../txn/transaction.ts';
import { tombstoneSuffix, valueSuffix } from '../txn/version-keys.ts';
import { DECISIONS_PREFIX } from './keys.ts';
import {
  commitKey,
  type Decision,
  decisionKey,
  packWrites,
  partKeys,
  type Prepared,
  preparedKey,
  type Touch,
  unpackWrites,
} from './records.ts';

const NO_BYTES = new Uint8Array(0);
const DECISIONS_AT_ONCE = 256;

type Groups = (group: number) => KeyValueStore;

/** One group's share of a commit. */
export interface Share extends Touch {
  readonly group: number;
  readonly writes: readonly PendingWrite[];
}

export interface Participant extends Share {
  readonly prepared: Prepared;
  readonly stored: Uint8Array;
  readonly parts: readonly Uint8Array[];
}

function removalOf(prepared: Prepared): PendingWrite[] {
  return [preparedKey(prepared.id), ...partKeys(prepared)].map((key) => [key, null]);
}

/** Says no, if the record has been taken away. */
function apply(
  store: KeyValueStore,
  { prepared, stored, writes }: Pick<Participant, 'prepared' | 'stored' | 'writes'>,
  timestamp: Timestamp,
  more: readonly PendingWrite[] = [],
): Promise<boolean> {
  const [asValue, asTombstone] = [valueSuffix(timestamp), tombstoneSuffix(timestamp)];
  const versions = writes.map(([key, value]): PendingWrite =>
    value ? [key + asValue, value] : [key + asTombstone, NO_BYTES],
  );
  const { footprint, reads } = prepared;
  const record = [commitKey(timestamp), serialize({ footprint, reads } satisfies Touch)] as const;
  return store.write({
    conditions: [{ key: preparedKey(prepared.id), value: stored }],
    changes: versions.concat(more, [record], removalOf(prepared)),
  });
}

/** One try at a commit, by the server that made it. */
export class Proposal {
  readonly id: string;
  /** The coordinator comes first. It has the most to write, which it need not write twice. */
  readonly participants: readonly Participant[];

  constructor(
    private readonly groups: Groups,
    shares: readonly Share[],
    heading: Pick<Prepared, 'id' | 'owner' | 'age' | 'lower'>,
  ) {
    const sorted = shares.toSorted((a, b) => b.writes.length - a.writes.length);
    const coordinator = sorted[0]!.group;
    this.id = heading.id;
    this.participants = sorted.map((share) => {
      const { group, footprint, reads, writes } = share;
      const parts = group === coordinator ? [] : packWrites(writes);
      const prepared = { ...heading, coordinator, footprint, reads, parts: parts.length };
      return { ...share, prepared, parts, stored: serialize(prepared) };
    });
  }

  /** However it ends, no write is still on its way. */
  async prepare(): Promise<void> {
    const writes = this.participants.map(async ({ group, prepared, stored, parts }) => {
      const held = partKeys(prepared).map((key, part): PendingWrite => [key, parts[part]!]);
      await this.groups(group).write({ changes: [[preparedKey(this.id), stored], ...held] });
    });
    await Promise.allSettled(writes);
    await Promise.all(writes);
  }

  /** Only before any try to decide it. What this fails to remove is settled later. */
  async withdraw(): Promise<void> {
    const remove = async ({ group, prepared }: Participant) =>
      this.groups(group).write({ changes: removalOf(prepared) });
    await Promise.allSettled(this.participants.map(remove));
  }

  /** This is the moment of commit. Says no, if another server has given it up. */
  decide(timestamp: Timestamp, notes: readonly PendingWrite[]): Promise<boolean> {
    const [coordinator, ...rest] = this.participants;
    const decision: Decision = { timestamp, others: rest.map(({ group }) => group) };
    const more = rest.length > 0 ? [[decisionKey(this.id), serialize(decision)] as const] : [];
    return apply(this.groups(coordinator!.group), coordinator!, timestamp, [...notes, ...more]);
  }

  /** After a decision that got no answer: makes sure that it cannot land later, and looks. */
  async wasDecided(timestamp: Timestamp): Promise<boolean> {
    const coordinator = this.groups(this.participants[0]!.group);
    await coordinator.write({ changes: [[preparedKey(this.id), null]] });
    return (await coordinator.get([commitKey(timestamp)]))[0] !== undefined;
  }

  /** Applies it in the other groups. */
  async spread(timestamp: Timestamp): Promise<void> {
    const rest = this.participants.slice(1);
    await Promise.all(rest.map(async (each) => apply(this.groups(each.group), each, timestamp)));
  }

  /** Once it has spread. */
  async forget(): Promise<void> {
    const [coordinator, other] = this.participants;
    if (other)
      await this.groups(coordinator!.group).write({ changes: [[decisionKey(this.id), null]] });
  }
}

/** Applies a decided commit from its records, unless that has been done. */
async function rollForward(store: KeyValueStore, id: string, timestamp: Timestamp): Promise<void> {
  const [stored] = await store.get([preparedKey(id)]);
  if (!stored) return;
  const prepared = deserialize<Prepared>(stored);
  let writes: PendingWrite[] = [];
  for (const key of partKeys(prepared)) {
    const [part] = await store.get([key]);
    if (!part) return;
    writes = writes.concat(unpackWrites(part));
  }
  await apply(store, { prepared, stored, writes }, timestamp);
}

/**
 * Settles a commit in one group, if it has been decided or `isAbandoned`. That must mean that its
 * owner cannot start to decide it: else the coordinator's record might only be late.
 */
export async function resolve(
  groups: Groups,
  group: number,
  prepared: Prepared,
  isAbandoned: boolean,
) {
  const { id } = prepared;
  const coordinator = groups(prepared.coordinator);
  if (isAbandoned) await coordinator.write({ changes: [[preparedKey(id), null]] });
  if (group === prepared.coordinator) return;
  const [decision] = await coordinator.get([decisionKey(id)]);
  if (decision) await rollForward(groups(group), id, deserialize<Decision>(decision).timestamp);
  else if (isAbandoned) await groups(group).write({ changes: removalOf(prepared) });
}

/** Finishes the commits that one group decided before some time, and drops their decisions. */
export async function finishDecided(groups: Groups, group: number, before: Timestamp) {
  const request = { ...prefixRange(DECISIONS_PREFIX), limit: DECISIONS_AT_ONCE };
  for (const { key, value } of (await groups(group).scan([request]))[0]!) {
    const { timestamp, others } = deserialize<Decision>(value);
    if (timestamp >= before) continue;
    const id = key.slice(DECISIONS_PREFIX.length);
    for (const other of others) await rollForward(groups(other), id, timestamp);
    await groups(group).write({ changes: [[key, null]] });
  }
}
