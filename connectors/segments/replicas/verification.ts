/** Checks a replica's files, and compares its rows with the primary's by a checksum (Mesa §4.4). */
import { SqlError, sqlError, sqlState, toSqlError } from '../../../catalog/errors.ts';
import type { ColumnDefinition } from '../../../catalog/schema/objects.ts';
import { isFloat } from '../../../catalog/types.ts';
import { summedColumns, unequalTotal, verifyDelta } from '../checks.ts';
import { addedBy, type Delta, retractedBy } from '../deltas.ts';
import { type CallRequest, type Reading, whole } from '../reading.ts';
import { SEGMENTS } from '../segment.ts';
import { commonVersion } from './following.ts';
import { replicaIn, type Site } from './site.ts';
import { deltasOf } from './state.ts';

/** Such a sum depends on the order of its terms, so only its totals are compared. */
function isRounded({ fold, type }: ColumnDefinition): boolean {
  return fold === 'sum' && (isFloat(type) || type.kind === 'quotient');
}

/** A sum of the rows' hashes, which no order and no merge changes. */
async function checksumOf({ table, policy, context }: Site, deltas: readonly Delta[]) {
  const { order: key, isKeyed } = policy.arrangementOf(table);
  const columns = table.columns.filter((column) => !isRounded(column));
  const sumOf = (reading: Reading) => {
    const request: CallRequest = { kind: 'checksum', reading, columns };
    return context.workers.call<string>(SEGMENTS, request, context.signal).then(BigInt);
  };
  if (deltas.length === 0) return 0n;
  if (isKeyed) return sumOf({ kind: 'folded', key, deltas: deltas.map((d) => whole(d.segments)) });
  return (await sumOf(whole(addedBy(deltas)))) - (await sumOf(whole(retractedBy(deltas))));
}

/** One that cannot be reached draws a warning. One that lags is compared as far as it has come. */
export async function verifyReplica(site: Site, name: string): Promise<void> {
  const { layer, table, policy, manifest, context } = site;
  const replica = replicaIn(site, name);
  const subject = `replica "${name}" of table "${table.name}"`;
  try {
    await layer.stores.objectsOf(name).list();
  } catch (error) {
    const message = `${subject} was not verified: ${toSqlError(error).message}`;
    return context.session.notify({ severity: 'WARNING', code: sqlState('warning'), message });
  }
  const arrangement = policy.arrangementOf(table);
  for (const delta of deltasOf(replica)) {
    await verifyDelta(delta, arrangement, context).catch((error: unknown) => {
      if (!(error instanceof SqlError && error.is('dataCorrupted'))) throw error;
      throw sqlError('dataCorrupted', `${subject}: ${error.message}`);
    });
  }
  const version = commonVersion(replica.forest, manifest.table, replica.version);
  const [own, original] = [replica.forest.cover(0, version), manifest.table.cover(0, version)];
  const differs = (await checksumOf(site, own)) !== (await checksumOf(site, original));
  if (!differs && !unequalTotal(summedColumns(arrangement), own, original)) return;
  throw sqlError('dataCorrupted', `${subject} does not have the same rows as the table`, {
    hint: 'To load it afresh, take it out of the option "replicas", and then put it back.',
  });
}
