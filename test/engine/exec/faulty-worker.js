// A worker whose one connector misbehaves as it is told to.
import { existsSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { parentPort, threadId, workerData } from 'node:worker_threads';
import { sqlError } from '../../../catalog/errors.ts';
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

/** Whether this is the first time that the split is read. */
function isFirstRead({ name }) {
  const mark = join(workerData.temporaryDirectory, `read-${name}`);
  if (existsSync(mark)) return false;
  writeFileSync(mark, '');
  return true;
}

const faults = {
  exit: behaviours.exit,
  stall: (ms) => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, ms),
  /** Until so many of the named splits have been read, or for 20 seconds. */
  outwait({ names, count }) {
    const isRead = (name) => existsSync(join(workerData.temporaryDirectory, `read-${name}`));
    for (let tries = 0; tries < 1000 && names.filter(isRead).length < count; tries++)
      faults.stall(20);
  },
  fail(condition) {
    throw sqlError(condition, 'as it was told to');
  },
};

const faulty = {
  call: async (name, task) => behaviours[name](task),
  // Each split is `rows` rows of its name and the thread that read it.
  async read(_, splits) {
    for (const split of splits) {
      const [fault, argument] = (isFirstRead(split) && split.once) || split.always || [];
      faults[fault]?.(argument);
    }
    const select = ({ name, rows = 1 }) =>
      `SELECT ${name} AS f0, ${threadId} AS f1 FROM range(${rows})`;
    return splits.map(select).join(' UNION ALL ');
  },
};
serveTasks(
  parentPort,
  workerData,
  new Map([['faulty', faulty]]),
  spooledExchanges(workerData.temporaryDirectory),
);
