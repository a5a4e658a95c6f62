/** Turns a location, as `--objects` gives it, into plain data from which any thread opens the store. */
import { realpath } from 'node:fs/promises';
import { sqlError, toSqlError, unsupported } from '../errors.ts';
import type { DataLayout } from './data-directory.ts';
import { openDirectoryObjects } from './directory-objects.ts';
import { createDirectory } from './durable-files.ts';
import type { ObjectStore } from './objects.ts';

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
}

/** Once for each store of a process, which holds the lock of `layout`. Creates the directory. */
export async function resolveObjects(
  { objects }: ObjectsOptions,
  layout: DataLayout,
): Promise<ObjectsSpec> {
  if (objects === undefined) return { location: layout.objects, directory: layout.objects };
  if (/^[a-z][a-z\d+.-]+:\/\//i.test(objects)) throw unsupported('a URL for --objects');
  try {
    await createDirectory(objects);
    const directory = await realpath(objects);
    return { location: directory, directory };
  } catch (error) {
    const reason = toSqlError(error).message;
    throw sqlError('ioError', `could not open the directory of objects "${objects}": ${reason}`);
  }
}

export function openObjects(spec: ObjectsSpec): ObjectStore {
  return openDirectoryObjects(spec.directory);
}
