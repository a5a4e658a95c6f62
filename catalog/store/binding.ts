/**
 * Binds a place for objects to one database. The place holds a marker that names the database, and the
 * database records which marker is its own.
 */
import { randomUUID } from 'node:crypto';
import { join } from 'node:path';
import { sqlError } from '../errors.ts';
import { deserialize, serialize } from '../serial.ts';
import type { DataLayout } from './data-directory.ts';
import type { KeyValueStore } from './key-value.ts';
import { holdsStrangers, leaveMarker, MARKER_PREFIX } from './markers.ts';
import type { ObjectStore } from './objects.ts';

/** Not versioned, like the transaction layer's own records. In a cluster, the home group has it. */
const BINDING_KEY = '\x00b';

interface Binding {
  readonly database: string;
  readonly marker?: string;
  /** Where the marker was last seen. */
  readonly location?: string;
}

export interface Claim {
  readonly objects: ObjectStore;
  readonly location: string;
  readonly layout: DataLayout;
  readonly store: KeyValueStore;
  /** A cluster's id. An embedded database is given one here. */
  readonly database?: string;
  /** The objects that the database cannot do without. */
  readonly needed: () => Promise<ReadonlySet<string>>;
  /** Whether its collector would take an object for its own. */
  readonly isSegment: (name: string) => boolean;
}

type Place = Pick<Claim, 'objects' | 'location' | 'layout' | 'store'>;

function refuse(message: string, hint: string): never {
  throw sqlError('objectNotInPrerequisiteState', message, { hint });
}

function refuseAsTaken({ location }: Place): never {
  refuse(
    `the objects in ${location} belong to another database`,
    'Give each database a prefix or directory of its own with --objects.',
  );
}

function refuseAsElsewhere(
  { location, layout }: Place,
  { location: last, marker }: Binding,
): never {
  const remedy =
    last === location
      ? `Its marker has gone from there. Check that the volume or bucket is the same as before. To restore its contents from replicas, put an empty file named ${marker} there.`
      : `It kept them in ${last ?? join(layout.root, 'objects')}. Start it as before, or first copy all that is there.`;
  refuse(`${location} does not hold the segments of this database`, remedy);
}

function namesDatabase({ database }: Binding) {
  return (marker: string) => marker.startsWith(`${MARKER_PREFIX}${database}.`);
}

/** The markers there, which must all be the database's own. */
async function ownMarkers(claim: Place, binding: Binding): Promise<string[]> {
  const markers = await claim.objects.list(MARKER_PREFIX);
  if (!markers.every(namesDatabase(binding))) refuseAsTaken(claim);
  return markers;
}

/** What is needed both before and after the listing was not written or collected meanwhile. */
async function checkContents(claim: Claim, binding: Binding): Promise<void> {
  const before = await claim.needed();
  const names = new Set(await claim.objects.list());
  const needed = await claim.needed();
  if ([...needed].some((name) => before.has(name) && !names.has(name)))
    refuseAsElsewhere(claim, binding);
  if (holdsStrangers([...names], needed, claim.isSegment)) refuseAsTaken(claim);
}

/** For a process that only reads there. Until a server has claimed a place, any will do. */
export async function checkBinding(place: Place): Promise<void> {
  const [stored] = await place.store.get([BINDING_KEY]);
  const binding = stored && deserialize<Binding>(stored);
  if (binding?.marker && !(await ownMarkers(place, binding)).includes(binding.marker))
    refuseAsElsewhere(place, binding);
}

/** Before anything is written or collected there. Any number of servers may call it at once. */
export async function bindObjects(claim: Claim): Promise<void> {
  const { objects, location, layout, store } = claim;
  for (;;) {
    const [stored] = await store.get([BINDING_KEY]);
    // The data directory's own folder is guarded by its lock.
    if (!stored && location === layout.objects) return;
    const record = (next: Binding) =>
      store.write({
        conditions: [{ key: BINDING_KEY, value: stored ?? null }],
        changes: [[BINDING_KEY, serialize(next)]],
      });
    const binding = stored && deserialize<Binding>(stored);
    if (!binding || binding.database !== (claim.database ?? binding.database)) {
      await record({ database: claim.database ?? randomUUID() });
      continue;
    }
    if (!binding.marker && location === layout.objects) return;
    const markers = await ownMarkers(claim, binding);
    if (binding.marker && !markers.includes(binding.marker)) refuseAsElsewhere(claim, binding);
    if (binding.location === location) return;
    await checkContents(claim, binding);
    if (binding.marker) {
      if (await record({ ...binding, location })) return;
      continue;
    }

    const marker = `${MARKER_PREFIX}${binding.database}.${randomUUID().slice(0, 8)}`;
    if (!(await leaveMarker(objects, marker, namesDatabase(binding), layout.temp)))
      refuseAsTaken(claim);
    if (await record({ ...binding, marker, location })) return;
    await objects.remove([marker]);
  }
}
