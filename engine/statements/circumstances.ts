/** What a kept plan depends on: the catalog, the role and the settings. */
import type { ObjectId } from '../../catalog/schema/objects.ts';
import type { CatalogSnapshot } from '../../catalog/schema/snapshot.ts';
import type { Environment } from '../environment.ts';
import { temporarySchemaOf } from '../names.ts';
import type { Settings } from '../settings.ts';

/** What a plan was made under. */
export interface Circumstances {
  readonly catalog: WeakRef<CatalogSnapshot>;
  readonly role: ObjectId;
  readonly temporarySchema: ObjectId | undefined;
  readonly settings: string;
  readonly used: readonly ObjectId[];
}

const fingerprints = new WeakMap<Settings, string>();

/** It leaves out two that differ from client to client, and that no plan depends on. */
function fingerprintOf(settings: Settings): string {
  let fingerprint = fingerprints.get(settings);
  if (!fingerprint) {
    fingerprint = JSON.stringify({ ...settings, application_name: '', read_timestamp: '' });
    fingerprints.set(settings, fingerprint);
  }
  return fingerprint;
}

/** Once the statement has been bound. */
export function circumstancesOf(environment: Environment): Circumstances {
  const { catalog, session, settings } = environment;
  return {
    catalog: new WeakRef(catalog.current),
    role: session.role,
    temporarySchema: temporarySchemaOf(environment),
    settings: fingerprintOf(settings),
    used: [...catalog.used],
  };
}

/** If they do, the transaction comes to depend on all that the plan does. */
export function stillHold(circumstances: Circumstances, environment: Environment): boolean {
  const { catalog, session, settings } = environment;
  const areSame =
    circumstances.catalog.deref() === catalog.current &&
    circumstances.role === session.role &&
    circumstances.settings === fingerprintOf(settings) &&
    circumstances.temporarySchema === temporarySchemaOf(environment);
  if (areSame) for (const id of circumstances.used) catalog.use(id);
  return areSame;
}
