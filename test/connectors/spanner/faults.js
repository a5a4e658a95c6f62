// Preloaded into a server. Its workers fail once for each file of a fault's name in `FAULTS`.
import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { isMainThread, parentPort } from 'node:worker_threads';
import { open } from 'lmdb';

const { FAULTS } = process.env;

function isDue(fault) {
  try {
    rmSync(join(FAULTS, fault));
    return true;
  } catch {
    return false;
  }
}

/** In place of a task's second output. */
function exitPartway() {
  const post = parentPort.postMessage.bind(parentPort);
  let outputs = 0;
  parentPort.postMessage = (message) => {
    outputs = message.kind === 'output' ? outputs + 1 : 0;
    if (outputs === 2 && isDue('exit')) process.exit(3);
    post(message);
  };
}

/** On every tenth cursor, so that the scan has come some way. */
async function failToRead() {
  const scratch = open({ path: join(FAULTS, 'store') });
  const ranges = Object.getPrototypeOf(scratch.getRange({}));
  await scratch.close();
  const iterate = ranges[Symbol.iterator];
  let cursors = 0;
  ranges[Symbol.iterator] = function () {
    if (++cursors % 10 === 0 && isDue('read')) throw new Error('as it was told to');
    return iterate.call(this);
  };
}

if (!isMainThread) {
  exitPartway();
  await failToRead();
}
