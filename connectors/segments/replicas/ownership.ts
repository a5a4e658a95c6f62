/**
 * Keeps a replica's place to one replica of one database, whose collector deletes every segment
 * there that it does not know. A place may be away when the server starts, so it is claimed on use.
 */
import { randomUUID } from 'node:crypto';
import { rm, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { MARKER_PREFIX } from '../../../catalog/store/binding.ts';
import { sqlError } from '../../../catalog/errors.ts';
import type { KeyValueStore } from '../../../catalog/store/key-value.ts';
import type { ObjectStore } from '../../../catalog/store/objects.ts';

/** Not versioned, so a database that is restored from a backup gets another. */
const OWNER_KEY = '\x00e';

/** Names the database in its replicas' markers. */
export async function ownerOfReplicas(store: KeyValueStore): Promise<string> {
  for (;;) {
    const [stored] = await store.get([OWNER_KEY]);
    if (stored) return Buffer.from(stored).toString();
    await store.write({
      conditions: [{ key: OWNER_KEY, value: null }],
      changes: [[OWNER_KEY, Buffer.from(randomUUID())]],
    });
  }
}

export interface Ownership {
  readonly owner: string;
  readonly replica: string;
  readonly location: string;
  readonly temporaryDirectory: string;
}

/** Nothing is listed or written in a place that has another's marker. */
export function owned(objects: ObjectStore, ownership: Ownership): ObjectStore {
  const { owner, replica, location, temporaryDirectory } = ownership;
  const marker = `${MARKER_PREFIX}${owner}.${replica}`;
  const isForeign = (name: string) => name.startsWith(MARKER_PREFIX) && name !== marker;
  let isClaimed = false;

  /** A marker is put before the others are looked for, so of two claimants at least one gives way. */
  async function claim(names: readonly string[]): Promise<void> {
    isClaimed = names.includes(marker) && !names.some(isForeign);
    if (isClaimed) return;
    if (!names.some(isForeign)) {
      const file = join(temporaryDirectory, randomUUID());
      await writeFile(file, `The segments here are replica "${replica}" of a Pitlane database.\n`);
      await objects.putAll(new Map([[marker, file]])).finally(() => rm(file, { force: true }));
      isClaimed = !(await objects.list(MARKER_PREFIX)).some(isForeign);
      if (isClaimed) return;
      await objects.remove([marker]);
    }
    const message = `the objects in ${location} belong to another database or replica`;
    throw sqlError('objectNotInPrerequisiteState', message);
  }

  return {
    isRemote: objects.isRemote,
    localPath: (name, use) => objects.localPath(name, use),
    dropCopy: (name) => objects.dropCopy(name),
    sizeOf: (name) => objects.sizeOf(name),
    remove: (names) => objects.remove(names),
    async putAll(localFiles) {
      if (!isClaimed) await claim(await objects.list(MARKER_PREFIX));
      await objects.putAll(localFiles);
    },
    async list(prefix = '') {
      const names = await objects.list();
      await claim(names);
      return names.filter((name) => name.startsWith(prefix));
    },
  };
}
