/** Joins synchronous streams of rows to the event loop, in both directions. */
import { setImmediate as nextTurn } from 'node:timers/promises';
import { type Block, isBlock, type Pause, type Rows } from './rows.ts';

/** How long an operator may keep its thread from other tasks and from a cancellation. */
export const TURN_MS = 10;

/** Does the work to its end, a turn at a time. */
export async function complete(work: Iterable<Pause>, signal: AbortSignal): Promise<void> {
  let deadline = performance.now() + TURN_MS;
  for (const pause of work) {
    if (!pause && performance.now() < deadline) continue;
    await (pause ?? nextTurn());
    signal.throwIfAborted();
    deadline = performance.now() + TURN_MS;
  }
}

/** Blocks that arrive in their own time, as a stream that pauses until each is there. */
export function* awaiting(blocks: AsyncIterator<Block | Pause>): Rows {
  for (;;) {
    let outcome: PromiseSettledResult<IteratorResult<Block | Pause>> | undefined;
    const arrival = Promise.allSettled([blocks.next()]).then(([settled]) => {
      outcome = settled;
    });
    while (!outcome) yield arrival;
    if (outcome.status === 'rejected') throw outcome.reason;
    if (outcome.value.done) return;
    if (isBlock(outcome.value.value)) yield outcome.value.value;
  }
}
