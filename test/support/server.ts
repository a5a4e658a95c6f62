/**
 * A real server in a process of its own, run from `dist` (so `npm run build` first).
 *
 *     const server = await startServer();
 *     await server.rows('SELECT 1');            // [[1]]
 *     await server.error('SELECT 1 / 0');       // { code: '22012', message: … }
 *     await server.stop();
 *
 * SQL may use the files in `server.files`.
 */
import assert from 'node:assert/strict';
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdirSync, mkdtempSync, realpathSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';

export const BINARY = fileURLToPath(new URL('../../dist/server/bin.cjs', import.meta.url));

export class TestServer {
  root = realpathSync(mkdtempSync(join(tmpdir(), 'pitlane-test-')));
  data = join(this.root, 'data');
  files = join(this.root, 'files');
  log = '';
  url;
  pgUrl;
  child;

  constructor(readonly options = {}) {
    mkdirSync(this.files);
  }

  async start() {
    const { flags = [], env = {}, launcher = () => [] } = this.options;
    const args = ['serve', '--data', this.data, '--port', '0', '--pg-port', '0'];
    const [program, ...before] = [...launcher(this), process.execPath, BINARY];
    this.child = spawn(program, [...before, ...args, '--allow-dir', this.files, ...flags], {
      env: { ...process.env, ...env },
      stdio: ['ignore', 'ignore', 'pipe'],
    });
    this.log = '';
    this.url = await new Promise((resolve, reject) => {
      this.child.stderr.on('data', (text) => {
        this.log += text;
        const url = /listening on (http:\S+)/.exec(this.log)?.[1];
        if (url) resolve(url);
      });
      this.child.once('close', () => reject(new Error(`the server exited: ${this.log}`)));
    });
    this.pgUrl = /listening on (postgres:\S+)/.exec(this.log)[1];
    return this;
  }

  /** Ends the process and keeps its data. Returns the exit code. */
  async kill(signal = 'SIGKILL') {
    if (this.child?.kill(signal)) await once(this.child, 'exit');
    return this.child?.exitCode;
  }

  async restart() {
    await this.kill();
    return this.start();
  }

  async stop() {
    await this.kill();
    rmSync(this.root, { recursive: true, force: true });
  }

  /** `extra` may have `params` and `settings`. */
  post(sql, extra = {}, init = {}) {
    return fetch(`${this.url}/v1/query`, {
      method: 'POST',
      body: JSON.stringify({ sql, ...extra }),
      ...init,
      headers: { 'content-type': 'application/json', ...init.headers },
    });
  }

  /** The whole response. An SQL error is thrown, with its fields. */
  async query(sql, extra) {
    const result = await (await this.post(sql, extra)).json();
    if (result.error) throw Object.assign(new Error(result.error.message), result.error);
    return result;
  }

  async rows(sql, extra) {
    return (await this.query(sql, extra)).rows;
  }

  async error(sql, extra) {
    const { error } = await (await this.post(sql, extra)).json();
    assert.ok(error, `expected an error from: ${sql}`);
    return error;
  }
}

/** `options` may have `flags`, `env`, and a `launcher` that gives the words to put before `node`. */
export function startServer(options) {
  return new TestServer(options).start();
}

/** Waits for something that happens in the background. With slow tries it still gives up before mocha. */
export async function eventually(what, holds) {
  const deadline = performance.now() + 100_000;
  for (let tries = 0; tries < 600 && performance.now() < deadline; tries++) {
    if (await holds()) return;
    await sleep(50);
  }
  assert.fail(`it never came true that ${what}`);
}
