/** Puts a backup's files in a directory, for its owner alone, and marks it complete once they are synced. */
import { createHash } from 'node:crypto';
import { chmod, mkdir, open, readdir, readFile, rename, rm, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { sqlError } from '../../catalog/errors.ts';
import { createDirectory, syncDirectory } from '../../catalog/store/durable-files.ts';
import {
  type BackupFile,
  ENTRIES_FILE,
  objectOfFile,
  OBJECTS_FOLDER,
  type Summary,
  SUMMARY_FILE,
  SUMS_FILE,
} from './format.ts';

const SUMS_DRAFT = `${SUMS_FILE}.new`;

/** Returns its line among the checksums. */
async function writeSynced(directory: string, { name, chunks }: BackupFile): Promise<string> {
  const hash = createHash('sha256');
  async function* hashed() {
    for await (const chunk of chunks) {
      hash.update(chunk);
      yield chunk;
    }
  }
  const file = await open(join(directory, name), 'wx', 0o600);
  try {
    await writeFile(file, hashed());
    await file.sync();
  } finally {
    await file.close();
  }
  return `${hash.digest('hex')}  ${name}\n`;
}

/** Of two backups that are given one directory at once, only one can create the folder. */
async function claim(directory: string): Promise<void> {
  await createDirectory(directory).catch((error: NodeJS.ErrnoException) => {
    if (error.code !== 'EEXIST') throw error;
    throw sqlError('wrongObjectType', `"${directory}" is not a directory`);
  });
  if ((await readdir(directory)).some((name) => name !== 'lost+found')) {
    throw sqlError('objectNotInPrerequisiteState', `directory "${directory}" is not empty`, {
      hint: 'Give each backup a new or empty directory.',
    });
  }
  await mkdir(join(directory, OBJECTS_FOLDER), { mode: 0o700 });
  // A volume's root may belong to someone else. What we put in it is private all the same.
  await chmod(directory, 0o700).catch(() => undefined);
}

/** One that fails leaves the directory empty. */
export async function writeBackup(
  directory: string,
  files: AsyncIterable<BackupFile>,
): Promise<Summary> {
  await claim(directory);
  const pathOf = (name: string) => join(directory, name);
  try {
    const sums: Buffer[] = [];
    for await (const file of files) {
      if (![ENTRIES_FILE, SUMMARY_FILE].includes(file.name) && !objectOfFile(file.name))
        throw sqlError('protocolViolation', `"${file.name}" is no file of a backup`);
      sums.push(Buffer.from(await writeSynced(directory, file)));
    }
    const summary = JSON.parse(await readFile(pathOf(SUMMARY_FILE), 'utf8')) as Summary;
    await writeSynced(directory, { name: SUMS_DRAFT, chunks: [Buffer.concat(sums)] });
    await syncDirectory(pathOf(OBJECTS_FOLDER));
    await syncDirectory(directory);
    await rename(pathOf(SUMS_DRAFT), pathOf(SUMS_FILE));
    await syncDirectory(directory);
    return summary;
  } catch (error) {
    for (const name of [SUMS_FILE, SUMS_DRAFT, SUMMARY_FILE, ENTRIES_FILE, OBJECTS_FOLDER])
      await rm(pathOf(name), { recursive: true, force: true }).catch(() => undefined);
    throw error;
  }
}
