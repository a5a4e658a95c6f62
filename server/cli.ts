/** The command line. */
import { delimiter } from 'node:path';
import { Command, InvalidArgumentError, Option } from 'commander';
import { readSize } from '../engine/setting-types.ts';
import { toSqlError } from '../catalog/errors.ts';
import { defineBackup, defineRestore } from './backup/command.ts';
import { type DatabaseOptions, defaultOptions, MAX_WORKERS, VERSION } from './options.ts';
import type { ServeOptions } from './serve.ts';
import { defineShell } from './shell/command.ts';
import type { WorkerOptions } from './worker-process.ts';

const MIN_MEMORY_PER_WORKER = 32 * 2 ** 20;

function wholeNumber(least: number, most: number) {
  return (text: string): number => {
    if (/^\d+$/.test(text) && Number(text) >= least && Number(text) <= most) return Number(text);
    throw new InvalidArgumentError(`Give a whole number from ${least} to ${most}.`);
  };
}

function size(text: string): number {
  const bytes = readSize(text);
  if (bytes === undefined) throw new InvalidArgumentError('Give a size such as 500MB or 4GB.');
  return bytes;
}

const MILLISECONDS: Readonly<Record<string, number>> = {
  ms: 1,
  s: 1000,
  min: 60_000,
  h: 3_600_000,
  d: 86_400_000,
};

function duration(text: string): number {
  if (text === '0') return 0;
  const [, amount, unit = ''] = /^(\d+(?:\.\d+)?) ?(ms|s|min|h|d)$/.exec(text) ?? [];
  const size = MILLISECONDS[unit];
  if (!size) throw new InvalidArgumentError('Give a time such as 30s, 5min, 2h or 1d, or 0.');
  return Math.round(Number(amount) * size);
}

function timeout(text: string): number {
  const milliseconds = duration(text);
  if (milliseconds > 0 && milliseconds < 2 ** 31) return milliseconds;
  throw new InvalidArgumentError('Give a time from 1ms to 24d.');
}

/** Several may be given at once, apart by semicolons, as the variable must. */
function replicas(text: string, earlier: DatabaseOptions['replica'] = []) {
  return text.split(/;(?=\w+=)/).reduce((known, each) => {
    const [, name, location] = /^([a-z_][a-z\d_]{0,62})=(.+)$/.exec(each) ?? [];
    if (name && location && known.every((other) => other.name !== name))
      return [...known, { name, location }];
    throw new InvalidArgumentError('Give NAME=LOCATION, with a new name in a-z, 0-9 and _.');
  }, earlier);
}

/** A flag that is also read from its `PITLANE_*` variable. */
function flag(flags: string, description: string): Option {
  const option = new Option(flags, description);
  return option.env(`PITLANE_${option.name().replaceAll('-', '_').toUpperCase()}`);
}

const defaults = defaultOptions();
const program = new Command('pitlane').description('A federated SQL server.').version(VERSION);

/** A command that opens a data directory, and runs tasks. */
function withProcessFlags(command: Command): Command {
  return command
    .addOption(flag('--data <dir>', 'the data directory').default(defaults.data))
    .addOption(
      flag('--workers <n>', 'worker threads')
        .default(defaults.workers)
        .argParser(wholeNumber(1, MAX_WORKERS)),
    )
    .addOption(
      flag('--memory <size>', 'memory for running queries')
        .default(defaults.memory, '70% of the machine')
        .argParser(size),
    )
    .addOption(
      flag('--cache-size <size>', 'disk for the cache of segments')
        .default(defaults.cacheSize, '10GB')
        .argParser(size),
    )
    .addOption(
      flag(
        '--store <url>',
        'join the cluster that has this PostgreSQL database as a group; repeatable',
      )
        .default(defaults.store, 'none')
        .argParser((text, earlier: readonly string[]) => [
          ...earlier,
          ...text.split(/\s+/).filter(Boolean),
        ]),
    )
    .addOption(
      flag('--peer-port <n>', 'where the other members of the cluster connect')
        .default(defaults.peerPort, 'any that is free')
        .argParser(wholeNumber(0, 65535)),
    )
    .addOption(flag('--advertise <host>', 'the name that they reach this host by'))
    .addOption(
      flag('--lease <time>', 'how long a silent member stays in the cluster')
        .default(defaults.lease, '5s')
        .argParser(timeout),
    )
    .addOption(flag('--objects <location>', 'keep segments in s3://bucket/prefix or a directory'))
    .addOption(
      flag(
        '--object-cache-size <size>',
        'disk for local copies of the objects in a bucket (default: 10GB)',
      ).argParser(size),
    )
    .addOption(
      flag('--replica <name=location>', 'a further place for segments; repeatable').argParser(
        replicas,
      ),
    )
    .hook('preAction', () => {
      const options = command.opts<DatabaseOptions>();
      if (options.memory < options.workers * MIN_MEMORY_PER_WORKER) {
        program.error('error: --memory must be at least 32MB for each worker');
      }
    });
}

