/** A dashboard with parameters that are new each time, as each part of `OPTIMIZE` is added. */
import { formatTable } from '../../server/shell/table.ts';
import { compareAnswers } from '../answers.ts';
import type { Peer } from '../peer.ts';
import type { Pitlane } from '../pitlane.ts';
import { type Suite, withLoadedEngines } from '../suite.ts';
import { geometricMeans, medians, type Pair, time } from '../timing.ts';
import { DASHBOARD } from '../workloads/dashboard.ts';
import { Random } from '../workloads/star-generator.ts';

const TRAINING_RUNS = 20;
const APPEND = 'INSERT INTO sales SELECT * FROM sales WHERE id <= 20000';

interface Stage {
  readonly name: string;
  /** Goes before each of our queries. */
  readonly prefix?: string;
  /** As a share of the tables' size. */
  readonly budget?: number;
  readonly appends?: boolean;
}

/** Each keeps what those before it have built. */
const STAGES: readonly Stage[] = [
  { name: 'no reuse', prefix: 'SET reuse = off;' },
  { name: 'cached aggregates' },
  { name: 'layout', budget: 0 },
  { name: 'small views', budget: 0.1 },
  { name: 'all views', budget: 2 },
  { name: 'appended', appends: true },
];

async function optimizeWithin(share: number, pitlane: Pitlane): Promise<void> {
  const [[size] = []] = await pitlane.answer('SELECT sum(bytes) FROM sys.segments WHERE is_live');
  const budget = `${Math.floor((share * Number(size)) / 1024)}kB`;
  const ms = await time(() => pitlane.query(`OPTIMIZE BUDGET '${budget}'`));
  console.log(`OPTIMIZE within ${budget} takes ${(ms / 1000).toFixed(1)} s, and leaves:`);
  const built = await pitlane.answer('SELECT kind, bytes, definition FROM sys.optimizations');
  for (const row of built) console.log(`  ${row.join(' | ')}`);
}

async function race(
  sql: () => string,
  runs: number,
  { prefix = '' }: Stage,
  pitlane: Pitlane,
  peer: Peer,
) {
  const samples: Pair<number[]> = { ours: [], theirs: [] };
  for (let run = 0; run < runs; run++) {
    const query = sql();
    samples.ours.push(await time(() => pitlane.query(prefix + query)));
    samples.theirs.push(await time(() => peer.query(query)));
    if (run === 0) compareAnswers(await pitlane.answer(prefix + query), await peer.query(query));
  }
  return medians(samples);
}

export const optimize: Suite = {
  name: 'optimize',
  description: 'a dashboard on the star schema, as a speed-up over DuckDB, part by part',
  run: (bench) =>
    withLoadedEngines(
      { ...bench, settings: { reuse: 'on', ...bench.settings } },
      async (pitlane, peer) => {
        const random = new Random(1, 0);
        const pass = async (prefix = '') => {
          for (const { sql } of DASHBOARD) await pitlane.query(prefix + sql(random));
        };
        const columns: string[][] = [];
        for (const [place, stage] of STAGES.entries()) {
          for (let run = 0; place === 1 && run < TRAINING_RUNS; run++) await pass();
          if (stage.budget !== undefined) await optimizeWithin(stage.budget, pitlane);
          if (stage.appends) await Promise.all([pitlane.query(APPEND), peer.run(APPEND)]);
          else await pitlane.warmUp(() => pass(stage.prefix));
          const times: Pair<number>[] = [];
          for (const { sql } of DASHBOARD)
            times.push(await race(() => sql(random), bench.runs, stage, pitlane, peer));
          const all = [...times, geometricMeans(times)];
          columns.push(
            all.map(({ ours, theirs }) => `${(theirs / ours).toFixed(1)}x, ${ours.toFixed(1)} ms`),
          );
        }
        const headings = STAGES.map(({ name }) => ({ name, align: 'right' as const }));
        const names = [...DASHBOARD.map(({ name }) => name), 'geometric mean'];
        const rows = names.map((name, row) => [name, ...columns.map((cells) => cells[row] ?? '')]);
        console.log(formatTable([{ name: 'query', align: 'left' }, ...headings], rows));
      },
    ),
};
