/** What a suite is, and the loaded pair of engines that most suites start from. */
import { Peer } from './peer.ts';
import { Pitlane, type Settings } from './pitlane.ts';
import { largestOf, type Workload } from './workloads/workload.ts';

export interface Bench {
  /** How many timed runs go into each median. */
  readonly runs: number;
  /** For a suite with data of its own: the share of its full size. */
  readonly scale: number;
  readonly settings: Settings;
  /** Prepared on first use, once for all suites. */
  workload(): Promise<Workload>;
}

export interface Suite {
  readonly name: string;
  readonly description: string;
  /** Prints its figures. A wrong answer throws. */
  run(bench: Bench): Promise<void>;
}

/** Gives `use` a new server and a new DuckDB database, each holding the workload's tables. */
export async function withLoadedEngines(
  bench: Bench,
  use: (pitlane: Pitlane, peer: Peer, workload: Workload) => Promise<void>,
): Promise<void> {
  const workload = await bench.workload();
  const { name, rows } = largestOf(workload);
  console.log(`${workload.name}; ${name} has ${rows} rows.\n`);
  // The very same queries come again, which cached partial aggregates would answer with no scan.
  const settings = { reuse: 'off', ...bench.settings };
  await using pitlane = await Pitlane.start(settings, workload.directories);
  using peer = await Peer.open();
  await peer.load(workload);
  await pitlane.load(workload);
  await use(pitlane, peer, workload);
}
