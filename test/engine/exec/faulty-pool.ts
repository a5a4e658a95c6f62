/** A real pool of worker threads, whose one connector misbehaves as it is told to. */
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { build } from 'esbuild';
import { WorkerPool } from '../../../engine/exec/pool.ts';

const ENTRY = new URL('../../../dist/test/faulty-worker.js', import.meta.url);
const MEMORY = 2 ** 27;

let built;

export async function startFaultyPool(size) {
  await (built ??= build({
    entryPoints: [join(import.meta.dirname, 'faulty-worker.js')],
    outfile: fileURLToPath(ENTRY),
    bundle: true,
    packages: 'external',
    platform: 'node',
    format: 'esm',
  }));
  const directory = mkdtempSync(join(tmpdir(), 'pitlane-test-'));
  const faults = [];
  const pool = new WorkerPool({
    size,
    memory: MEMORY,
    maxQueued: 10,
    entry: ENTRY,
    workerData: {
      threads: 1,
      memoryBytes: MEMORY,
      maxCalls: 2,
      directories: [directory],
      temporaryDirectory: directory,
    },
    onFault: (fault) => faults.push(fault),
  });
  await pool.start();
  const close = async () => {
    await pool.close();
    rmSync(directory, { recursive: true });
  };
  return { pool, directory, faults, close };
}
