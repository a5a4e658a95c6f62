/** Owns the benchmark's directories and child processes, and leaves none behind, even on Ctrl-C. */
import { type ChildProcess, spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, realpathSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';

const children = new Set<ChildProcess>();
let root: string | undefined;

export function removeDirectory(directory: string): void {
  rmSync(directory, { recursive: true, force: true, maxRetries: 5 });
}

function cleanUp(): void {
  for (const child of children) child.kill('SIGKILL');
  if (root) removeDirectory(root);
}

process.on('exit', cleanUp);
for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP'] as const) {
  // Dying of the signal, unlike `process.exit`, does not wait for DuckDB's running query.
  process.on(signal, function onSignal() {
    cleanUp();
    process.off(signal, onSignal).kill(process.pid, signal);
  });
}

export function newDirectory(name: string): string {
  root ??= realpathSync(mkdtempSync(join(tmpdir(), 'pitlane-bench-')));
  return mkdtempSync(join(root, `${name}-`));
}

/** Runs plain Node, and waits for `ready` to match what it writes to standard error. */
export async function startNode(
  args: readonly string[],
  ready: RegExp,
): Promise<{ child: ChildProcess; match: RegExpExecArray }> {
  // A server's flags can come from the environment, where they would change the figures unseen.
  const variables = Object.entries(process.env).filter(([name]) => !name.startsWith('PITLANE_'));
  const child = spawn(process.execPath, args, {
    env: Object.fromEntries(variables),
    stdio: ['ignore', 'ignore', 'pipe'],
  });
  children.add(child.once('exit', () => children.delete(child)));
  let log = '';
  return new Promise((resolve, reject) => {
    child.stderr.setEncoding('utf8').on('data', function onLog(text: string) {
      const match = ready.exec((log += text));
      if (!match) return;
      child.stderr.off('data', onLog).pipe(process.stderr);
      resolve({ child, match });
    });
    child.once('error', reject);
    child.once('close', () => reject(new Error(`${args[0]} exited: ${log}`)));
  });
}

export async function stopNode(child: ChildProcess): Promise<void> {
  if (child.kill('SIGKILL')) await once(child, 'close');
}
