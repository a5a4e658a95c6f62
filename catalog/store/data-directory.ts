/** Creates, checks and locks the directory that holds an embedded database. */
import { closeSync, openSync } from 'node:fs';
import { lstat, readdir, readFile, realpath, rename, rm, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { tryLock } from 'fs-native-extensions';
import { SqlError, sqlError, toSqlError } from '../errors.ts';
import { createDirectory, syncDirectory, syncFile } from './durable-files.ts';

/** Absolute paths, with links resolved. */
export interface DataLayout {
  readonly root: string;
  /** The key-value store. */
  readonly store: string;
  /** Segment files. */
  readonly objects: string;
  /** Whatever can be rebuilt. */
  readonly cache: string;
  /** Emptied at every start. */
  readonly temp: string;
}

interface DataDirectory {
  readonly layout: DataLayout;
  /** Releases the lock. Close what lives in the directory first. */
  close(): Promise<void>;
}

export const FORMAT_VERSION = 3;
export const FORMAT_FILE = 'PITLANE_VERSION';
const FORMAT_DRAFT = 'PITLANE_VERSION.new';
const LOCK_FILE = 'pitlane.lock';
/** How to reach the process that has the lock, if it listens. A former one's is removed. */
export const PASS_FILE = 'pitlane.pass';
/** What a fresh volume holds, or a first start that crashed before it wrote the format file. */
const HARMLESS_NAMES = ['lost+found', LOCK_FILE, FORMAT_DRAFT];

export async function openDataDirectory(path: string): Promise<DataDirectory> {
  let lock: number | undefined;
  const close = async () => {
    if (lock !== undefined) closeSync(lock);
    lock = undefined;
  };
  try {
    await createDirectory(path);
    const root = await realpath(path);
    // Asked before locking too, so that a directory we refuse is left as we found it.
    await isFormatted(root);
    // The lock belongs to the open file, so the kernel drops it however the process ends. The file
    // is never removed: two servers could then each lock a different file of that name.
    lock = openSync(join(root, LOCK_FILE), 'a', 0o600);
    if (!tryLock(lock)) {
      throw sqlError('objectInUse', `data directory "${root}" is in use by another server`, {
        hint: 'Connect to that server, stop it, or choose another data directory.',
      });
    }
    if (!(await isFormatted(root))) await writeFormat(root);
    await rm(join(root, PASS_FILE), { force: true });
    return { layout: await prepareLayout(root), close };
  } catch (error) {
    await close();
    throw describeFailure(path, error);
  }
}

/** Changes nothing, whatever is or is not there. */
export async function isDataDirectory(path: string): Promise<boolean> {
  try {
    return (await readdir(path)).includes(FORMAT_FILE);
  } catch (error) {
    if (toSqlError(error).is('undefinedFile')) return false;
    throw describeFailure(path, error);
  }
}

/** False for a directory that is free to become ours. Throws for one we must not touch. */
async function isFormatted(root: string): Promise<boolean> {
  const names = await readdir(root);
  if (!names.includes(FORMAT_FILE)) {
    const foreign = names.find((name) => !HARMLESS_NAMES.includes(name));
    if (foreign === undefined) return false;
    throw sqlError(
      'objectNotInPrerequisiteState',
      `directory "${root}" is not empty and is not a Pitlane data directory`,
      { detail: `It holds "${foreign}".`, hint: 'Choose a new or empty directory.' },
    );
  }
  const file = join(root, FORMAT_FILE);
  const version = (await readFile(file, 'utf8')).trim();
  if (!/^[1-9]\d*$/.test(version)) {
    throw sqlError('dataCorrupted', `file "${file}" does not hold a format version`);
  }
  if (Number(version) !== FORMAT_VERSION) {
    throw sqlError(
      'objectNotInPrerequisiteState',
      `data directory "${root}" has format version ${version}, ` +
        `but this Pitlane reads only version ${FORMAT_VERSION}`,
      { hint: 'Run the newer Pitlane that wrote it.' },
    );
  }
  return true;
}

async function writeFormat(root: string): Promise<void> {
  const draft = join(root, FORMAT_DRAFT);
  await writeFile(draft, `${FORMAT_VERSION}\n`, { mode: 0o600 });
  await syncFile(draft);
  await rename(draft, join(root, FORMAT_FILE));
  await syncDirectory(root);
}

async function prepareLayout(root: string): Promise<DataLayout> {
  const folder = async (name: string) => {
    await createDirectory(join(root, name));
    return realpath(join(root, name));
  };
  const layout = {
    root,
    store: await folder('store'),
    objects: await folder('objects'),
    cache: await folder('cache'),
    temp: await folder('temp'),
  };
  await emptyTemp(join(root, 'temp'));
  return layout;
}

async function emptyTemp(temp: string): Promise<void> {
  if ((await lstat(temp)).isSymbolicLink()) {
    throw sqlError('objectNotInPrerequisiteState', `"${temp}" must not be a symbolic link`, {
      detail: 'It is emptied at every start, and its target may hold other files.',
      hint: 'Remove the link, or mount a volume there instead.',
    });
  }
  for (const name of await readdir(temp)) {
    if (name !== 'lost+found') await rm(join(temp, name), { recursive: true, force: true });
  }
}

function describeFailure(path: string, error: unknown): SqlError {
  if (error instanceof SqlError) return error;
  if ((error as NodeJS.ErrnoException).code === 'EEXIST') {
    const file = (error as NodeJS.ErrnoException).path ?? path;
    return sqlError('wrongObjectType', `"${file}" is not a directory`);
  }
  const { code, message } = toSqlError(error);
  return new SqlError(
    { code, message: `could not open data directory "${path}": ${message}` },
    { cause: error },
  );
}
