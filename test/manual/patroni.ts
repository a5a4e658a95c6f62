/** A group of PostgreSQL servers on loopback, under Patroni and etcd, with synchronous replication. */
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import fs from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { freePort } from '../support/postgres.ts';

const HOST = '127.0.0.1';
const NODES = 3;
/** In seconds. The primary's lock in etcd lasts for `ttl`, and so a failover takes about that long. */
const TIMES = { ttl: 10, loop_wait: 2, retry_timeout: 4 };

/** PostgreSQL refuses to run as root. */
const NOBODY = process.getuid?.() === 0 ? { uid: 65534, gid: 65534 } : undefined;

export async function until(what, holds, seconds = 120) {
  for (const end = Date.now() + seconds * 1000; Date.now() < end; await sleep(500))
    if (await holds()) return;
  throw new Error(`it never came true that ${what}`);
}

function binaries() {
  const installed = '/usr/lib/postgresql';
  const newest = () => Math.max(...fs.readdirSync(installed).map(Number));
  return process.env.PG_BIN ?? `${installed}/${newest()}/bin`;
}

/** Patroni detaches the postmaster, so it is found by the file that it keeps in its own directory. */
function postgresProcesses({ data }) {
  try {
    const pid = parseInt(fs.readFileSync(join(data, 'postmaster.pid'), 'utf8'));
    const children = fs.readFileSync(`/proc/${pid}/task/${pid}/children`, 'utf8');
    return [pid, ...children.split(' ').filter(Boolean).map(Number)];
  } catch {
    return [];
  }
}

function configOf({ name, data, port, apiPort }, etcdPort) {
  return {
    scope: 'pitlane',
    name,
    restapi: { listen: `${HOST}:${apiPort}`, connect_address: `${HOST}:${apiPort}` },
    etcd3: { host: `${HOST}:${etcdPort}` },
    watchdog: { mode: 'off' },
    bootstrap: {
      dcs: { ...TIMES, synchronous_mode: true, synchronous_mode_strict: true },
      initdb: [{ encoding: 'UTF8' }, { locale: 'C' }],
    },
    postgresql: {
      listen: `${HOST}:${port}`,
      connect_address: `${HOST}:${port}`,
      data_dir: data,
      bin_dir: binaries(),
      pgpass: `${data}.pgpass`,
      authentication: {
        superuser: { username: 'postgres' },
        replication: { username: 'replicator', password: 'replicator' },
      },
      basebackup: [{ checkpoint: 'fast' }],
      parameters: { unix_socket_directories: '', shared_buffers: '32MB' },
      pg_hba: ['all', 'replication'].map((database) => `host ${database} all ${HOST}/32 trust`),
    },
  };
}

export class PatroniGroup {
  scratch = fs.mkdtempSync(join(tmpdir(), 'pitlane-patroni-'));
  nodes = [];
  etcd;

  async start() {
    if (NOBODY) fs.chownSync(this.scratch, NOBODY.uid, NOBODY.gid);
    const etcdPort = await freePort();
    const [clients, peers] = [etcdPort, await freePort()].map((port) => `http://${HOST}:${port}`);
    this.etcd = await this.#launch('etcd', 'etcd', [
      '--data-dir=etcd',
      `--listen-client-urls=${clients}`,
      `--advertise-client-urls=${clients}`,
      `--listen-peer-urls=${peers}`,
      `--initial-advertise-peer-urls=${peers}`,
      `--initial-cluster=default=${peers}`,
    ]);
    await until('etcd answers', () => fetch(`${clients}/health`).catch(() => false));
    for (let place = 1; place <= NODES; place++) {
      const name = `node${place}`;
      const [port, apiPort] = [await freePort(), await freePort()];
      const node = { name, data: join(this.scratch, name), port, apiPort };
      fs.writeFileSync(`${node.data}.yml`, JSON.stringify(configOf(node, etcdPort)));
      this.nodes.push({ ...node, child: await this.#launch(name, 'patroni', [`${name}.yml`]) });
    }
    await until('every standby is running, and one is synchronous', async () => {
      const running = (await this.members()).filter(({ state }) => /running|streaming/.test(state));
      return running.length === NODES && running.some(({ role }) => role === 'sync_standby');
    });
  }

  url(database) {
    const hosts = this.nodes.map(({ port }) => `${HOST}:${port}`);
    return `postgres://postgres@${hosts.join(',')}/${database}`;
  }

  /** As a live Patroni sees them. */
  async members() {
    const { apiPort } = this.nodes.find(({ child }) => !child.killed);
    const answer = await fetch(`http://${HOST}:${apiPort}/cluster`).catch(() => undefined);
    return answer?.ok ? (await answer.json()).members : [];
  }

  async primary() {
    const leader = (await this.members()).find(({ role }) => role === 'leader');
    return this.nodes.find(({ name }) => name === leader?.name);
  }

  /** As if its machine had lost power, except that the ports then refuse connections. */
  async kill(node) {
    if (node.child.killed) return;
    const exit = node.child.kill('SIGKILL') && once(node.child, 'exit');
    for (const pid of postgresProcesses(node)) {
      try {
        process.kill(pid, 'SIGKILL');
      } catch (error) {
        if (error.code !== 'ESRCH') throw error;
      }
    }
    await exit;
  }

  async stop() {
    await Promise.all(this.nodes.map((node) => this.kill(node)));
    if (this.etcd?.kill('SIGKILL')) await once(this.etcd, 'exit');
    fs.rmSync(this.scratch, { recursive: true, force: true, maxRetries: 5 });
  }

  /** The end of what each has logged. */
  logs() {
    const names = fs.readdirSync(this.scratch).filter((name) => name.endsWith('.log'));
    const tail = (name) => fs.readFileSync(join(this.scratch, name), 'utf8').slice(-1500);
    return names.map((name) => `--- ${name}\n${tail(name)}`).join('\n');
  }

  async #launch(name, program, args) {
    const log = fs.openSync(join(this.scratch, `${name}.log`), 'a');
    const env = { PATH: process.env.PATH, HOME: this.scratch, LC_ALL: 'C' };
    const stdio = ['ignore', log, log];
    const child = spawn(program, args, { ...NOBODY, cwd: this.scratch, env, stdio });
    await once(child, 'spawn').finally(() => fs.closeSync(log));
    return child;
  }
}