/** One that also runs statements. */
function withDatabaseFlags(command: Command): Command {
  return withProcessFlags(command)
    .addOption(
      flag(
        '--serving-memory <size>',
        'memory for serving Procella tables by key (default: an eighth of --memory)',
      ).argParser(size),
    )
    .addOption(
      flag('--max-queued <n>', 'tasks that may wait for a worker before queries are refused')
        .default(defaults.maxQueued)
        .argParser(wholeNumber(1, 1_000_000)),
    )
    .addOption(
      flag('--max-jobs <n>', 'batch jobs that run at once; with 0 this server only takes them in')
        .default(defaults.maxJobs)
        .argParser(wholeNumber(0, 1000)),
    )
    .addOption(
      flag('--max-clock-error <time>', 'the widest bound on its clock with which a server commits')
        .default(defaults.maxClockError, '100ms')
        .argParser(timeout),
    )
    .addOption(
      flag('--commit-wait <on|off>', 'off orders commits by causal tokens, and not by real time')
        .choices(['on', 'off'])
        .default(defaults.commitWait),
    )
    .addOption(
      flag('--retention <time>', 'how long the past stays readable')
        .default(defaults.retention, '5min')
        .argParser(duration),
    )
    .addOption(
      flag(
        '--columnar-rows <n>',
        'the size from which a scanned Spanner table gets a columnar copy',
      )
        .default(defaults.columnarRows)
        .argParser(wholeNumber(1, Number.MAX_SAFE_INTEGER)),
    )
    .addOption(
      flag('--optimize-when-idle <time>', 'run OPTIMIZE after this long without users').argParser(
        duration,
      ),
    )
    .addOption(flag('--optimize-budget <size>', 'the budget of those runs').argParser(size))
    .addOption(
      flag('--allow-dir <dir>', 'a directory whose files SQL may read and write; repeatable')
        .default(defaults.allowDir, 'the working directory')
        .argParser((text, earlier: readonly string[]) => [
          ...(earlier === defaults.allowDir ? [] : earlier),
          ...text.split(delimiter).filter(Boolean),
        ]),
    );
}

withDatabaseFlags(program.command('serve'))
  .description('run the server')
  .addOption(flag('--host <address>', 'where to listen').default('127.0.0.1'))
  .addOption(flag('--port <n>', 'the HTTP port').default(7400).argParser(wholeNumber(0, 65535)))
  .addOption(
    flag('--pg-port <n>', 'the port of the PostgreSQL protocol')
      .default(7432)
      .argParser(wholeNumber(0, 65535)),
  )
  .addOption(
    flag('--max-connections <n>', 'sessions on the PostgreSQL port')
      .default(500)
      .argParser(wholeNumber(1, 100_000)),
  )
  .addOption(
    flag('--max-ingest-size <size>', 'the largest body of rows, packed or unpacked')
      .default(2 ** 30, '1GB')
      .argParser(size),
  )
  .addOption(
    flag('--ingest-timeout <time>', 'how long a client may fall silent within a body of rows')
      .default(30_000, '30s')
      .argParser(timeout),
  )
  .addOption(
    flag('--idempotency-window <time>', 'how long an Idempotency-Key is remembered')
      .default(86_400_000, '1d')
      .argParser(duration),
  )
  .addOption(flag('--tls-cert <file>', 'a PEM certificate chain, to offer TLS on that port'))
  .addOption(flag('--tls-key <file>', 'the private key of that certificate'))
  .action(async (options: ServeOptions) => {
    await (await import('./serve.ts')).serve(options);
  });

withProcessFlags(program.command('worker'))
  .description('run tasks for the servers of a cluster')
  .addOption(flag('--host <address>', 'where to listen for them').default('127.0.0.1'))
  .addOption(
    flag('--drain-timeout <time>', 'how long it may take to finish, once told to stop')
      .default(30_000, '30s')
      .argParser(timeout),
  )
  .action(async (options: WorkerOptions) => {
    await (await import('./worker-process.ts')).work({ ...defaults, ...options });
  });

defineShell(withDatabaseFlags(program.command('shell', { isDefault: true })));

/** A command that reads or fills the stores, and runs no query. */
function withStoreFlags(command: Command): Command {
  const shown = ['data', 'objects', 'store', 'peer-port', 'advertise'];
  for (const option of withDatabaseFlags(command).options) {
    option.hideHelp(!shown.includes(option.name()));
    // That port is the server's, whose environment this may run in.
    if (option.name() === 'peer-port') option.envVar = undefined;
  }
  return command.addOption(flag('--host <address>', 'where to listen for a cluster’s members'));
}

defineBackup(withStoreFlags(program.command('backup')));
defineRestore(withStoreFlags(program.command('restore')));

program
  .command('calibrate')
  .description('measure how fast this machine scans each encoding, for the choice among them')
  .addOption(flag('--data <dir>', 'the data directory').default(defaults.data))
  .action(async ({ data }: { data: string }) => (await import('./calibrate.ts')).calibrateIn(data));

program
  .command('demo')
  .description(
    'load sample data into a scratch directory, run a federated query, and open the shell',
  )
  .action(async () => (await import('./demo.ts')).demo());

try {
  await program.parseAsync();
} catch (thrown) {
  const { message, hint } = toSqlError(thrown);
  process.stderr.write(`error: ${message}\n${hint ? `hint: ${hint}\n` : ''}`);
  process.exitCode = 1;
}
