/** Asks for ranges that hold nothing, of a column with a SNARF and of its twin with zone maps alone. */
import { join } from 'node:path';
import { Peer } from '../peer.ts';
import { Pitlane } from '../pitlane.ts';
import { newDirectory, removeDirectory } from '../scratch.ts';
import type { Bench, Suite } from '../suite.ts';
import { type Figure, inTurns, mean, medians, printFigures, time } from '../timing.ts';
import { flightRows } from '../workloads/boxes.ts';
import { quoted } from '../workloads/workload.ts';

const RANGES = 300;
const TIMED_RANGES = 40;

interface Column {
  readonly name: string;
  /** A query for the keys, as `k`. */
  keys(scale: number): string;
  /** Of a range. Each starts at a multiple of it. */
  readonly width: number;
}

const generated = (key: string, rows: number) => (scale: number) =>
  `SELECT (${key})::bigint AS k FROM range(${Math.ceil(rows * scale)}) AS ids (i)`;

const COLUMNS: readonly Column[] = [
  { name: 'uniform', keys: generated('hash(i) >> 14', 12_000_000), width: 256 },
  { name: 'skewed', keys: generated('2 ^ (30 + 20 * (hash(i) / 2 ^ 64))', 2_000_000), width: 256 },
  {
    name: 'flights',
    keys: (scale) =>
      `SELECT epoch(date)::bigint AS k FROM (${flightRows(scale)}) ORDER BY origin, date`,
    width: 60,
  },
];

/** The starts of empty ranges, spread evenly over the keys' span or each just after a key. */
async function emptyRanges(peer: Peer, { name, width }: Column) {
  const draws = 20 * RANGES;
  const among = async (slots: string) => {
    const { rows } = await peer.query(`SELECT slot * ${width} FROM (${slots})
      ANTI JOIN ${name} ON k // ${width} = slot GROUP BY slot ORDER BY hash(slot) LIMIT ${RANGES}`);
    return rows.map(([start]) => Number(start));
  };
  return {
    anywhere: await among(`SELECT (least + (hash(-1 - i) >> 1)::bigint % span) // ${width} AS slot
      FROM range(${draws}) AS ids (i), (SELECT min(k) AS least, max(k) - min(k) AS span FROM ${name})`),
    'after a key': await among(
      `SELECT k // ${width} + 1 AS slot FROM ${name} ORDER BY hash(rowid) LIMIT ${10 * draws}`,
    ),
  };
}

async function measure(column: Column, pitlane: Pitlane, directory: string, { scale }: Bench) {
  const { name, width } = column;
  const file = quoted(join(directory, `${name}.parquet`));
  using peer = await Peer.open();
  await peer.run(`CREATE TABLE ${name} AS ${column.keys(scale)}`);
  await peer.run(`COPY ${name} TO ${file}`);
  const { rowCount: rows } = await pitlane.query(
    `CREATE TABLE ${name} USING procella AS SELECT k, k AS twin FROM read_parquet(${file})`,
  );
  const building = await time(() => pitlane.post(`CREATE INDEX ON ${name} USING snarf (k)`));
  const [[bytes] = []] = await pitlane.answer(
    `SELECT sum(bytes) FROM sys.segments WHERE index_name = '${name}_k_idx'`,
  );
  const bits = ((8 * Number(bytes)) / rows).toFixed(1);
  console.log(`${name}: ${rows} rows, ${bits} bits a row, built in ${building.toFixed(0)} ms`);

  const scanned = async (key: string, start: number) => {
    const range = `${key} BETWEEN ${start} AND ${start + width - 1}`;
    const answer = await pitlane.query(`SELECT ${key} FROM ${name} WHERE ${range}`);
    if (answer.rows.length > 0) throw new Error(`${name} has no row with ${range}, yet gave one`);
    return answer.stats.rowsScanned;
  };
  await pitlane.warmUp(() => pitlane.post(`SELECT count(*) FROM ${name} WHERE k + twin = 1`));
  const figures: Figure[] = [];
  for (const [place, starts] of Object.entries(await emptyRanges(peer, column))) {
    // No text comes twice, so neither a plan nor the outcome of its pruning is used again.
    const read = { k: [] as number[], twin: [] as number[] };
    const next = (key: keyof typeof read) => async () => {
      read[key].push(await scanned(key, starts[read[key].length]!));
    };
    const times = await inTurns(Math.min(TIMED_RANGES, starts.length), {
      ours: () => time(next('k')),
      theirs: () => time(next('twin')),
    });
    while (read.k.length < starts.length) await next('k')();
    const share = (key: keyof typeof read) => (mean(read[key]) / rows).toExponential(1);
    const missed = `${read.k.filter(Boolean).length} of ${starts.length} ranges read any`;
    const note = `share read ${share('k')} against ${share('twin')}; ${missed}`;
    figures.push({ name: `${name}, ${place}`, unit: 'ms', ...medians(times), note });
  }
  return figures;
}

export const snarf: Suite = {
  name: 'snarf',
  description: 'empty ranges with a range filter, and with zone maps alone',
  async run(bench) {
    const directory = newDirectory('files');
    await using pitlane = await Pitlane.start({ reuse: 'off', ...bench.settings }, [directory]);
    const figures: Figure[] = [];
    for (const column of COLUMNS)
      figures.push(...(await measure(column, pitlane, directory, bench)));
    printFigures('zone maps', figures);
    removeDirectory(directory);
  },
};
