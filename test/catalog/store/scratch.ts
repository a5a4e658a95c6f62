/** Scratch directories and child processes that are gone after each test. */
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, realpathSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { fileURLToPath } from 'node:url';

/** Call inside `describe`. */
export function useScratch() {
  const cleanups = [];
  afterEach(async () => {
    while (cleanups.length > 0) await cleanups.pop()();
  });
  return {
    defer: (cleanup) => void cleanups.push(cleanup),
    directory() {
      const path = realpathSync(mkdtempSync(join(tmpdir(), 'pitlane-test-')));
      cleanups.push(() => rmSync(path, { recursive: true, force: true }));
      return path;
    },
    /** Runs a script, after a shell command such as `ulimit`, and gives the lines it prints. */
    child(script, args, shellPrefix = 'true') {
      const command = [process.execPath, '--import=tsx', fileURLToPath(script), ...args];
      const child = spawn('sh', ['-c', `${shellPrefix} && exec "$@"`, 'sh', ...command]);
      let errors = '';
      child.stderr.on('data', (chunk) => (errors += chunk));
      const exited = once(child, 'close');
      const lines = createInterface({ input: child.stdout })[Symbol.asyncIterator]();
      const kill = () => (child.kill('SIGKILL'), exited);
      cleanups.push(kill);
      return { lines, exited, kill, errors: () => errors };
    },
  };
}

export const bytes = (text) => new TextEncoder().encode(String(text));
export const text = (value) => value && new TextDecoder().decode(value);
