/** `pitlane restore`: takes an empty data directory or cluster for itself, and fills it. */
import { bindObjects } from '../../catalog/store/binding.ts';
import type { DataLayout } from '../../catalog/store/data-directory.ts';
import { openLmdb } from '../../catalog/store/lmdb.ts';
import { LoggedStore } from '../../catalog/store/logged.ts';
import { openObjects, resolveObjects } from '../../catalog/store/open-objects.ts';
import { LAST_COMMIT_KEY, timestampRecord } from '../../catalog/txn/version-keys.ts';
import { isFileName } from '../../connectors/segments/segment.ts';
import type { DatabaseOptions } from '../options.ts';
import type { Owned } from '../parts.ts';
import type { Summary } from './format.ts';
import { load, requireEmpty, type Target } from './loading.ts';
import { Premises } from './premises.ts';
import { openBackup } from './reading.ts';

async function openDirectoryTarget(layout: DataLayout, owned: Owned): Promise<Target> {
  const store = owned(await LoggedStore.open(openLmdb(layout.store), layout.store));
  return {
    name: `data directory "${layout.root}"`,
    store,
    home: store,
    // The directory's lock sees to that.
    requireAlone: async () => {},
    startAfter: (timestamp) =>
      store.write({ changes: [timestampRecord(LAST_COMMIT_KEY, timestamp)] }),
  };
}

async function claimObjects(options: DatabaseOptions, layout: DataLayout, target: Target) {
  const spec = await resolveObjects(options, layout);
  const objects = openObjects(spec);
  await bindObjects({
    objects,
    location: spec.location,
    layout,
    store: target.home,
    database: target.database,
    needed: async () => new Set(),
    isSegment: isFileName,
  });
  return objects;
}

export async function restore(directory: string, options: DatabaseOptions): Promise<Summary> {
  const backup = await openBackup(directory);
  const premises = new Premises();
  const { owned } = premises;
  try {
    const layout = await premises.lockDirectory(options);
    const target = await (options.store.length > 0
      ? (await import('./cluster-target.ts')).openClusterTarget(options, layout, owned)
      : openDirectoryTarget(layout, owned));
    await requireEmpty(target);
    await load(backup, target, await claimObjects(options, layout, target), layout.temp);
  } finally {
    await premises.close();
  }
  return backup.summary;
}
