/** Turns the `--replica` flags into object stores. */
import { resolve } from 'node:path';
import { SqlError, sqlError } from '../catalog/errors.ts';
import type { DataLayout } from '../catalog/store/data-directory.ts';
import type { ObjectStore } from '../catalog/store/objects.ts';
import { type ObjectsSpec, openObjects, resolveObjects } from '../catalog/store/open-objects.ts';
import { Manifests } from '../connectors/segments/manifest.ts';
import { owned, ownerOfReplicas } from '../connectors/segments/replicas/ownership.ts';
import type { DatabaseOptions } from './options.ts';
import type { Storage } from './storage.ts';

export type ReplicaSpec = ObjectsSpec & { readonly name: string };

/** A directory that cannot be opened is a store that is away, and does not keep the server down. */
export async function resolveReplicas(
  { replica = [], objectCacheSize }: Pick<DatabaseOptions, 'replica' | 'objectCacheSize'>,
  primary: ObjectsSpec,
  layout: DataLayout,
): Promise<ReplicaSpec[]> {
  const specs: ReplicaSpec[] = [];
  for (const { name, location } of replica) {
    const spec = await resolveObjects({ objects: location, objectCacheSize }, layout).catch(
      (error: unknown) => {
        const isAway = error instanceof SqlError && error.is('ioError');
        if (!isAway || location.includes('://')) throw error;
        return { location: resolve(location), directory: resolve(location) };
      },
    );
    if ([primary, ...specs].some((other) => other.location === spec.location)) {
      const message = `replica "${name}" is in ${spec.location}, which is already a store`;
      throw sqlError('invalidParameterValue', message, { hint: 'Give each a place of its own.' });
    }
    specs.push({ ...spec, name });
  }
  return specs;
}

/** For the coordinator, which alone lists and collects them. */
export async function openOwnReplicas(
  specs: readonly ReplicaSpec[],
  { home, transactions }: Storage,
  { temp: temporaryDirectory }: DataLayout,
): Promise<Map<string, ObjectStore>> {
  if (specs.length === 0) return new Map();
  const owner = await ownerOfReplicas(home);
  const needed = () => new Manifests(transactions).retainedNames('replicas');
  const open = (spec: ReplicaSpec) => {
    const { name: replica, location } = spec;
    return owned(openObjects(spec), { owner, replica, location, temporaryDirectory, needed });
  };
  return new Map(specs.map((spec) => [spec.name, open(spec)]));
}
