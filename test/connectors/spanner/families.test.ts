/** Reading one table of a hierarchy, in either direction, on a store whose traffic is counted. */
import assert from 'node:assert/strict';
import { readViewBackward } from '../../../catalog/txn/backward.ts';
import { INT4 } from '../../../catalog/types.ts';
import { keyIn, rowOrder, tableRange } from '../../../connectors/spanner/keys.ts';
import { readOrder } from '../../../connectors/spanner/reads.ts';
import { bytes, useScratch } from '../../catalog/store/scratch.ts';
import { openDatabase } from '../../catalog/txn/database.ts';

const columns = [1, 2].map((id) => ({ id, type: INT4 }));
const parent = { storage: 1, columns, rowKey: [1] };
const interleaving = { ancestors: [{ storage: 1, keyColumns: 1 }] };
const [few, many] = [2, 3].map((storage) => ({ storage, columns, rowKey: [1, 2], interleaving }));

const upTo = (length) => Array.from({ length }, (_, place) => place);
const keysOf = (table, rows) => rows.map((row) => keyIn(rowOrder(table), row));
const childrenOf = (table, count) =>
  keysOf(
    table,
    upTo(10).flatMap((id) => upTo(count).map((n) => [id, n])),
  );

describe('a table among its relatives', () => {
  const scratch = useScratch();

  it('is read at its snapshot, both ways, by seeking past the large families', async () => {
    const { transactions, store, countTraffic } = await openDatabase(scratch);
    const [parents, children] = [
      keysOf(
        parent,
        upTo(10).map((id) => [id]),
      ),
      childrenOf(few, 2),
    ];
    const put = (keys, value) =>
      transactions.run(async (txn) => keys.forEach((key) => txn.put(key, bytes(value))));
    await put(childrenOf(many, 1000), 'other');
    for (const version of upTo(10)) await put([...parents, ...children], version);
    const txn = transactions.begin();
    for (const version of upTo(10)) await put([...parents, ...children], -version - 1);
    for (const [table, keys] of [
      [parent, parents],
      [few, children],
    ]) {
      const [order, view] = [rowOrder(table), txn.view([tableRange(table)])];
      for (const [pages, expected] of [
        [readOrder(store, order, view), keys],
        [readViewBackward(store, view, 64, order.sieve), keys.toReversed()],
      ]) {
        const found = [];
        const { entries } = await countTraffic(async () => {
          for await (const page of pages) found.push(...page);
        });
        assert.deepEqual(
          found.map(({ key, value }) => [key, Buffer.from(value).toString()]),
          expected.map((key) => [key, '9']),
        );
        assert.ok(entries < 1000, `${entries} entries were read`);
      }
    }
    txn.rollback();
  });
});
