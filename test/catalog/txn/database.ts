/** Transactions on a real store, opened afresh for each test, with the store's traffic counted. */
import { openLmdb } from '../../../catalog/store/lmdb.ts';
import { Transactions } from '../../../catalog/txn/transactions.ts';
import { HORIZON_KEY, LAST_COMMIT_KEY, SEALED_KEY } from '../../../catalog/txn/version-keys.ts';
import { bytes, text } from '../store/scratch.ts';

export async function openDatabase(scratch, options, directory = scratch.directory()) {
  const lmdb = openLmdb(directory);
  const counts = { scans: 0, entries: 0 };
  const store = {
    maxKeyBytes: lmdb.maxKeyBytes,
    get: (keys) => lmdb.get(keys),
    async scanBackward(request) {
      const found = await lmdb.scanBackward(request);
      counts.scans++;
      counts.entries += found.length;
      return found;
    },
    write: (batch) => lmdb.write(batch),
    async scan(requests) {
      const found = await lmdb.scan(requests);
      counts.scans++;
      for (const entries of found) counts.entries += entries.length;
      return found;
    },
  };
  const transactions = await Transactions.open(store, options);
  const close = () => transactions.close().then(() => lmdb.close());
  scratch.defer(close);
  return {
    transactions,
    store,
    directory,
    close,
    /** Commits the properties as keys; `null` deletes. */
    set: (values) => transactions.run(async (txn) => write(txn, values)),
    read: async (key) => (await transactions.run((txn) => read(txn, key))).result,
    /** Every stored key, the layer's notes included, but not the timestamps it records. */
    storedKeys: async () =>
      (await lmdb.scan([{ start: '', end: '\xff'.repeat(99), limit: 1e6 }]))[0]
        .map((e) => e.key)
        .filter((key) => ![HORIZON_KEY, LAST_COMMIT_KEY, SEALED_KEY].includes(key)),
    async countTraffic(body) {
      Object.assign(counts, { scans: 0, entries: 0 });
      await body();
      return { ...counts };
    },
  };
}

export function write(txn, values) {
  for (const [key, value] of Object.entries(values)) {
    if (value === null) txn.delete(key);
    else txn.put(key, bytes(value));
  }
}

export const read = async (txn, key) => text((await txn.get([key]))[0]);

export async function pairs(pages) {
  const all = [];
  for await (const page of pages) for (const { key, value } of page) all.push([key, text(value)]);
  return all;
}

export function gate() {
  let open;
  const opened = new Promise((resolve) => (open = resolve));
  return { open, opened };
}
