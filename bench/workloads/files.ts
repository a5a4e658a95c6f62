/** Prepares a workload's tables and queries from files. */
import { readdir, readFile, realpath } from 'node:fs/promises';
import { basename, dirname, join } from 'node:path';
import { Peer } from '../peer.ts';
import { newDirectory } from '../scratch.ts';
import { type Query, quoted, type Table, type Workload } from './workload.ts';

export interface Source {
  readonly name: string;
  /** Parquet if it is so named, and otherwise lines of values between `|`. */
  readonly file: string;
  /** As in `CREATE TABLE`. A Parquet file's own columns are used instead. */
  readonly columns: string;
}

async function toTable(peer: Peer, { name, file, columns }: Source): Promise<Table> {
  if (file.endsWith('.parquet')) {
    const { rows } = await peer.query(`SELECT count(*) FROM read_parquet(${quoted(file)})`);
    return { name, file: await realpath(file), rows: Number(rows[0]?.[0]) };
  }
  const parquet = join(newDirectory(name), `${name}.parquet`);
  await peer.run(`CREATE TABLE ${name} (${columns})`);
  await peer.run(
    `COPY ${name} FROM ${quoted(file)} (FORMAT csv, DELIMITER '|', HEADER false, AUTO_DETECT false)`,
  );
  const rows = await peer.run(`COPY ${name} TO ${quoted(parquet)} (FORMAT parquet)`);
  return { name, file: parquet, rows };
}

export async function prepareTables(
  sources: readonly Source[],
): Promise<Pick<Workload, 'tables' | 'directories'>> {
  using peer = await Peer.open();
  const tables: Table[] = [];
  for (const source of sources) tables.push(await toTable(peer, source));
  return { tables, directories: [...new Set(tables.map(({ file }) => dirname(file)))] };
}

/** One query a file, with `q2` before `q10`. */
export async function readQueries(directory: string): Promise<Query[]> {
  const files = (await readdir(directory))
    .filter((file) => file.endsWith('.sql'))
    .sort(new Intl.Collator('en', { numeric: true }).compare);
  return Promise.all(
    files.map(async (file) => ({
      name: basename(file, '.sql'),
      sql: await readFile(join(directory, file), 'utf8'),
    })),
  );
}
