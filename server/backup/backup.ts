/** `pitlane backup`: finds who can read the database, which is its server or else this process. */
import { SqlError, sqlError } from '../../catalog/errors.ts';
import { CATALOG_TOKEN_KEY } from '../../catalog/keyspace.ts';
import { Catalogs } from '../../catalog/schema/catalog.ts';
import { type DataLayout, isDataDirectory } from '../../catalog/store/data-directory.ts';
import { openObjects, resolveObjects } from '../../catalog/store/open-objects.ts';
import type { DatabaseOptions } from '../options.ts';
import type { Owned } from '../parts.ts';
import { openStorage } from '../storage.ts';
import { filesFrom, serverAt } from './client.ts';
import type { BackupFile, Summary } from './format.ts';
import { serverOf } from './pass.ts';
import { Premises } from './premises.ts';
import { writeBackup } from './writing.ts';

function noDatabase({ data, store }: DatabaseOptions) {
  const where = store.length > 0 ? 'those stores' : `"${data}"`;
  return sqlError('undefinedFile', `there is no database in ${where}`, {
    hint: 'Name its directory with --data, its server with --url, or its cluster with --store.',
  });
}

/** It neither creates a database nor claims a place for objects, as a server would. */
async function* filesOfStores(options: DatabaseOptions, layout: DataLayout, owned: Owned) {
  const storage = await openStorage(options, layout, owned);
  const { transactions } = storage;
  const { result: token } = await transactions.run(async (txn) => txn.peek(CATALOG_TOKEN_KEY));
  if (!token) throw noDatabase(options);
  const objects = openObjects(await resolveObjects(options, layout));
  const { filesOf } = await import('./snapshot.ts');
  yield* filesOf({ storage, objects }, await Catalogs.open(transactions));
}

async function* filesOfOwner(data: string): AsyncGenerator<BackupFile, void> {
  const server = await serverOf(data);
  if (server) return yield* filesFrom(server);
  throw sqlError('objectInUse', `data directory "${data}" is in use, but not by a running server`, {
    hint: 'Try again once the server has started, or the shell, backup or restore has ended.',
  });
}

async function* filesOfDatabase(options: DatabaseOptions): AsyncGenerator<BackupFile, void> {
  const { data, store } = options;
  if (store.length === 0 && !(await isDataDirectory(data))) throw noDatabase(options);
  const premises = new Premises();
  try {
    const layout = await premises.lockDirectory(options).catch((error: unknown) => {
      if (!(error instanceof SqlError && error.is('objectInUse'))) throw error;
    });
    yield* layout ? filesOfStores(options, layout, premises.owned) : filesOfOwner(data);
  } finally {
    await premises.close();
  }
}

export function backup(
  directory: string,
  options: DatabaseOptions & { readonly url?: string },
): Promise<Summary> {
  const { url } = options;
  const server = url === undefined ? undefined : serverAt(url, process.env.PITLANE_PASSWORD);
  return writeBackup(directory, server ? filesFrom(server) : filesOfDatabase(options));
}
