/** The hidden keys of tables that have none. They follow the clock, so no counter need be stored. */
import { MAX_SERVERS, type Members } from '../../catalog/cluster/members.ts';
import type { Timestamp } from '../../catalog/txn/transaction.ts';

/** There is room for this many bits' worth in each microsecond. */
const SHIFT = 10n;

/** In a cluster, each server takes the ids whose remainder is its number. */
export function rowIds(members: Members | undefined): (snapshot: Timestamp) => bigint {
  const step = members ? BigInt(MAX_SERVERS) : 1n;
  let last = 0n;
  return (snapshot) => {
    const floor = BigInt(snapshot) << SHIFT;
    last = last < floor ? floor : last + step;
    return members ? last + BigInt(members.self.number) : last;
  };
}
