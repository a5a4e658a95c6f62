/** The keys that a snapshot can see and a backup leaves out. */
import {
  descriptionsPrefix,
  indexPrefix,
  JOB_PARTS_PREFIX,
  JOBS_PREFIX,
  journalKey,
  manifestPrefix,
  objectKey,
  PINS_PREFIX,
  RANGES_KEY,
  rowsPrefix,
} from '../../catalog/keyspace.ts';
import { type SchemaDefinition, storedTableOf } from '../../catalog/schema/objects.ts';
import type { CatalogSnapshot } from '../../catalog/schema/snapshot.ts';
import { deserialize } from '../../catalog/serial.ts';
import {
  type Key,
  type KeyRange,
  type KeyValueReader,
  prefixRange,
} from '../../catalog/store/key-value.ts';
import { discardedRanges } from '../../catalog/txn/collection.ts';
import { mergeRanges } from '../../catalog/txn/ranges.ts';
import type { StampedEntry, Timestamp } from '../../catalog/txn/transaction.ts';
import { FIRST_USER_KEY } from '../../catalog/txn/version-keys.ts';
import { isOfReplica } from '../../connectors/segments/manifest.ts';
import { downfallOf, objectPart } from '../../engine/statements/ddl/dependencies.ts';
import type { Job } from '../../engine/upkeep/jobs.ts';

const AFTER_EVERY_KEY = '\xff';
/** A cluster's map, and all of batch jobs: each reads a past that the backup does not have. */
const NEVER_KEPT = [RANGES_KEY, JOB_PARTS_PREFIX, PINS_PREFIX];
const STORED_UNDER = [rowsPrefix, indexPrefix, journalKey, manifestPrefix, descriptionsPrefix];

/**
 * Where something lasting rests on a temporary object, as a default may on a sequence, the schema's
 * definitions stay. The first start then drops them all properly, as it does after a crash.
 */
function temporaryPrefixes(schema: SchemaDefinition, catalog: CatalogSnapshot): Key[] {
  const relations = catalog.objectsIn(schema.id);
  const own = new Set([schema, ...relations].map(({ id }) => id));
  const { parts } = downfallOf([objectPart(schema)], catalog);
  const definitions = parts.every(({ holder }) => own.has(holder)) ? [...own].map(objectKey) : [];
  return relations
    .flatMap((relation) => storedTableOf(relation) ?? [])
    .flatMap(({ storage }) => STORED_UNDER.map((prefixOf) => prefixOf(storage)))
    .concat(definitions);
}

/**
 * They leave out what was dropped or is temporary. This must be asked before they are read: a dropped
 * range that is no longer listed by then has been emptied.
 */
export async function rangesToKeep(
  groups: readonly KeyValueReader[],
  catalog: CatalogSnapshot,
  snapshot: Timestamp,
): Promise<KeyRange[]> {
  const temporary = catalog
    .all('schema')
    .flatMap((schema) => (schema.temporary ? temporaryPrefixes(schema, catalog) : []));
  const omitted = mergeRanges([
    ...[...NEVER_KEPT, ...temporary].map(prefixRange),
    ...(await discardedRanges(groups, snapshot)),
  ]);
  return [FIRST_USER_KEY, ...omitted.map(({ end }) => end)].map((start, place) => ({
    start,
    end: omitted[place]?.start ?? AFTER_EVERY_KEY,
  }));
}

/** For an entry within those ranges. */
export function isKept(entry: StampedEntry): boolean {
  if (entry.key.startsWith(JOBS_PREFIX)) return deserialize<Job>(entry.value).kind !== 'batch';
  return !isOfReplica(entry);
}
