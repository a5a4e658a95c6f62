/** Registers many small files, and looks for a few rows among them. */
import { mkdirSync } from 'node:fs';
import { join } from 'node:path';
import { isDeepStrictEqual } from 'node:util';
import { Peer } from '../peer.ts';
import { Pitlane } from '../pitlane.ts';
import { newDirectory, removeDirectory } from '../scratch.ts';
import type { Suite } from '../suite.ts';
import { inTurns, medians, printFigures, time } from '../timing.ts';
import { quoted } from '../workloads/workload.ts';

const FILES = 10_000;
const FEW_FILES = 10;
const FILE_ROWS = 100;

/** Each file has its own range of `id`. The first few are in `few`, and the rest in `more`. */
async function writeFiles(peer: Peer, directory: string, count: number): Promise<void> {
  for (const folder of ['few', 'more']) mkdirSync(join(directory, folder));
  for (let file = 0; file < count; file++) {
    const path = join(directory, file < FEW_FILES ? 'few' : 'more', `${1e6 + file}.parquet`);
    await peer.run(`COPY (SELECT id, id % 97 AS amount
      FROM range(${file * FILE_ROWS}, ${(file + 1) * FILE_ROWS}) AS ids (id)) TO ${quoted(path)}`);
  }
}

export const segments: Suite = {
  name: 'segments',
  description: `a selective query over ${FILES} registered files`,
  async run({ runs, scale, settings }) {
    const count = Math.max(FEW_FILES, Math.round(FILES * scale));
    const directory = newDirectory('files');
    using peer = await Peer.open();
    await writeFiles(peer, directory, count);
    await using pitlane = await Pitlane.start(settings, [directory]);
    const [all, few] = [quoted(`${directory}/*/*.parquet`), quoted(`${directory}/few/*.parquet`)];
    const register = (table: string, files: string) =>
      pitlane.post(`CREATE TABLE ${table} (id bigint NOT NULL, amount bigint) USING procella;
        CALL register('${table}', ${files})`);
    await register('few', few);
    const registering = await time(() => register('many', all));
    const loading = await time(() => peer.run(`CREATE TABLE many AS FROM read_parquet(${all})`));

    // No text comes twice, so neither a plan nor the outcome of its pruning is used again.
    let asked = 0;
    const query = (from: string, turn = asked++) => {
      const id = turn % (FEW_FILES * FILE_ROWS - 10);
      return `SELECT sum(amount)::text FROM ${from} WHERE id BETWEEN ${id} AND ${id + 9}`;
    };
    const files = `read_parquet(${all})`;
    const { rows } = await peer.query(query(files, 0));
    for (const table of ['many', 'few']) {
      if (!isDeepStrictEqual(await pitlane.answer(query(table, 0)), rows))
        throw new Error(`the table "${table}" gave another answer than DuckDB`);
    }
    const on = (table: string) => () => time(() => pitlane.query(query(table)));
    await inTurns(20, { ours: on('many'), theirs: on('few') });
    const ofFew = await inTurns(20 * runs, { ours: on('many'), theirs: on('few') });
    const theirs = () => time(() => peer.query(query(files)));
    const ofPeer = await inTurns(runs, { ours: on('many'), theirs });
    const segmentsOf = async (table: string) => {
      const sql = `SELECT count(*) FROM sys.segments WHERE table_name = '${table}'`;
      return `${(await pitlane.answer(sql)).join()} segments`;
    };
    const selective = {
      name: 'selective query',
      unit: 'ms',
      note: await segmentsOf('many'),
    } as const;
    printFigures(await segmentsOf('few'), [{ ...selective, ...medians(ofFew) }]);
    printFigures('DuckDB', [
      { ...selective, ...medians(ofPeer) },
      {
        name: `take in ${count} files`,
        unit: 'ms',
        ours: registering,
        theirs: loading,
        note: 'one run',
      },
    ]);
    removeDirectory(directory);
  },
};
