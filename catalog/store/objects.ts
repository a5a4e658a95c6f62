/** The store of immutable objects, which holds segment files. Names are flat and never reused. */
import { sqlError } from '../errors.ts';

/** Whoever reads a local file, such as a task. */
export interface ObjectUse {
  readonly signal?: AbortSignal;
  onEnd(release: () => void): void;
}

export interface ObjectStore {
  /** Each call is a request over the network, and local files are only copies. */
  readonly isRemote: boolean;
  /** Takes over finished local files, by their new names. They are durable once this resolves. */
  putAll(localFiles: ReadonlyMap<string, string>): Promise<void>;
  /**
   * A local file with the object's bytes, for the kernel to read. No file is there if the object is
   * missing. It stays until `use` ends, or without one for some seconds: long enough to open it.
   */
  localPath(name: string, use?: ObjectUse): Promise<string>;
  /** For a local file that proved damaged. Says whether `localPath` will now fetch it anew. */
  dropCopy(name: string): Promise<boolean>;
  /** In bytes, without fetching it. Nothing, for an object that is missing. */
  sizeOf(name: string): Promise<number | undefined>;
  /** All the names, or those that start with `prefix`. */
  list(prefix?: string): Promise<string[]>;
  /** Removing an object that is not there is no error. */
  remove(names: readonly string[]): Promise<void>;
}

export function checkedName(name: string): string {
  if (!/^\.{0,2}$|[/\\\0]/.test(name)) return name;
  throw sqlError('internalError', `"${name}" is not a valid object name`);
}
