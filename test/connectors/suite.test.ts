// One suite for every connector, and the further cases of foreign servers, all on one set of servers.
import { execFileSync } from 'node:child_process';
import { chmodSync, chownSync, copyFileSync, mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { TestServer } from '../support/server.ts';
import { startSources, stopSources } from '../support/sources.ts';
import { changeCases } from './suite/changes.ts';
import { connectionCases } from './suite/connections.ts';
import { contractCases } from './suite/contract.ts';
import { guardCases } from './suite/guards.ts';
import { typeCases } from './suite/types.ts';

/** None of this may reach a source. */
const AMBIENT = { PGPASSWORD: 'ambient', PGOPTIONS: '-c ambient=1', PGREPLICATION: 'true' };

/** Sources' defaults that would change answers, if they were left in force. */
const POSTGRES = ['timezone=Asia/Tokyo', 'datestyle=German', 'extra_float_digits=-3'];
const MORE_POSTGRES = ['intervalstyle=sql_standard', 'bytea_output=escape', 'array_nulls=off'];
const MYSQL = [
  '--default-time-zone=+09:00',
  '--sql-mode=PAD_CHAR_TO_FULL_LENGTH,NO_BACKSLASH_ESCAPES,ANSI_QUOTES',
];

function makeCertificate(directory) {
  const [cert, key] = [join(directory, 'cert.pem'), join(directory, 'key.pem')];
  const request =
    'req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=elsewhere';
  execFileSync('openssl', [...request.split(' '), '-out', cert, '-keyout', key], {
    stdio: 'ignore',
  });
  chmodSync(directory, 0o755);
  chmodSync(key, 0o600);
  if (process.getuid() === 0) chownSync(key, 65534, 65534);
  return { cert, key };
}

describe('connectors', () => {
  /** Each source is also a server, under its wrapper's name. */
  const world = { server: undefined, sources: undefined, functionServers: [] };
  let secrets;
  before(async () => {
    secrets = mkdtempSync(join(tmpdir(), 'pitlane-tls-'));
    const { cert, key } = makeCertificate(secrets);
    const server = (world.server = new TestServer({ env: AMBIENT, flags: ['--workers', '2'] }));
    copyFileSync(cert, join(server.files, 'cert.pem'));
    [world.sources] = await Promise.all([
      startSources(server.files, {
        postgres: [
          ...POSTGRES,
          ...MORE_POSTGRES,
          'ssl=on',
          `ssl_cert_file=${cert}`,
          `ssl_key_file=${key}`,
        ],
        mysql: [...MYSQL, `--ssl-cert=${cert}`, `--ssl-key=${key}`],
      }),
      server.start(),
    ]);
    await world.sources.mysql?.run("SET sql_mode = ''");
    for (const [name, source] of Object.entries(world.sources))
      await server.query(source.definition(name));
  });
  after(async () => {
    await world.server.stop();
    await stopSources(world.sources);
    await Promise.all(world.functionServers.map((each) => each.stop()));
    rmSync(secrets, { recursive: true });
  });

  /** A case for each of these sources. One that is not installed shows as pending. */
  world.each = (names, title, run) => {
    for (const name of names.split(' ')) {
      it(`${name}: ${title}`, function () {
        const source = world.sources[name];
        if (!source) return this.skip();
        return run({ source, name, at: `${name}.${source.schema}`, server: world.server });
      });
    }
  };

  contractCases(world);
  describe('types', () => typeCases(world));
  describe('tables that change', () => changeCases(world));
  describe('connections', () => connectionCases(world));
  describe('guards', () => guardCases(world));
});
