/** An object store with one file per object, in a directory that exists and may be shared. */
import { copyFile, readdir, rename, rm, stat } from 'node:fs/promises';
import { resolve } from 'node:path';
import { toSqlError } from '../errors.ts';
import { syncDirectory, syncFile } from './durable-files.ts';
import { checkedName, type ObjectStore } from './objects.ts';

/** A file system commits the syncs that wait together as one. */
const SYNCS_AT_ONCE = 16;

export function openDirectoryObjects(directory: string): ObjectStore {
  const pathOf = (name: string) => resolve(directory, checkedName(name));

  return {
    isRemote: false,
    async putAll(localFiles) {
      const moves = [...localFiles].map(([name, file]) => [file, pathOf(name)] as const);
      while (moves.length > 0) {
        const moving = moves.splice(0, SYNCS_AT_ONCE).map((move) => moveSynced(...move));
        for (const outcome of await Promise.allSettled(moving))
          if (outcome.status === 'rejected') fail(outcome.reason);
      }
      await syncDirectory(directory).catch(fail);
    },
    async localPath(name) {
      return pathOf(name);
    },
    dropCopy: () => Promise.resolve(false),
    async sizeOf(name) {
      return stat(pathOf(name)).then(
        ({ size }) => size,
        (error: NodeJS.ErrnoException) => (error.code === 'ENOENT' ? undefined : fail(error)),
      );
    },
    async list(prefix = '') {
      const entries = await readdir(directory, { withFileTypes: true }).catch(fail);
      return entries
        .filter((entry) => entry.isFile() && entry.name.startsWith(prefix))
        .map((entry) => entry.name);
    },
    async remove(names) {
      for (const path of names.map(pathOf)) await rm(path, { force: true }).catch(fail);
    },
  };
}

async function moveSynced(source: string, target: string): Promise<void> {
  await syncFile(source);
  try {
    await rename(source, target);
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code !== 'EXDEV') throw error;
    // A crash may leave half a copy, but nothing refers to an object until `put` has resolved.
    await copyFile(source, target);
    await syncFile(target);
    await rm(source);
  }
}

function fail(error: unknown): never {
  throw toSqlError(error);
}
