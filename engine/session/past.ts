/** What a session reads under `read_timestamp`. */
import { sqlError } from '../../catalog/errors.ts';
import type { Catalog } from '../../catalog/schema/catalog.ts';
import type { Timestamp, Transaction } from '../../catalog/txn/transaction.ts';
import { parseTimestampTz } from '../../catalog/values/datetime-input.ts';
import type { Engine } from '../coordinator.ts';
import type { Settings } from '../settings.ts';

export function readTimestampOf({ read_timestamp: text }: Settings): Timestamp | undefined {
  return text === '' ? undefined : Number(parseTimestampTz(text, 'UTC'));
}

/** The catalog of the transaction's time, in which a privilege counts only if it still holds. */
export async function pastCatalog(txn: Transaction, engine: Engine): Promise<Catalog> {
  const catalog = await engine.catalogs.of(txn);
  if (catalog.current.objects.size === 0) {
    throw sqlError('snapshotTooOld', 'snapshot too old', {
      detail: 'The database had not been created at that time.',
    });
  }
  const present = engine.transactions.begin();
  try {
    catalog.current = catalog.current.seenFrom((await engine.catalogs.of(present)).current);
    return catalog;
  } finally {
    present.rollback();
  }
}
