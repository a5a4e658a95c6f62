/** A worker's access to segment files, each checked against its checksum before it is first read. */
import { statSync } from 'node:fs';
import { open } from 'node:fs/promises';
import { crc32 } from 'node:zlib';
import { sqlError, toSqlError } from '../../catalog/errors.ts';
import type { ObjectStore, ObjectUse } from '../../catalog/store/objects.ts';
import { missingSegment, type Segment } from './segment.ts';

/** Bounds the memory spent on remembering which segments were sound. */
const MAX_VERIFIED = 100_000;

export async function fingerprint(path: string): Promise<Pick<Segment, 'bytes' | 'checksum'>> {
  let [bytes, checksum] = [0, 0];
  const { size } = statSync(path);
  const buffer = Buffer.allocUnsafe(Math.min(size, 2 ** 20));
  const file = await open(path);
  try {
    while (bytes < size) {
      const { bytesRead } = await file.read(buffer, 0, buffer.length, bytes);
      if (bytesRead === 0) break;
      bytes += bytesRead;
      checksum = crc32(buffer.subarray(0, bytesRead), checksum);
    }
  } finally {
    await file.close();
  }
  return { bytes, checksum };
}

/** Changes whenever the file is written to. */
function stateOf(path: string): number | undefined {
  try {
    return statSync(path, { throwIfNoEntry: false })?.ctimeMs;
  } catch (error) {
    throw sqlError('ioError', `could not read a segment: ${toSqlError(error).message}`);
  }
}

export class SegmentFiles {
  /** By name, the state in which each was found sound. */
  readonly #verified = new Map<string, number | undefined>();

  constructor(private readonly objects: ObjectStore) {}

  put(name: string, localFile: string): Promise<void> {
    return this.putAll(new Map([[name, localFile]]));
  }

  /** `localFiles` are by the names that they get. */
  async putAll(localFiles: ReadonlyMap<string, string>): Promise<void> {
    await this.objects.putAll(localFiles);
    for (const name of this.objects.isRemote ? [] : localFiles.keys())
      this.#remember(name, stateOf(await this.objects.localPath(name)));
  }

  /** The file stays until `use` ends. A damaged copy of a remote one is fetched once more. */
  async pathOf(segment: Segment, use?: ObjectUse): Promise<string> {
    const { name } = segment;
    for (let mayRetry = true; ; mayRetry = false) {
      const path = await this.objects.localPath(name, use);
      const state = stateOf(path);
      if (state === undefined) throw missingSegment(segment);
      if (this.#verified.get(name) === state) return path;
      const found = await fingerprint(path);
      if (found.bytes === segment.bytes && found.checksum === segment.checksum) {
        this.#remember(name, state);
        return path;
      }
      if (!(await this.objects.dropCopy(name)) || !mayRetry)
        throw sqlError('dataCorrupted', `segment ${name} does not match its checksum`);
    }
  }

  /** Checks the object itself, whatever is known or copied of it. */
  async recheck(segment: Segment, use?: ObjectUse): Promise<string> {
    this.#verified.delete(segment.name);
    await this.objects.dropCopy(segment.name);
    return this.pathOf(segment, use);
  }

  #remember(name: string, state: number | undefined): void {
    if (this.#verified.size >= MAX_VERIFIED) this.#verified.clear();
    this.#verified.set(name, state);
  }
}
