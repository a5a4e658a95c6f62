import assert from 'node:assert/strict';
import { setTimeout as sleep } from 'node:timers/promises';
import { applyOnce, collectReceipts } from '../../engine/ingest/receipts.ts';
import { DEFAULT_SETTINGS } from '../../engine/settings.ts';
import { useScratch } from '../catalog/store/scratch.ts';
import { openDatabase, pairs } from '../catalog/txn/database.ts';

describe('receipts of ingested batches', () => {
  const scratch = useScratch();

  it('are collected once they expire, but not one whose key has been used anew', async () => {
    const { transactions } = await openDatabase(scratch);
    const apply = (txn, key, lifetimeMs) =>
      applyOnce({ key, digest: '', lifetimeMs }, { id: 1 }, async () => 5, {
        txn,
        transactions,
        settings: DEFAULT_SETTINGS,
      });
    await transactions.run(async (txn) => {
      for (let key = 0; key < 1500; key++) await apply(txn, String(key), 0);
    });
    await sleep(2);
    await transactions.run((txn) => apply(txn, '7', 60_000));
    await collectReceipts(transactions);
    await transactions.run(async (txn) => {
      assert.equal((await pairs(txn.scan({ start: 'i', end: 'j' }))).length, 2);
      assert.ok((await apply(txn, '7', 0)).appliedAt);
    });
  });
});
