/** Which stored versions a reader sees, and when each of them was committed. */
import type { Key } from '../store/key-value.ts';
import { type Moment, type Span, type Timestamp, UNCOMMITTED } from './transaction.ts';
import { slotOf, userKey, valueSuffix, versionTimestamp } from './version-keys.ts';

/** The same store at an earlier time, which none of the reader's own writes belong to. */
export function earlier({ spans }: Moment, snapshot: Timestamp): Moment {
  const hidden = (span: Span) => (span.commit === UNCOMMITTED ? { ...span, commit: null } : span);
  return { snapshot, spans: spans.map(hidden) };
}

/** No version that the reader sees is stored under a later timestamp. */
export function ceilingOf({ snapshot, spans }: Moment): Timestamp {
  let ceiling = snapshot;
  for (const { commit, last } of spans)
    if (commit === UNCOMMITTED && last > ceiling) ceiling = last;
  return ceiling;
}

/** The timestamp of the version's commit, or nothing if the reader does not see it. */
export function seenAt({ snapshot, spans }: Moment, stored: Key): Timestamp | undefined {
  const timestamp = versionTimestamp(stored);
  const slot = slotOf(stored);
  if (slot > 0) {
    for (const span of spans) {
      if (span.slot !== slot || timestamp < span.first || timestamp > span.last) continue;
      const { commit } = span;
      return commit !== null && (commit <= snapshot || commit === UNCOMMITTED) ? commit : undefined;
    }
  }
  return timestamp <= snapshot ? timestamp : undefined;
}

/** Where to look next for a key's version, after one that the reader does not see. */
export function seekPast(moment: Moment, unseen: Key): Key {
  // The reader's own versions lie before all that are plain, since it has locked their keys.
  const latest = slotOf(unseen) > 0 ? ceilingOf(moment) : moment.snapshot;
  return userKey(unseen) + valueSuffix(Math.min(latest, versionTimestamp(unseen) - 1));
}
