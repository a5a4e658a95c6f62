/**
 * Idempotency keys. A batch's receipt commits with its rows, so there is one just if they are
 * there. A second key lists it by when it expires, which spares the collector the live ones.
 */
import { SqlError, sqlState } from '../../catalog/errors.ts';
import { receiptExpiryKey, receiptKey } from '../../catalog/keyspace.ts';
import type { TableDefinition } from '../../catalog/schema/objects.ts';
import { deserialize, serialize } from '../../catalog/serial.ts';
import type { Key } from '../../catalog/store/key-value.ts';
import type { Timestamp, Transaction } from '../../catalog/txn/transaction.ts';
import type { Transactions } from '../../catalog/txn/transactions.ts';
import { patienceOf } from '../settings.ts';
import type { StatementContext } from '../statements/context.ts';

export interface Idempotency {
  readonly key: string;
  /** Tells this batch from any other. */
  readonly digest: string;
  readonly lifetimeMs: number;
}

interface Receipt {
  readonly digest: string;
  readonly rowCount: number;
  readonly expires: Timestamp;
}

export interface Outcome {
  readonly rowCount: number;
  /** Only for a batch that had been applied before: the commit that did. */
  readonly appliedAt?: Timestamp;
}

export class ReusedKey extends SqlError {
  constructor(key: string, table: TableDefinition) {
    super({
      code: sqlState('invalidParameterValue'),
      message: `the idempotency key "${key}" was used for a different batch of table "${table.name}"`,
      hint: 'Give each batch a key of its own, and repeat a batch byte for byte.',
    });
  }
}

async function commitOf(key: Key, txn: Transaction): Promise<Timestamp> {
  for await (const [entry] of txn.scan({ start: key, end: `${key}\0` }, { untracked: true })) {
    if (entry) return entry.timestamp;
  }
  throw new Error('a receipt has vanished from its snapshot');
}

/** Runs `load`, unless it has been. The lock has a repeat wait for a first try that is under way. */
export async function applyOnce(
  { key: name, digest, lifetimeMs }: Idempotency,
  table: TableDefinition,
  load: () => Promise<number>,
  { txn, transactions, settings, signal }: StatementContext,
): Promise<Outcome> {
  const key = receiptKey(table.id, name);
  await txn.lock([{ start: key, end: `${key}\0` }], 'exclusive', patienceOf(settings, signal));
  const [stored] = await txn.get([key]);
  const earlier = stored && deserialize<Receipt>(stored);
  if (earlier && earlier.expires > transactions.now()) {
    if (earlier.digest !== digest) throw new ReusedKey(name, table);
    return { rowCount: earlier.rowCount, appliedAt: await commitOf(key, txn) };
  }
  if (earlier) txn.delete(receiptExpiryKey(earlier.expires, key));
  const rowCount = await load();
  const expires = Math.min(transactions.now() + lifetimeMs * 1000, Number.MAX_SAFE_INTEGER);
  txn.put(key, serialize({ digest, rowCount, expires } satisfies Receipt));
  txn.put(receiptExpiryKey(expires, key), Buffer.from(key, 'latin1'));
  return { rowCount };
}

/** Deletes the receipts that have expired, a page to a transaction. */
export async function collectReceipts(
  transactions: Pick<Transactions, 'run' | 'now'>,
): Promise<void> {
  const expired = { start: receiptExpiryKey(0), end: receiptExpiryKey(transactions.now()) };
  async function deletePage(txn: Transaction): Promise<Key | undefined> {
    for await (const entries of txn.scan(expired)) {
      for (const { key, value } of entries) {
        txn.delete(key);
        txn.delete(Buffer.from(value).toString('latin1'));
      }
      if (entries.length > 0) return entries.at(-1)?.key;
    }
    return undefined;
  }
  for (let last; (last = (await transactions.run(deletePage)).result);) expired.start = last;
}
