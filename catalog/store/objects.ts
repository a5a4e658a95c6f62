/** The store of immutable objects, which holds segment files. Names are flat and never reused. */

export interface ObjectStore {
  /** Takes over a finished local file. The object is durable once this resolves. */
  put(name: string, localFile: string): Promise<void>;
  /** A local file with the object's bytes, for the kernel to read. */
  localPath(name: string): Promise<string>;
  list(): Promise<string[]>;
  /** Removing an object that is not there is no error. */
  remove(names: readonly string[]): Promise<void>;
}
