/**
 * A marker says whose a place for objects is, since its owner's collector deletes every segment there
 * that it does not know. A marker is put before others are looked for, so of two who claim a place at
 * once, at least one sees the other. That needs no conditional write of the object store.
 */
import { randomUUID } from 'node:crypto';
import { rm, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import type { ObjectStore } from './objects.ts';

export const MARKER_PREFIX = 'PITLANE_DATABASE.';

export function isMarker(name: string): boolean {
  return name.startsWith(MARKER_PREFIX);
}

/** Whether a place with no marker has segments, and none that the claimant needs. */
export function holdsStrangers(
  names: readonly string[],
  needed: ReadonlySet<string>,
  isSegment: (name: string) => boolean,
): boolean {
  return !names.some((name) => isMarker(name) || needed.has(name)) && names.some(isSegment);
}

/** Says whether the place is now the caller's. If not, the marker has been taken away again. */
export async function leaveMarker(
  objects: ObjectStore,
  marker: string,
  isOwn: (marker: string) => boolean,
  temporaryDirectory: string,
): Promise<boolean> {
  const file = join(temporaryDirectory, randomUUID());
  await writeFile(file, 'The segments here belong to one Pitlane database. Keep this with them.\n');
  await objects.putAll(new Map([[marker, file]])).finally(() => rm(file, { force: true }));
  if ((await objects.list(MARKER_PREFIX)).every(isOwn)) return true;
  await objects.remove([marker]);
  return false;
}
