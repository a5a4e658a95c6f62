/** Sorts and joins that outgrow `--memory`: a server's peak resident memory, and its time per row. */
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { isDeepStrictEqual } from 'node:util';
import { formatTable } from '../../server/shell/table.ts';
import { Peer } from '../peer.ts';
import { Pitlane, type Settings } from '../pitlane.ts';
import type { Suite } from '../suite.ts';
import { time } from '../timing.ts';
import { quoted } from '../workloads/workload.ts';

const MEMORY_BYTES = 500 * 2 ** 20;
const MAX_RESIDENT = 1.5;

/** The input, as multiples of the memory. */
const SIZES = [0.25, 0.5, 1, 2, 4];

/** Two integers and a string. */
const ROW_BYTES = 512;
const ROWS_IN_MEMORY = MEMORY_BYTES / ROW_BYTES;

/** A prime above any count of rows, so that multiplying by it permutes them. */
const SCATTER = 1_000_000_007;

interface Case {
  readonly name: string;
  readonly settings: Settings;
  query(table: string, rows: number): { sql: string; answer: readonly number[] };
}

const sort: Case['query'] = (table, rows) => ({
  sql: `SELECT place, length(filler) FROM (
          SELECT id * ${SCATTER} % ${rows} AS place, other, filler FROM ${table} WHERE id < ${rows}
          ORDER BY place OFFSET ${rows - 1}) AS last WHERE other >= 0`,
  answer: [rows - 1, ROW_BYTES - 16],
});

/** The two halves of the input, row for row, with both strings needed after the match. */
const joinHalves: Case['query'] = (table, rows) => ({
  sql: `SELECT count(*) FILTER (WHERE a.filler <> b.filler)
        FROM ${table} AS a JOIN ${table} AS b ON a.id = b.other * ${SCATTER} % ${rows / 2}
        WHERE a.id < ${rows / 2} AND b.id >= ${rows / 2} AND b.id < ${rows}`,
  answer: [rows / 2],
});

const CASES: readonly Case[] = [
  { name: 'sort, kernel', settings: { sort_method: 'kernel' }, query: sort },
  { name: 'sort, ovc', settings: { sort_method: 'ovc' }, query: sort },
  { name: 'join', settings: {}, query: joinHalves },
  { name: 'join, merge', settings: { join_strategy: 'merge' }, query: joinHalves },
  {
    name: 'join, shuffle',
    settings: { join_strategy: 'shuffle', execution_mode: 'distributed' },
    query: joinHalves,
  },
];

/** Linux keeps the high-water mark, which no sampling could be sure to see. */
function peakResidentBytes({ child }: Pitlane): number {
  const status = readFileSync(`/proc/${child.pid}/status`, 'utf8');
  return Number(/VmHWM:\s*(\d+) kB/.exec(status)?.[1]) * 1024;
}

async function measure(each: Case, settings: Settings, directory: string, rows: number) {
  const flags = ['--memory', `${MEMORY_BYTES / 2 ** 20}MB`];
  await using pitlane = await Pitlane.start({ ...settings, ...each.settings }, [directory], flags);
  const table = `read_parquet(${quoted(join(directory, 'rows.parquet'))})`;
  const ask = async (count: number) => {
    const { sql, answer } = each.query(table, count);
    const found = (await pitlane.answer(sql)).flat().map(Number);
    if (!isDeepStrictEqual(found, answer)) throw new Error(`${each.name} gave ${found.join()}`);
  };
  await ask(10_000);
  const ms = await time(() => ask(rows));
  return { microsPerRow: (1000 * ms) / rows, resident: peakResidentBytes(pitlane) / MEMORY_BYTES };
}

export const spill: Suite = {
  name: 'spill',
  description: `rows of ${ROW_BYTES} bytes on a new server with --memory=500MB, one run each`,
  async run({ settings }) {
    if (process.platform !== 'linux') return console.log('Peak memory is read only on Linux.');
    using peer = await Peer.open();
    await peer.run(`
      COPY (SELECT id, id AS other, repeat(md5(id::VARCHAR), 16)[:${ROW_BYTES - 16}] AS filler
            FROM range(${Math.max(...SIZES) * ROWS_IN_MEMORY}) AS ids (id))
      TO ${quoted(join(peer.directory, 'rows.parquet'))} (ROW_GROUP_SIZE 16384)`);
    const lines: string[][] = [];
    for (const each of CASES) {
      const figures = [];
      for (const size of SIZES) {
        figures.push(await measure(each, settings, peer.directory, size * ROWS_IN_MEMORY));
      }
      const peak = Math.max(...figures.map(({ resident }) => resident));
      lines.push([
        each.name,
        ...figures.map(({ microsPerRow }) => `${microsPerRow.toFixed(2)} µs`),
        peak.toFixed(2),
        peak > MAX_RESIDENT ? `over ${MAX_RESIDENT}` : '',
      ]);
    }
    const columns = [
      { name: 'time per row, by input / memory', align: 'left' },
      ...SIZES.map((size) => ({ name: String(size), align: 'right' }) as const),
      { name: 'peak resident / memory', align: 'right' },
      { name: 'note', align: 'left' },
    ] as const;
    console.log(formatTable(columns, lines));
  },
};
