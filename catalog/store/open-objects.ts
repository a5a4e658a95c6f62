/** Turns a location, as `--objects` gives it, into plain data from which any thread opens the store. */
import { createHash } from 'node:crypto';
import { existsSync } from 'node:fs';
import { realpath } from 'node:fs/promises';
import { dirname, join, resolve } from 'node:path';
import { sqlError, toSqlError } from '../errors.ts';
import { type DataLayout, FORMAT_FILE } from './data-directory.ts';
import { openDirectoryObjects } from './directory-objects.ts';
import { createDirectory } from './durable-files.ts';
import { removeDrafts } from './local-copies.ts';
import type { ObjectStore } from './objects.ts';
import { type BucketAddress, bucketAddress, readCredentials } from './s3/address.ts';
import { openS3Objects } from './s3/objects.ts';

const DEFAULT_CACHE_BYTES = 10 * 2 ** 30;

export interface ObjectsOptions {
  /** `s3://bucket/prefix` or a directory. By default, objects lie in the data directory. */
  readonly objects?: string;
  /** Bytes of disk, for the local copies of a bucket's objects. */
  readonly objectCacheSize?: number;
}

/** It holds no secret. */
export interface ObjectsSpec {
  /** Names the place in messages. */
  readonly location: string;
  /** The real path under which its local files lie. The kernel must reach it, and users must not. */
  readonly directory: string;
  /** For a bucket, of whose objects the directory holds copies. */
  readonly remote?: { readonly address: BucketAddress; readonly maxBytes: number };
}

async function realDirectory(path: string): Promise<string> {
  try {
    await createDirectory(path);
    return await realpath(path);
  } catch (error) {
    const reason = toSqlError(error).message;
    throw sqlError('ioError', `could not open the directory of objects "${path}": ${reason}`);
  }
}

/** A data directory empties some of its folders, and collects the segments in another. */
function checkOutsideData(directory: string): void {
  for (let outer = directory; outer !== dirname(outer); outer = dirname(outer)) {
    if (!existsSync(join(outer, FORMAT_FILE))) continue;
    const message = `the directory of objects "${directory}" is part of the data directory "${outer}"`;
    throw sqlError('objectNotInPrerequisiteState', message, { hint: 'Choose one outside it.' });
  }
}

/** Once for each store of a process, which holds the lock of `layout`. Creates the directory. */
export async function resolveObjects(
  { objects, objectCacheSize: maxBytes = DEFAULT_CACHE_BYTES }: ObjectsOptions,
  layout: DataLayout,
): Promise<ObjectsSpec> {
  if (objects === undefined) return { location: layout.objects, directory: layout.objects };
  if (objects === '') throw sqlError('invalidParameterValue', 'the place for objects is empty');
  if (/^([a-z][a-z\d+.-]+:\/\/|s3:)/i.test(objects)) {
    const address = bucketAddress(objects);
    const { location } = address;
    readCredentials();
    const folder = createHash('sha256').update(location).digest('hex').slice(0, 16);
    const directory = await realDirectory(join(layout.root, 'fetched', folder));
    await removeDrafts(directory);
    return { location, directory, remote: { address, maxBytes } };
  }
  const existing = await realpath(objects).catch(() => resolve(objects));
  if (existing !== layout.objects) checkOutsideData(existing);
  const directory = await realDirectory(objects);
  if (directory !== layout.objects) checkOutsideData(directory);
  return { location: directory, directory };
}

export function openObjects({ directory, remote }: ObjectsSpec): ObjectStore {
  if (!remote) return openDirectoryObjects(directory);
  return openS3Objects(remote.address, { directory, maxBytes: remote.maxBytes });
}
