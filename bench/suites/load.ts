/** Bulk loading: the workload's Parquet files into an empty database, until they are durable. */
import { Peer } from '../peer.ts';
import { Pitlane } from '../pitlane.ts';
import type { Suite } from '../suite.ts';
import { inTurns, medians, printFigures, time } from '../timing.ts';

export const load: Suite = {
  name: 'load',
  description: 'CREATE TABLE AS from Parquet files',
  async run(bench) {
    const workload = await bench.workload();
    const samples = await inTurns(bench.runs, {
      // The server is ended at once, or the filling of its cache would slow DuckDB's turn.
      async ours() {
        await using pitlane = await Pitlane.start(bench.settings, workload.directories);
        return await time(() => pitlane.load(workload));
      },
      async theirs() {
        using peer = await Peer.open();
        return await time(() => peer.load(workload));
      },
    });
    const rows = workload.tables.reduce((sum, table) => sum + table.rows, 0);
    printFigures('DuckDB', [
      { name: `load ${rows} rows`, unit: 'ms', ...medians(samples), note: workload.name },
    ]);
  },
};
