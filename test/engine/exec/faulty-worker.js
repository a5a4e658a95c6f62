// A worker whose one connector misbehaves as it is told to.
import { parentPort, threadId, workerData } from 'node:worker_threads';
import { spooledExchanges } from '../../../engine/exec/spool.ts';
import { serveTasks } from '../../../engine/exec/worker.ts';

const behaviours = {
  identify: () => threadId,
  throw() {
    throw new TypeError('a fault in a connector');
  },
  throwLater() {
    setImmediate(() => {
      throw new Error('a fault outside any task');
    });
  },
  exit: () => process.exit(3),
  spin: (task) => task.run('SELECT count(*) FROM range(100000000000) t(i) WHERE i % 7 = 9'),
  readElsewhere: (task) => task.run(`SELECT * FROM read_text('${import.meta.filename}')`),
};

const faulty = { call: async (name, task) => behaviours[name](task) };
serveTasks(
  parentPort,
  workerData,
  new Map([['faulty', faulty]]),
  spooledExchanges(workerData.temporaryDirectory),
);
