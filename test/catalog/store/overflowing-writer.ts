/** Writes more than its file size limit allows, then a little, and prints what happened. */
import { SqlError } from '../../../catalog/errors.ts';
import { openLmdb } from '../../../catalog/store/lmdb.ts';

const store = openLmdb(process.argv[2]);
const write = (prefix, count) =>
  store
    .write({ changes: Array.from({ length: count }, (_, n) => [prefix + n, new Uint8Array(1000)]) })
    .catch((error) => error instanceof SqlError && error.code);

const outcomes = [await write('before', 1), await write('big', 20_000), await write('big', 9000)];
outcomes.push(await write('later', 1));
const [entries] = await store.scan([{ start: '', end: '\xff', limit: 10 }]);
await store.close();
console.log(JSON.stringify({ outcomes, keys: entries.map(({ key }) => key) }));
