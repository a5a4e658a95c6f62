/** A worker's access to segment files, each checked against its checksum before it is first read. */
import { createReadStream } from 'node:fs';
import { crc32 } from 'node:zlib';
import { sqlError } from '../../catalog/errors.ts';
import type { ObjectStore } from '../../catalog/store/objects.ts';
import type { Segment } from './segment.ts';

/** Bounds the memory spent on remembering which segments were sound. */
const MAX_VERIFIED = 100_000;

export async function fingerprint(path: string): Promise<Pick<Segment, 'bytes' | 'checksum'>> {
  let [bytes, checksum] = [0, 0];
  for await (const chunk of createReadStream(path, { highWaterMark: 2 ** 20 })) {
    bytes += (chunk as Buffer).length;
    checksum = crc32(chunk as Buffer, checksum);
  }
  return { bytes, checksum };
}

export class SegmentFiles {
  readonly #verified = new Set<string>();

  constructor(private readonly objects: ObjectStore) {}

  async put(name: string, localFile: string): Promise<void> {
    await this.objects.put(name, localFile);
    this.#remember(name);
  }

  async pathOf(segment: Segment): Promise<string> {
    const path = await this.objects.localPath(segment.name);
    if (this.#verified.has(segment.name)) return path;
    const found = await fingerprint(path).catch((error: NodeJS.ErrnoException) => {
      throw error.code === 'ENOENT'
        ? sqlError('dataCorrupted', `segment ${segment.name} is missing`)
        : error;
    });
    if (found.bytes !== segment.bytes || found.checksum !== segment.checksum) {
      throw sqlError('dataCorrupted', `segment ${segment.name} does not match its checksum`);
    }
    this.#remember(segment.name);
    return path;
  }

  #remember(name: string): void {
    if (this.#verified.size >= MAX_VERIFIED) this.#verified.clear();
    this.#verified.add(name);
  }
}
