/**
 * A file in the data directory, which says where its server listens and holds a token that is good
 * for a backup. Whoever can read it could read all the data anyway.
 */
import { randomBytes, timingSafeEqual } from 'node:crypto';
import { readFile, rename, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { PASS_FILE } from '../../catalog/store/data-directory.ts';
import { logFault } from '../log.ts';

const pathIn = (data: string) => join(data, PASS_FILE);

export interface Server {
  readonly url: string;
  readonly authorization: string;
}

export class Pass {
  readonly #authorization = Buffer.from(`Bearer ${randomBytes(32).toString('hex')}`);

  /** A server must start even on a full disk. It then gives backups only to superusers. */
  async leaveIn(data: string, url: string): Promise<void> {
    const server: Server = { url, authorization: this.#authorization.toString() };
    const draft = `${pathIn(data)}.new`;
    try {
      await writeFile(draft, JSON.stringify(server), { mode: 0o600 });
      await rename(draft, pathIn(data));
    } catch (error) {
      logFault('leaving a pass for backups failed', error);
    }
  }

  isShownBy(authorization = ''): boolean {
    const shown = Buffer.from(authorization);
    return (
      shown.length === this.#authorization.length && timingSafeEqual(shown, this.#authorization)
    );
  }
}

/** Nothing, if the process that has locked the directory does not listen. */
export async function serverOf(data: string): Promise<Server | undefined> {
  try {
    return JSON.parse(await readFile(pathIn(data), 'utf8')) as Server;
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code === 'ENOENT') return undefined;
    throw error;
  }
}
