/** The mark that stands in a store from before a restore's first entry until after its last. */
import { sqlError } from '../../catalog/errors.ts';
import type { KeyValueReader, KeyValueStore } from '../../catalog/store/key-value.ts';

/** Not versioned, like the transaction layer's own records. In a cluster, the home group has it. */
const MARK_KEY = '\x00r';

export async function isMarked(store: KeyValueReader): Promise<boolean> {
  return (await store.get([MARK_KEY]))[0] !== undefined;
}

export async function setMark(store: KeyValueStore, isSet: boolean): Promise<void> {
  await store.write({ changes: [[MARK_KEY, isSet ? Uint8Array.of(1) : null]] });
}

/** A member of a cluster must ask once it has its lease, which a restore looks for after marking. */
export async function refuseIfRestoring(store: KeyValueReader): Promise<void> {
  if (!(await isMarked(store))) return;
  throw sqlError('objectNotInPrerequisiteState', 'a restore of this database has not finished', {
    hint: 'Wait for it, or if it was cut short, run pitlane restore again.',
  });
}
