/** A large result as JSON: ours over HTTP, and DuckDB's by `COPY`, its fastest way to make JSON. */
import { join } from 'node:path';
import { type Suite, withLoadedEngines } from '../suite.ts';
import { inTurns, medians, printFigures, time } from '../timing.ts';
import { largestOf, quoted } from '../workloads/workload.ts';

const ROWS = 1_000_000;

export const result: Suite = {
  name: 'result',
  description: 'up to a million rows of the largest table, as JSON',
  run: (bench) =>
    withLoadedEngines(bench, async (pitlane, peer, workload) => {
      // The rows get a table of their own, so that no LIMIT is timed.
      const source = `SELECT * FROM ${largestOf(workload).name} LIMIT ${ROWS}`;
      await pitlane.query(`CREATE TABLE exported USING procella AS ${source}`);
      await peer.run(`CREATE TABLE exported AS ${source}; CHECKPOINT`);

      const select = 'SELECT * FROM exported';
      const file = quoted(join(peer.directory, 'exported.json'));
      const copy = () => peer.run(`COPY (${select}) TO ${file} (FORMAT json)`);
      const [sent, copied] = [(await pitlane.query(select)).rows.length, await copy()];
      if (sent !== copied) throw new Error(`Pitlane sent ${sent} rows and DuckDB wrote ${copied}`);
      await pitlane.warmUp(() => pitlane.post(select));

      const samples = await inTurns(bench.runs, {
        ours: () => time(() => pitlane.post(select)),
        theirs: () => time(copy),
      });
      const note = 'over HTTP, against COPY to a file';
      printFigures('DuckDB', [
        { name: `${sent} rows as JSON`, unit: 'ms', ...medians(samples), note },
      ]);
    }),
};
