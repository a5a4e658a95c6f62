/** The entries in which a view differs from the same ranges at an earlier time. */
import type { Entry, Key, KeyValueReader } from '../store/key-value.ts';
import type { RangeView, Timestamp } from './transaction.ts';
import { readView, type Sieve } from './versions.ts';
import { earlier } from './visibility.ts';

/** The view's entries that were written after `since`. */
export async function* readAdded(
  store: KeyValueReader,
  view: RangeView,
  since: Timestamp,
  sieve?: Sieve,
): AsyncGenerator<Entry[]> {
  for await (const page of readView(store, view, undefined, sieve)) {
    yield page.filter(({ timestamp }) => timestamp > since);
  }
}

/** The entries at `since` that the view no longer has, or has a later version of. */
export async function* readRemoved(
  store: KeyValueReader,
  view: RangeView,
  since: Timestamp,
  sieve?: Sieve,
): AsyncGenerator<Entry[]> {
  const later = readView(store, view, undefined, sieve)[Symbol.asyncIterator]();
  const unchanged = new Set<Key>();
  let reached: Key | undefined = '';
  const before = { ...earlier(view, since), ranges: view.ranges, writes: [] };
  for await (const page of readView(store, before, undefined, sieve)) {
    while (reached !== undefined && reached < page.at(-1)!.key) {
      const next = await later.next();
      const entries = next.done ? [] : next.value;
      for (const { key, timestamp } of entries) if (timestamp <= since) unchanged.add(key);
      reached = entries.at(-1)?.key;
    }
    yield page.filter(({ key }) => !unchanged.delete(key));
  }
}
