/** Keeps a place to one replica of one database. It may be away at the start, so it is claimed on use. */
import { randomUUID } from 'node:crypto';
import { sqlError } from '../../../catalog/errors.ts';
import type { KeyValueStore } from '../../../catalog/store/key-value.ts';
import {
  holdsStrangers,
  isMarker,
  leaveMarker,
  MARKER_PREFIX,
} from '../../../catalog/store/markers.ts';
import type { ObjectStore } from '../../../catalog/store/objects.ts';
import { isFileName } from '../segment.ts';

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
  /** The files of all the database's replicas. */
  readonly needed: () => Promise<ReadonlySet<string>>;
}

/** Nothing is listed or written in a place that has another's marker, or segments and no marker. */
export function owned(objects: ObjectStore, ownership: Ownership): ObjectStore {
  const { owner, replica, location, temporaryDirectory, needed } = ownership;
  const marker = `${MARKER_PREFIX}${owner}.${replica}`;
  const isOwn = (name: string) => name === marker;
  let isClaimed = false;

  /** A place that is emptied while it is claimed may get new files before it gets a new marker. */
  async function acquire(names: readonly string[]): Promise<boolean> {
    const markers = names.filter(isMarker);
    if (markers.length > 0) return markers.every(isOwn);
    if (!isClaimed && holdsStrangers(names, await needed(), isFileName)) return false;
    return leaveMarker(objects, marker, isOwn, temporaryDirectory);
  }

  async function claim(names: readonly string[]): Promise<void> {
    isClaimed = await acquire(names);
    if (isClaimed) return;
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
      if (!isClaimed) await claim(await objects.list());
      await objects.putAll(localFiles);
    },
    async list(prefix = '') {
      const names = await objects.list();
      await claim(names);
      return names.filter((name) => name.startsWith(prefix));
    },
  };
}
