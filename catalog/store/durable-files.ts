/** Makes files and directory entries survive a loss of power. */
import { copyFile, mkdir, open, rename, rm } from 'node:fs/promises';
import { dirname, resolve } from 'node:path';

export async function syncFile(path: string): Promise<void> {
  // Windows syncs only what is open for writing.
  await sync(path, process.platform === 'win32' ? 'r+' : 'r');
}

/** Makes the names in a directory durable. Windows has no such call. */
export async function syncDirectory(path: string): Promise<void> {
  if (process.platform !== 'win32') await sync(path, 'r');
}

/** The target appears whole or not at all. From another volume it goes by way of `draft`. */
export async function moveSynced(source: string, target: string, draft: string): Promise<void> {
  await syncFile(source);
  try {
    await rename(source, target);
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code !== 'EXDEV') throw error;
    try {
      await copyFile(source, draft);
      await syncFile(draft);
      await rename(draft, target);
    } finally {
      await rm(draft, { force: true });
    }
    await rm(source);
  }
}

/** Creates a directory and its missing parents, for their owner alone. */
export async function createDirectory(path: string): Promise<void> {
  const absolute = resolve(path);
  const outermost = await mkdir(absolute, { recursive: true, mode: 0o700 });
  if (outermost === undefined) return;
  for (let created = absolute; created.length >= outermost.length; created = dirname(created)) {
    await syncDirectory(dirname(created));
  }
}

async function sync(path: string, flags: string): Promise<void> {
  const handle = await open(path, flags);
  try {
    await handle.sync();
  } finally {
    await handle.close();
  }
}
