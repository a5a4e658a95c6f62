/** A worker's access to segment files, each checked against its checksum before it is first read. */
import { statSync } from 'node:fs';
import { open } from 'node:fs/promises';
import { crc32 } from 'node:zlib';
import { sqlError } from '../../catalog/errors.ts';
import type { ObjectStore } from '../../catalog/store/objects.ts';
import type { Segment } from './segment.ts';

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
  return statSync(path, { throwIfNoEntry: false })?.ctimeMs;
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
    for (const name of localFiles.keys())
      this.#remember(name, stateOf(await this.objects.localPath(name)));
  }

  async pathOf(segment: Segment): Promise<string> {
    const path = await this.objects.localPath(segment.name);
    const state = stateOf(path);
    if (state === undefined) throw sqlError('dataCorrupted', `segment ${segment.name} is missing`);
    if (this.#verified.get(segment.name) === state) return path;
    const found = await fingerprint(path);
    if (found.bytes !== segment.bytes || found.checksum !== segment.checksum) {
      throw sqlError('dataCorrupted', `segment ${segment.name} does not match its checksum`);
    }
    this.#remember(segment.name, state);
    return path;
  }

  /** Checks the file again, whatever is known of it. */
  recheck(segment: Segment): Promise<string> {
    this.#verified.delete(segment.name);
    return this.pathOf(segment);
  }

  #remember(name: string, state: number | undefined): void {
    if (this.#verified.size >= MAX_VERIFIED) this.#verified.clear();
    this.#verified.set(name, state);
  }
}
