/**
 * Runs the tests of the S3 store against OpenStack Swift, which checks signatures and digests.
 * It needs the Debian packages that docker/s3/Dockerfile names.
 *
 *     npm run build && npx tsx test/manual/real-s3.ts
 */
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { createInterface } from 'node:readline';

const cwd = join(import.meta.dirname, '../..');
const directory = mkdtempSync(join(tmpdir(), 'pitlane-swift-'));
const swift = spawn('docker/s3/serve.py', [directory, '127.0.0.1', '0', 'pitlane'], {
  cwd,
  env: { ...process.env, AWS_SECRET_ACCESS_KEY: 'S3RVER' },
  stdio: ['ignore', 'pipe', 'inherit'],
});
const ended = once(swift, 'exit');
try {
  const { value: line } = await createInterface(swift.stdout)[Symbol.asyncIterator]().next();
  const port = /^listening on port (\d+)/.exec(line ?? '')?.[1];
  if (!port) throw new Error('Swift did not start');
  const flags = ['--no-config', '--node-option', 'import=tsx', '--timeout', '120000'];
  const mocha = spawn(
    'node_modules/.bin/mocha',
    [...flags, 'test/catalog/store/s3-objects.test.ts'],
    {
      cwd,
      env: { ...process.env, TEST_S3_PORT: port },
      stdio: 'inherit',
    },
  );
  process.exitCode = (await once(mocha, 'exit'))[0] ?? 1;
} finally {
  swift.kill();
  await ended;
  rmSync(directory, { recursive: true, force: true });
}
