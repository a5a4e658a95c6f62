/** Rewrites 500 keys in five spills, again and again. After each spill it prints its last commit. */
import { openLmdb } from '../../../catalog/store/lmdb.ts';
import { Transactions } from '../../../catalog/txn/transactions.ts';

const options = { spillBytes: 1, regionOf: () => 'a' };
const transactions = await Transactions.open(openLmdb(process.argv[2]), options);
for (let round = 1; ; round++) {
  const txn = transactions.begin();
  for (let key = 1000; key < 1500; key++) {
    txn.put(`a${key}`, Buffer.from(String(round)));
    if (key % 100 !== 50) continue;
    await txn.spill(() => ({}));
    console.log(round - 1);
  }
  await txn.commit();
  void transactions.collect();
}
