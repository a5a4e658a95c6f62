/** What a manifest says of each replica. */
import type { Timestamp } from '../../../catalog/txn/transaction.ts';
import { type Delta, Forest } from '../deltas.ts';

export interface ReplicaRecord {
  /** It has every commit up to this one. */
  readonly version: Timestamp;
  /** Why it last failed to follow the table. Until it succeeds it is away. */
  readonly error?: string;
}

export interface Replica extends ReplicaRecord {
  readonly isEnrolled: boolean;
  readonly forest: Forest;
  /** Singletons past its version, which their writers put there. Some between them may be lacking. */
  readonly staged: readonly Delta[];
}

export const NEW_REPLICA: Replica = {
  version: 0,
  isEnrolled: false,
  forest: new Forest([]),
  staged: [],
};

export function replicasAmong(
  deltas: readonly Delta[],
  records: ReadonlyMap<string, ReplicaRecord>,
): Map<string, Replica> {
  const names = new Set([...records.keys(), ...deltas.flatMap(({ replica }) => replica ?? [])]);
  const replicaOf = (name: string): Replica => {
    const { version, error } = records.get(name) ?? NEW_REPLICA;
    const own = deltas.filter(({ replica }) => replica === name);
    const forest = new Forest(own.filter(({ last }) => last <= version));
    const staged = own.filter(({ last }) => last > version);
    return { version, error, isEnrolled: records.has(name), forest, staged };
  };
  return new Map([...names].map((name) => [name, replicaOf(name)]));
}

export function deltasOf({ forest, staged }: Replica): Delta[] {
  return [...forest.roots, ...staged];
}
