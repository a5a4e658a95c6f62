/** What a command has open while it works on a database's stores, and closes when it is done. */
import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { type DataLayout, openDataDirectory } from '../../catalog/store/data-directory.ts';
import type { DatabaseOptions } from '../options.ts';
import { Parts } from '../parts.ts';

export class Premises extends Parts {
  /** For a cluster it is a scratch directory, since `--data` may well be a server's. */
  async lockDirectory({ data, store }: DatabaseOptions): Promise<DataLayout> {
    const path = store.length > 0 ? await mkdtemp(join(tmpdir(), 'pitlane-')) : data;
    if (store.length > 0) this.owned({ close: () => rm(path, { recursive: true, force: true }) });
    return this.owned(await openDataDirectory(path)).layout;
  }
}
