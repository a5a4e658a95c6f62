/** A real `pitlane worker`, in a process of its own. */
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, readdirSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { BINARY } from './server.ts';

/** `flags` must name the cluster. */
export async function startWorker(flags, env = {}) {
  const data = mkdtempSync(join(tmpdir(), 'pitlane-test-'));
  const child = spawn(process.execPath, [BINARY, 'worker', '--data', data, ...flags], {
    env: { ...process.env, ...env },
    stdio: ['ignore', 'ignore', 'pipe'],
  });
  const exited = once(child, 'close').finally(() => rmSync(data, { recursive: true, force: true }));
  let log = '';
  const address = await new Promise((resolve, reject) => {
    child.stderr.on('data', (text) => {
      const found = /working at (\S+)\n/.exec((log += text))?.[1];
      if (found) resolve(found);
    });
    void exited.then(() => reject(new Error(`the worker exited: ${log}`)));
  });
  /** Returns the exit code. */
  const kill = async (signal = 'SIGKILL') => {
    child.kill(signal);
    return (await exited)[0];
  };
  return {
    child,
    address,
    kill,
    list: (folder) => readdirSync(join(data, folder)),
  };
}
