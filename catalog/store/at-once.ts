/** Bounded concurrency, for work that mostly waits. */

/** After a failure it starts no more, and throws once those under way have ended. */
export async function forEachAtOnce<T>(
  items: Iterable<T>,
  most: number,
  work: (item: T) => Promise<unknown>,
): Promise<void> {
  const waiting = [...items].reverse();
  const failures: unknown[] = [];
  const lane = async () => {
    while (waiting.length > 0 && failures.length === 0)
      await work(waiting.pop()!).catch((error: unknown) => failures.push(error));
  };
  await Promise.all(Array.from({ length: Math.min(most, waiting.length) }, lane));
  if (failures.length > 0) throw failures[0];
}
