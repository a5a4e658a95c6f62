/** Moves units between two keys until it is killed, printing each count that was acknowledged. */
import { openLmdb } from '../../../catalog/store/lmdb.ts';
import { Transactions } from '../../../catalog/txn/transactions.ts';
import { read, write } from './database.ts';

const transactions = await Transactions.open(openLmdb(process.argv[2]));

async function transfer(txn) {
  const count = Number((await read(txn, 'credit')) ?? 0) + 1;
  write(txn, { credit: count, debit: -count });
  return count;
}

async function keepTransferring() {
  for (;;) console.log((await transactions.run(transfer)).result);
}

async function keepCollecting() {
  for (;;) await transactions.collect().then(() => new Promise(setImmediate));
}

await Promise.all([keepTransferring(), keepTransferring(), keepCollecting()]);
