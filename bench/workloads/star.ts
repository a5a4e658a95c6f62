/** The default workload: the generated star schema, and the queries in `star-queries`. */
import { createWriteStream } from 'node:fs';
import { join } from 'node:path';
import { pipeline } from 'node:stream/promises';
import { fileURLToPath } from 'node:url';
import { newDirectory, removeDirectory } from '../scratch.ts';
import { prepareTables, readQueries, type Source } from './files.ts';
import { generateStar, type StarOptions } from './star-generator.ts';
import type { Workload } from './workload.ts';

const QUERIES = fileURLToPath(new URL('star-queries', import.meta.url));
const CHUNK_CHARACTERS = 2 ** 20;

function* toText(rows: Iterable<readonly unknown[]>): Generator<string> {
  let chunk = '';
  for (const row of rows) {
    chunk += `${row.join('|')}\n`;
    if (chunk.length < CHUNK_CHARACTERS) continue;
    yield chunk;
    chunk = '';
  }
  yield chunk;
}

export async function starWorkload(options: StarOptions): Promise<Workload> {
  const directory = newDirectory('star');
  const sources: Source[] = [];
  for (const { name, columns, rows } of generateStar(options)) {
    const file = join(directory, `${name}.tbl`);
    await pipeline(toText(rows()), createWriteStream(file));
    sources.push({ name, file, columns });
  }
  const prepared = await prepareTables(sources);
  removeDirectory(directory);
  return {
    name: `Star schema at scale ${options.scale}, seed ${options.seed}`,
    queries: await readQueries(QUERIES),
    ...prepared,
  };
}
