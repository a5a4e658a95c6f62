/**
 * An S3 server on loopback with one bucket, behind a relay that notes requests and can fail them.
 *
 *     const s3 = await startS3();
 *     await startServer({ flags: ['--objects', s3.location('some/prefix')], env: s3.env });
 *     await s3.stop();
 *
 * It is `s3rver`, unless `TEST_S3_PORT` gives the port of another that has the same bucket and keys.
 */
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { createServer, request } from 'node:http';
import { createRequire } from 'node:module';
import { tmpdir } from 'node:os';
import { join } from 'node:path';

const BUCKET = 'pitlane';

async function startS3rver() {
  const directory = mkdtempSync(join(tmpdir(), 'pitlane-s3-'));
  const options = {
    address: '127.0.0.1',
    port: 0,
    silent: true,
    directory,
    configureBuckets: [{ name: BUCKET }],
  };
  const program = `
    const S3rver = require(${JSON.stringify(createRequire(import.meta.url).resolve('s3rver'))});
    new S3rver(${JSON.stringify(options)}).run().then(({ port }) => process.send(port));
    process.on('disconnect', () => process.exit());`;
  // It makes the tokens of a paged listing with DES.
  const child = spawn(process.execPath, ['--openssl-legacy-provider', '-e', program], {
    stdio: ['ignore', 'ignore', 'inherit', 'ipc'],
  });
  const exited = once(child, 'exit');
  const [port] = await Promise.race([
    once(child, 'message'),
    exited.then(() => Promise.reject(new Error('s3rver exited'))),
  ]);
  const stop = async () => {
    child.kill('SIGKILL');
    await exited;
    rmSync(directory, { recursive: true, force: true });
  };
  return { port, stop };
}

export async function startS3() {
  const { TEST_S3_PORT } = process.env;
  const backend = TEST_S3_PORT ? { port: Number(TEST_S3_PORT) } : await startS3rver();
  const relay = createServer((incoming, outgoing) => {
    const { method, url: path, headers } = incoming;
    const pass = (
      onAnswer = (answer) => answer.pipe(outgoing.writeHead(answer.statusCode, answer.headers)),
    ) => {
      const onward = request(
        { host: '127.0.0.1', port: backend.port, method, path, headers },
        onAnswer,
      );
      incoming.pipe(onward.on('error', () => outgoing.destroy()));
    };
    s3.requests.push(`${method} ${path}`);
    const fault = s3.faults.shift();
    if (fault) fault(outgoing, pass);
    else pass();
  });
  await once(relay.listen(0, '127.0.0.1'), 'listening');
  const endpoint = `http://127.0.0.1:${relay.address().port}`;
  const s3 = {
    /** Whether signatures are checked, which `s3rver` does not do for version 4. */
    isReal: Boolean(TEST_S3_PORT),
    env: { AWS_ACCESS_KEY_ID: 'S3RVER', AWS_SECRET_ACCESS_KEY: 'S3RVER', AWS_SESSION_TOKEN: '' },
    requests: [],
    /** Each answers one request, given its response and a way to pass it on. A gap lets one by. */
    faults: [],
    location: (prefix, bucket = BUCKET) =>
      `s3://${bucket}/${prefix}?endpoint=${endpoint}&region=us-east-1`,
    async stop() {
      relay.close().closeAllConnections();
      await backend.stop?.();
    },
  };
  if (s3.isReal) s3.env.AWS_ACCESS_KEY_ID = 'test:tester';
  return s3;
}
