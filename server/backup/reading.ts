/** Opens a backup's directory, and refuses one that is incomplete, damaged or of another version. */
import { createHash } from 'node:crypto';
import { createReadStream } from 'node:fs';
import { readdir, readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { sqlError } from '../../catalog/errors.ts';
import { FORMAT_VERSION } from '../../catalog/store/data-directory.ts';
import {
  BACKUP_FORMAT,
  ENTRIES_FILE,
  objectOfFile,
  OBJECTS_FOLDER,
  type Summary,
  SUMMARY_FILE,
  SUMS_FILE,
} from './format.ts';

const CHUNK_BYTES = 2 ** 20;

export interface Backup {
  readonly summary: Summary;
  /** The objects' names. */
  readonly objects: readonly string[];
  /** Fails after the last chunk if the file does not match its checksum. */
  read(file: string): AsyncIterable<Buffer>;
}

function damaged(directory: string, how: string) {
  return sqlError('dataCorrupted', `the backup in "${directory}" is damaged: ${how}`);
}

async function requireComplete(directory: string): Promise<void> {
  const names = await readdir(directory).catch((error: NodeJS.ErrnoException): string[] => {
    if (error.code === 'ENOENT' || error.code === 'ENOTDIR') return [];
    throw error;
  });
  if (names.includes(SUMS_FILE)) return;
  const ours = [ENTRIES_FILE, OBJECTS_FOLDER, SUMMARY_FILE];
  if (!names.some((name) => name !== OBJECTS_FOLDER && ours.includes(name)))
    throw sqlError('undefinedFile', `there is no backup in "${directory}"`);
  throw sqlError('objectNotInPrerequisiteState', `the backup in "${directory}" is incomplete`, {
    hint: 'It is still being taken, or it was cut short.',
  });
}

/** Asked before any checksum is, since a later version may keep those otherwise. */
async function readSummary(directory: string): Promise<Summary> {
  const summary = await readFile(join(directory, SUMMARY_FILE), 'utf8')
    .then((text) => JSON.parse(text) as Summary | null)
    .catch((error: NodeJS.ErrnoException) => {
      if (error instanceof SyntaxError || error.code === 'ENOENT') return null;
      throw error;
    });
  const requireVersion = (what: string, found: number | undefined, known: number) => {
    if (found === known) return;
    if (typeof found !== 'number') throw damaged(directory, `${SUMMARY_FILE} cannot be read`);
    throw sqlError(
      'objectNotInPrerequisiteState',
      `the backup in "${directory}" has ${what} version ${found}, ` +
        `but this Pitlane reads only version ${known}`,
      { hint: `Run the ${found > known ? 'newer' : 'older'} Pitlane that wrote it.` },
    );
  };
  requireVersion('format', summary?.format, BACKUP_FORMAT);
  requireVersion('data format', summary?.dataFormat, FORMAT_VERSION);
  return summary!;
}

/** Reads all of it once, so that nothing is begun with one that is not whole. */
export async function openBackup(directory: string): Promise<Backup> {
  await requireComplete(directory);
  const summary = await readSummary(directory);
  const lines = (await readFile(join(directory, SUMS_FILE), 'utf8')).matchAll(/^(\w+) {2}(.+)$/gm);
  const sums = new Map([...lines].map(([, sum, file]) => [file!, sum!]));
  async function* read(file: string) {
    const hash = createHash('sha256');
    try {
      for await (const chunk of createReadStream(join(directory, file), {
        highWaterMark: CHUNK_BYTES,
      }) as AsyncIterable<Buffer>) {
        hash.update(chunk);
        yield chunk;
      }
    } catch (error) {
      if ((error as NodeJS.ErrnoException).code !== 'ENOENT') throw error;
      throw damaged(directory, `${file} is missing`);
    }
    if (hash.digest('hex') !== sums.get(file))
      throw damaged(directory, `${file} does not match its checksum`);
  }
  const objectFiles = [...sums.keys()].filter(objectOfFile);
  for (const file of [SUMMARY_FILE, ENTRIES_FILE, ...objectFiles]) {
    const chunks = read(file);
    while (!(await chunks.next()).done);
  }
  if (objectFiles.length !== summary.objects)
    throw damaged(directory, `${SUMS_FILE} does not list every object`);
  return { summary, objects: objectFiles.map((file) => objectOfFile(file)!), read };
}
