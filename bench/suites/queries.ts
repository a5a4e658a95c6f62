/** Each of the workload's queries, over HTTP and on DuckDB's own format. */
import { compareAnswers } from '../answers.ts';
import { type Suite, withLoadedEngines } from '../suite.ts';
import { type Figure, geometricMeans, inTurns, medians, printFigures, time } from '../timing.ts';

export const queries: Suite = {
  name: 'queries',
  description: 'analytic queries on warm tables',
  run: (bench) =>
    withLoadedEngines(bench, async (pitlane, peer, workload) => {
      if (workload.queries.length === 0) throw new Error(`${workload.name} has no *.sql queries`);
      // A query that fails here fails again below, where it is reported.
      await pitlane.warmUp(async () => {
        for (const { sql } of workload.queries) {
          await pitlane.query(sql).catch(() => undefined);
          await peer.query(sql).catch(() => undefined);
        }
      });

      const figures: Figure[] = [];
      const failures: string[] = [];
      for (const { name, sql } of workload.queries) {
        try {
          const answer = await pitlane.answer(sql);
          const verdict = compareAnswers(answer, await peer.query(sql));
          const samples = await inTurns(bench.runs, {
            ours: () => time(() => pitlane.query(sql)),
            theirs: () => time(() => peer.query(sql)),
          });
          const note = `${verdict} answer, ${answer.length} ${answer.length === 1 ? 'row' : 'rows'}`;
          figures.push({ name, unit: 'ms', ...medians(samples), note });
        } catch (error) {
          failures.push(`${name}: ${(error as Error).message}`);
        }
      }

      if (failures.length > 0) {
        printFigures('DuckDB', figures);
        throw new Error(`there is no mean, since queries failed:\n${failures.join('\n')}`);
      }
      const mean: Figure = { name: 'geometric mean', unit: 'ms', ...geometricMeans(figures) };
      printFigures('DuckDB', [...figures, mean]);
    }),
};
