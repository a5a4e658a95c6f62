/** Forgets the jobs that have expired, and removes the staged objects that nothing will read. */
import type { ObjectStore } from '../../catalog/store/objects.ts';
import { systemClock } from '../../catalog/txn/timestamps.ts';
import type { Timestamp } from '../../catalog/txn/transaction.ts';
import type { Transactions } from '../../catalog/txn/transactions.ts';
import { listJobs } from '../upkeep/jobs.ts';
import { expiryOf, forgetJob, isBatch, readResult } from './registry.ts';
import { jobOfName, STAGED_PREFIX } from './staged.ts';

/**
 * A job is recorded before it stages anything, and the objects are listed before the jobs. So one
 * whose job is not found is garbage, and any server may do this at any time. Returns the next expiry.
 */
export async function tidy(transactions: Transactions, objects: ObjectStore): Promise<Timestamp> {
  const names = await objects.list(STAGED_PREFIX);
  const { result } = await transactions.run(async (txn) => {
    const owners = new Set(names.map(jobOfName));
    const unfinished = new Set<number | undefined>([undefined]);
    const results = new Set<string>();
    let next = Infinity;
    for (const job of (await listJobs(txn)).filter(isBatch)) {
      if (expiryOf(job) <= systemClock()) {
        forgetJob(job.id, txn);
        continue;
      }
      next = Math.min(next, expiryOf(job));
      if (job.finished === undefined) unfinished.add(job.id);
      else if (owners.has(job.id))
        for (const { name } of (await readResult(job.id, txn))?.parts ?? []) results.add(name);
    }
    const garbage = names.filter((name) => !unfinished.has(jobOfName(name)) && !results.has(name));
    return { garbage, next };
  });
  await objects.remove(result.garbage);
  return result.next;
}
