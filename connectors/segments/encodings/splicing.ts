/**
 * Gives each column of a file its own format. The kernel takes one for a whole file, so it writes
 * the columns that share one apart, and their chunks are spliced. Going a row group at a time
 * makes the chunks line up, however the kernel would have cut the rows.
 */
import { open } from 'node:fs/promises';
import { sqlError } from '../../../catalog/errors.ts';
import { nth } from '../../../engine/plan/build.ts';
import {
  ABOUT,
  append,
  appendFooter,
  CHUNK,
  copyChunk,
  FILE,
  GROUP,
  MAGIC,
} from '../../files/parquet/chunks.ts';
import { edited, type Struct, structIn } from '../../files/parquet/thrift.ts';
import { type Format, writeGroup } from './formats.ts';
import { selectRun, type StoredFile, storedIn, totalOf } from './stored.ts';
import type { Workbench } from './workbench.ts';

/** Where a column's chunks are to be had. */
interface Source {
  readonly path: string;
  readonly group: Struct;
  readonly leaves: readonly number[];
}

/** The columns that share a format, and the file that they pass through. */
interface Batch {
  readonly format: Format;
  readonly names: readonly string[];
  readonly path: string;
}

async function sourcesOf(
  file: StoredFile,
  run: StoredFile['groups'][number],
  batches: readonly Batch[],
  bench: Workbench,
): Promise<Source[]> {
  const sources = new Map<string, Source>();
  const offer = ({ path, columns }: StoredFile, group: Struct) => {
    for (const { name, leaves } of columns) sources.set(name, { path, group, leaves });
  };
  offer(file, run.group);
  for (const { format, names, path } of batches) {
    await writeGroup(selectRun(file.path, names, run), format, path, bench);
    const written = await storedIn(path);
    const { group, rows } = nth(written.groups, 0);
    if (rows !== run.rows)
      throw sqlError('internalError', 'the columns of a row group differ in length');
    offer(written, group);
  }
  return [...sources.values()];
}

/** Returns the new file. A column that has no format, by its place, is copied as it is. */
export async function splice(
  path: string,
  formats: readonly (Format | undefined)[],
  bench: Workbench,
): Promise<string> {
  const file = await storedIn(path);
  const batches = [...new Set(formats)].flatMap((format) => {
    const names = file.columns.filter((_, at) => formats[at] === format).map(({ name }) => name);
    return format ? { format, names, path: bench.temporaryPath() } : [];
  });
  if (batches.length === 0) return path;
  const spliced = bench.temporaryPath();
  const output = { file: await open(spliced, 'w'), size: 0 };
  try {
    await append(output, MAGIC);
    const groups: Struct[] = [];
    for (const run of file.groups) {
      const start = output.size;
      const chunks: Struct[] = [];
      for (const source of await sourcesOf(file, run, batches, bench)) {
        const from = await open(source.path);
        try {
          for (const leaf of source.leaves)
            chunks.push(await copyChunk(source.group, leaf, from, output));
        } finally {
          await from.close();
        }
      }
      const abouts = chunks.flatMap((chunk) => structIn(chunk, CHUNK.about) ?? []);
      groups.push(
        edited(run.group, {
          [GROUP.chunks]: chunks,
          [GROUP.plainSize]: totalOf(abouts, ABOUT.plainSize),
          [GROUP.offset]: start,
          [GROUP.size]: output.size - start,
        }),
      );
    }
    await appendFooter(output, edited(file.footer, { [FILE.version]: 2, [FILE.groups]: groups }));
  } finally {
    await output.file.close();
  }
  return spliced;
}
