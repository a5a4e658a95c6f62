/** PostgreSQL's own benchmark of short transactions, run on Pitlane and on PostgreSQL in turns. */
import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import { startPostgres } from '../../test/support/postgres.ts';
import { Pitlane } from '../pitlane.ts';
import type { Bench, Suite } from '../suite.ts';
import { type Figure, inTurns, medians, printFigures } from '../timing.ts';

const FULL_BRANCHES = 10;
const SCRIPTS = ['select-only', 'tpcb-like'];
const LOAD = ['--no-vacuum', '--protocol=prepared', '--client=8', '--time=3', '--max-tries=50'];

/** The tables fit in its buffers, and it syncs commits as Pitlane does. */
const POSTGRES_SETTINGS = [
  'shared_buffers=1GB',
  'fsync=on',
  'synchronous_commit=on',
  'full_page_writes=on',
];

async function runProgram(url: string, ...flags: string[]): Promise<string> {
  return (await promisify(execFile)('pgbench', [...flags, url])).stdout;
}

/** The milliseconds that a thousand transactions take. */
async function measure(url: string, script: string): Promise<number> {
  const report = await runProgram(url, `--builtin=${script}`, ...LOAD);
  if (!/failed transactions: 0 /.test(report)) throw new Error(`transactions failed:\n${report}`);
  return 1e6 / Number(/^tps = ([\d.]+)/m.exec(report)?.[1]);
}

async function run({ runs, scale, settings }: Bench): Promise<void> {
  await using pitlane = await Pitlane.start(settings);
  const started = await startPostgres(POSTGRES_SETTINGS);
  await using postgres = { url: started.url, [Symbol.asyncDispose]: () => started.stop() };
  for (const url of [pitlane.pgUrl, postgres.url])
    await runProgram(url, '--initialize', `--scale=${Math.ceil(FULL_BRANCHES * scale)}`);
  const figures: Figure[] = [];
  for (const script of SCRIPTS) {
    const times = await inTurns(runs, {
      ours: () => measure(pitlane.pgUrl, script),
      theirs: () => measure(postgres.url, script),
    });
    figures.push({ name: `1,000 of ${script}`, unit: 'ms', ...medians(times) });
  }
  printFigures('PostgreSQL', figures);
}

export const pgbench: Suite = {
  name: 'pgbench',
  description: 'short transactions from eight clients, with synced commits',
  run,
};
