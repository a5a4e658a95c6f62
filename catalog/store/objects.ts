/** The store of immutable objects, which holds segment files. Names are flat and never reused. */

export interface ObjectStore {
  /** Takes over finished local files, by their new names. They are durable once this resolves. */
  putAll(localFiles: ReadonlyMap<string, string>): Promise<void>;
  /** A local file with the object's bytes, for the kernel to read. */
  localPath(name: string): Promise<string>;
  list(): Promise<string[]>;
  /** Removing an object that is not there is no error. */
  remove(names: readonly string[]): Promise<void>;
}
