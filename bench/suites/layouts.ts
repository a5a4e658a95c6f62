/** Gives copies of a table each of the layouts, and asks them queries that they did not learn from. */
import { join } from 'node:path';
import { isDeepStrictEqual } from 'node:util';
import { LAYOUTS } from '../../connectors/segments/layouts/registry.ts';
import { formatTable } from '../../server/shell/table.ts';
import { Peer } from '../peer.ts';
import { Pitlane } from '../pitlane.ts';
import type { Bench, Suite } from '../suite.ts';
import { mean, median, time } from '../timing.ts';
import { BOXES, type Boxes } from '../workloads/boxes.ts';
import { Random } from '../workloads/star-generator.ts';
import { quoted } from '../workloads/workload.ts';

const QUERIES = 24;
const MAX_RUNS = 3;

const NONE = 'none';
const NAMES = [NONE, ...LAYOUTS.map(({ name }) => name), 'auto'];

const queryOf = (layout: string, filter: string) =>
  `SELECT count(*)::text, sum(v)::text FROM in_${layout} WHERE ${filter}`;

/** Returns what `OPTIMIZE` made of it, and how long that took. */
async function layOut(layout: string, file: string, history: readonly string[], pitlane: Pitlane) {
  const wish = layout === NONE ? '' : `WITH (layout = '${layout}')`;
  await pitlane.post(
    `CREATE TABLE in_${layout} USING procella ${wish} AS SELECT * FROM read_parquet(${file})`,
  );
  if (layout === NONE) return ['', ''];
  for (const filter of history) await pitlane.post(queryOf(layout, filter));
  const start = performance.now();
  const { rows } = await pitlane.query(`OPTIMIZE TABLE in_${layout}`);
  const [, , , , definition = 'left as it was'] = rows.find(([action]) => action === 'built') ?? [];
  return [`${((performance.now() - start) / 1000).toFixed(1)} s`, String(definition)];
}

/** The mean of the rows that it scans. */
async function check(layout: string, filters: readonly string[], pitlane: Pitlane, peer: Peer) {
  const scanned: number[] = [];
  for (const filter of filters) {
    const { rows, stats } = await pitlane.query(queryOf(layout, filter));
    if (!isDeepStrictEqual(rows, (await peer.query(queryOf(NONE, filter))).rows))
      throw new Error(`Pitlane gave another answer than DuckDB to ${queryOf(layout, filter)}`);
    scanned.push(stats.rowsScanned);
  }
  return mean(scanned);
}

/** The layouts take turns at each query. */
async function timeAll(filters: readonly string[], runs: number, pitlane: Pitlane) {
  const samples = NAMES.map(() => filters.map((): number[] => []));
  for (let run = 0; run < runs; run++) {
    for (const [query, filter] of filters.entries()) {
      for (const [place, layout] of NAMES.entries())
        samples[place]?.[query]?.push(await time(() => pitlane.post(queryOf(layout, filter))));
    }
  }
  return samples.map((own) => mean(own.map(median)));
}

async function compare(boxes: Boxes, { runs, scale, settings }: Bench): Promise<void> {
  using peer = await Peer.open();
  const file = quoted(join(peer.directory, 'rows.parquet'));
  await peer.run(`CREATE TABLE in_${NONE} AS ${boxes.rows(scale)}`);
  const count = await peer.run(`COPY in_${NONE} TO ${file}`);
  await using pitlane = await Pitlane.start({ ...settings, reuse: 'off' }, [peer.directory]);
  const random = new Random(1, BOXES.indexOf(boxes));
  const draw = () => Array.from({ length: QUERIES }, () => boxes.filter(random));
  const [history, unseen] = [draw(), draw()];
  const made: string[][] = [];
  for (const layout of NAMES) made.push(await layOut(layout, file, history, pitlane));
  await pitlane.warmUp(async () => {
    for (const layout of NAMES) await pitlane.post(queryOf(layout, 'v >= 0'));
  });
  const scanned: number[] = [];
  for (const layout of NAMES) scanned.push(await check(layout, unseen, pitlane, peer));
  const times = await timeAll(unseen, Math.min(runs, MAX_RUNS), pitlane);
  const columns = [
    { name: `${boxes.name}, ${count} rows`, align: 'left' } as const,
    ...['rows scanned', 'time', 'ratio', 'OPTIMIZE'].map(
      (name) => ({ name, align: 'right' }) as const,
    ),
    { name: 'layout', align: 'left' } as const,
  ];
  const rows = times.map((ms, place) => [
    `${NAMES[place]}`,
    `${scanned[place]?.toFixed(0)}`,
    `${ms.toFixed(1)} ms`,
    (ms / (times[0] ?? NaN)).toFixed(2),
    ...(made[place] ?? []),
  ]);
  console.log(formatTable(columns, rows));
}

export const layouts: Suite = {
  name: 'layouts',
  description: 'rows scanned and time under each layout, against the table as it was loaded',
  async run(bench) {
    for (const boxes of BOXES) await compare(boxes, bench);
  },
};
