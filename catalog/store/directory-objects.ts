/** An object store with one file per object, in a directory that exists and may be shared. */
import { randomUUID } from 'node:crypto';
import { readdir, rm, stat } from 'node:fs/promises';
import { resolve } from 'node:path';
import { toSqlError } from '../errors.ts';
import { forEachAtOnce } from './at-once.ts';
import { moveSynced, syncDirectory } from './durable-files.ts';
import { checkedName, type ObjectStore } from './objects.ts';

/** A file system commits the syncs that wait together as one. */
const SYNCS_AT_ONCE = 16;

/** A file on its way from another volume. One that has not changed for a day was left by a crash. */
const DRAFT_PREFIX = '.draft-';
const ABANDONED_MS = 86_400_000;

export function openDirectoryObjects(directory: string): ObjectStore {
  const pathOf = (name: string) => resolve(directory, checkedName(name));

  return {
    isRemote: false,
    async putAll(localFiles) {
      const moves = [...localFiles].map(([name, file]) => [file, pathOf(name)] as const);
      await forEachAtOnce(moves, SYNCS_AT_ONCE, ([file, path]) =>
        moveSynced(file, path, pathOf(DRAFT_PREFIX + randomUUID())),
      ).catch(fail);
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
      const names = entries.filter((entry) => entry.isFile()).map((entry) => entry.name);
      const isDraft = (name: string) => name.startsWith(DRAFT_PREFIX);
      for (const draft of names.filter(isDraft)) await removeIfAbandoned(pathOf(draft)).catch(fail);
      return names.filter((name) => name.startsWith(prefix) && !isDraft(name));
    },
    async remove(names) {
      for (const path of names.map(pathOf)) await rm(path, { force: true }).catch(fail);
    },
  };
}

async function removeIfAbandoned(draft: string): Promise<void> {
  const found = await stat(draft).catch(() => undefined);
  if (found && found.ctimeMs < Date.now() - ABANDONED_MS) await rm(draft, { force: true });
}

function fail(error: unknown): never {
  throw toSqlError(error);
}
