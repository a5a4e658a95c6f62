/** The time from starting a process to its first answer, and its resident memory once idle. */
import { type ChildProcess, execFileSync } from 'node:child_process';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { Pitlane } from '../pitlane.ts';
import { newDirectory, startNode, stopNode } from '../scratch.ts';
import type { Suite } from '../suite.ts';
import { type Figure, inTurns, medians, printFigures } from '../timing.ts';

const LIMITS = { ms: 1500, MB: 300 };
const IDLE_MS = 2000;

/** It aggregates, so that the planner cannot answer it without the kernel. */
const QUERY = 'SELECT sum(n) FROM (VALUES (1), (2)) AS t (n)';

const BARE_DUCKDB = fileURLToPath(new URL('../bare-duckdb.js', import.meta.url));

async function measureAnswered(child: ChildProcess, start: number) {
  const ms = performance.now() - start;
  await sleep(IDLE_MS);
  const kilobytes = execFileSync('ps', ['-o', 'rss=', '-p', String(child.pid)]).toString();
  return { ms, MB: (Number(kilobytes) * 1024) / 1e6 };
}

export const startup: Suite = {
  name: 'startup',
  description: 'a new process on an empty database',
  async run(bench) {
    const { ours, theirs } = await inTurns(bench.runs, {
      async ours() {
        const start = performance.now();
        await using pitlane = await Pitlane.start(bench.settings);
        await pitlane.query(QUERY);
        return await measureAnswered(pitlane.child, start);
      },
      async theirs() {
        const start = performance.now();
        const file = join(newDirectory('bare'), 'bare.duckdb');
        const { child } = await startNode([BARE_DUCKDB, file, QUERY], /^answered\n/m);
        return measureAnswered(child, start).finally(() => stopNode(child));
      },
    });
    const figure = (name: string, unit: Figure['unit']): Figure => {
      const pair = medians({
        ours: ours.map((sample) => sample[unit]),
        theirs: theirs.map((sample) => sample[unit]),
      });
      const verdict = pair.ours <= LIMITS[unit] ? 'within' : 'OVER';
      return { name, unit, ...pair, note: `${verdict} the limit of ${LIMITS[unit]} ${unit}` };
    };
    printFigures('Node + DuckDB', [
      figure('start to first answer', 'ms'),
      figure('idle resident memory', 'MB'),
    ]);
  },
};
