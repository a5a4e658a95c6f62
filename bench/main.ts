/** The benchmark's command line: picks a workload, and runs suites on it by name. */
import { availableParallelism, cpus, totalmem } from 'node:os';
import { version as duckdbVersion } from '@duckdb/node-api';
import { Argument, Command, InvalidArgumentError, Option } from 'commander';
import type { Settings } from './pitlane.ts';
import type { Bench, Suite } from './suite.ts';
import { encodings } from './suites/encodings.ts';
import { bloom } from './suites/bloom.ts';
import { federation } from './suites/federation.ts';
import { fiting } from './suites/fiting.ts';
import { functions } from './suites/functions.ts';
import { hashing } from './suites/hashing.ts';
import { ingest } from './suites/ingest.ts';
import { layouts } from './suites/layouts.ts';
import { live } from './suites/live.ts';
import { load } from './suites/load.ts';
import { merge } from './suites/merge.ts';
import { optimize } from './suites/optimize.ts';
import { pgbench } from './suites/pgbench.ts';
import { queries } from './suites/queries.ts';
import { remote } from './suites/remote.ts';
import { result } from './suites/result.ts';
import { rollups } from './suites/rollups.ts';
import { serving } from './suites/serving.ts';
import { segments } from './suites/segments.ts';
import { shredding } from './suites/shredding.ts';
import { snarf } from './suites/snarf.ts';
import { spill } from './suites/spill.ts';
import { startup } from './suites/startup.ts';
import { workers } from './suites/workers.ts';
import { starWorkload } from './workloads/star.ts';
import { tpchWorkload } from './workloads/tpch.ts';
import type { Workload } from './workloads/workload.ts';

const SUITES: readonly Suite[] = [
  startup,
  load,
  queries,
  optimize,
  result,
  merge,
  spill,
  shredding,
  hashing,
  rollups,
  ingest,
  serving,
  live,
  segments,
  encodings,
  layouts,
  fiting,
  snarf,
  bloom,
  pgbench,
  federation,
  functions,
  remote,
  workers,
];

interface Options {
  readonly scale: number;
  readonly seed: number;
  readonly runs: number;
  readonly tpch?: string;
  readonly set?: Settings;
}

function numberWhere(isValid: (value: number) => boolean, advice: string) {
  return (text: string): number => {
    if (text.trim() !== '' && isValid(Number(text))) return Number(text);
    throw new InvalidArgumentError(advice);
  };
}

function addSetting(text: string, earlier: Settings | undefined): Settings {
  const [, name, value] = /^(\w+)=(.*)$/.exec(text) ?? [];
  if (name === undefined || value === undefined) throw new InvalidArgumentError('Give name=value.');
  return { ...earlier, [name]: value };
}

function printConditions({ runs, settings }: Bench): void {
  const memory = (totalmem() / 2 ** 30).toFixed(0);
  console.log(`${availableParallelism()} cores of ${cpus()[0]?.model}, ${memory} GB of memory`);
  console.log(`Node ${process.version}, DuckDB ${duckdbVersion()}`);
  console.log(`Medians of ${runs} runs. A ratio is Pitlane's figure over its peer's.`);
  for (const [name, value] of Object.entries(settings)) console.log(`SET ${name} = ${value}`);
}

async function run(names: readonly string[], options: Options): Promise<void> {
  let workload: Promise<Workload> | undefined;
  const bench: Bench = {
    runs: options.runs,
    scale: options.scale,
    settings: options.set ?? {},
    workload: () =>
      (workload ??=
        options.tpch === undefined ? starWorkload(options) : tpchWorkload(options.tpch)),
  };
  printConditions(bench);
  for (const suite of SUITES) {
    if (names.length > 0 && !names.includes(suite.name)) continue;
    console.log(`\n${suite.name}: ${suite.description}\n`);
    await suite.run(bench);
  }
}

const program = new Command('npm run bench --')
  .description('Measures Pitlane beside DuckDB.')
  .addArgument(
    new Argument('[suites...]', 'what to run; all by default').choices(
      SUITES.map(({ name }) => name),
    ),
  )
  .option(
    '--scale <n>',
    'the size of the generated data; 1 is three million sales',
    numberWhere((n) => n > 0 && n <= 500, 'Give a number above 0, up to 500.'),
    1,
  )
  .option(
    '--seed <n>',
    "the generator's seed",
    numberWhere((n) => n === n >>> 0, 'Give a whole number below 2^32.'),
    1,
  )
  .addOption(
    new Option('--tpch <dir>', 'use this folder of TPC-H tables and *.sql queries').conflicts([
      'scale',
      'seed',
    ]),
  )
  .option('--set <name=value>', "a setting for Pitlane's requests; repeatable", addSetting)
  .option(
    '--runs <n>',
    'timed runs of each measurement',
    numberWhere((n) => Number.isInteger(n) && n > 0, 'Give a whole number above 0.'),
    7,
  )
  .action(run);

try {
  await program.parseAsync();
} catch (error) {
  program.error(`error: ${(error as Error).message}`);
}
