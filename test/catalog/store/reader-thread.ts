/** Answers each key it is sent with the value that a reader finds, and closes on `null`. */
import { parentPort, workerData } from 'node:worker_threads';
import { openLmdbReader } from '../../../catalog/store/lmdb.ts';

const reader = openLmdbReader(workerData.directory);
parentPort.on('message', async (key) => {
  if (key === null) {
    await reader.close();
    parentPort.close();
    return;
  }
  const [[entry]] = await reader.scan([{ start: key, end: `${key}\x00`, limit: 1 }]);
  parentPort.postMessage([entry?.value, ...(await reader.get([key]))]);
});
