/** The object store in a bucket, read through copies on the local disk. */
import { toSqlError } from '../../errors.ts';
import { forEachAtOnce } from '../at-once.ts';
import { type CopiesOptions, LocalCopies } from '../local-copies.ts';
import { checkedName, type ObjectStore } from '../objects.ts';
import { type BucketAddress, readCredentials } from './address.ts';
import type { Bucket } from './bucket.ts';

const UPLOADS_AT_ONCE = 8;

export function openS3Objects(address: BucketAddress, options: CopiesOptions): ObjectStore {
  const credentials = readCredentials();
  const copies = new LocalCopies(options);
  let opened: Promise<Bucket> | undefined;

  /** A server with no bucket never loads the client. */
  async function using<T>(work: (bucket: Bucket) => Promise<T>): Promise<T> {
    opened ??= import('./bucket.ts').then(({ Bucket }) => new Bucket(address, credentials));
    return opened.then(work).catch(fail);
  }

  return {
    isRemote: true,
    putAll: (localFiles) =>
      using((bucket) =>
        forEachAtOnce(localFiles, UPLOADS_AT_ONCE, async ([name, file]) => {
          await bucket.upload(checkedName(name), file);
          await copies.adopt(name, file);
        }),
      ),
    async localPath(name, use) {
      const fetch = (file: string) => using((bucket) => bucket.download(name, file, use?.signal));
      return copies.pathOf(checkedName(name), fetch, use).catch(fail);
    },
    dropCopy: async (name) => copies.drop(checkedName(name)),
    sizeOf: (name) => using((bucket) => bucket.sizeOf(checkedName(name))),
    list: (prefix = '') => using((bucket) => bucket.list(prefix)),
    remove: (names) =>
      using(async (bucket) => {
        await bucket.remove(names.map(checkedName));
        for (const name of names) copies.drop(name);
      }),
  };
}

/** Only the local disk fails with other errors than ours. */
function fail(error: NodeJS.ErrnoException): never {
  throw error.syscall ? toSqlError(error) : error;
}
