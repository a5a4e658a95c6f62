/** Starts `OPTIMIZE` when users have been away for a while, and have queried since it last ran. */
import type { Engine } from '../coordinator.ts';
import type { Chore, Chores } from '../upkeep/chores.ts';
import type { Transact } from '../upkeep/job-runner.ts';
import { beginOptimizing } from './runner.ts';

/** A timer cannot be set for as long as the idle time may be. */
const MAX_PAUSE_MS = 60_000;

export interface IdleOptions {
  readonly idleMs: number;
  readonly budget?: number;
}

export function watchForIdleness(
  { idleMs, budget }: IdleOptions,
  { workload, upkeep }: Engine,
  transact: Transact,
  chores: Chores,
): void {
  let ranAt = -Infinity;
  const lookIn = (delayMs: number) => chores.request(chore, Math.min(delayMs, MAX_PAUSE_MS));
  const run = async (signal: AbortSignal) => {
    const now = performance.now();
    const left = workload.lastUseAt + idleMs - now;
    if (left > 0) return lookIn(left);
    if (workload.lastQueryAt > ranAt) {
      const id = await transact((context) => beginOptimizing({ budget }, context, true), signal);
      await upkeep.jobs.run(id);
      // A run that has given way is still due.
      if (workload.lastUseAt < now) ranAt = now;
    }
    lookIn(idleMs);
  };
  const chore: Chore = { name: 'optimizing when idle', subjects: [], run };
  lookIn(idleMs);
}
