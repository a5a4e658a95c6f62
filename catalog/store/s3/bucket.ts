/** The objects under one prefix of a bucket, by S3's own operations. */
import { createWriteStream } from 'node:fs';
import { stat } from 'node:fs/promises';
import type { IncomingMessage } from 'node:http';
import { pipeline } from 'node:stream/promises';
import { toSqlError } from '../../errors.ts';
import { forEachAtOnce } from '../at-once.ts';
import type { BucketAddress, Credentials } from './address.ts';
import { BucketClient, type BucketRequest, isMissing, readReply } from './client.ts';
import { element, textElement } from './xml.ts';

/** A larger file goes in parts, which travel side by side and fail one by one. */
const PART_BYTES = 16 * 2 ** 20;
const PARTS_AT_ONCE = 4;

/** S3's limits. */
const MAX_PARTS = 10_000;
const MAX_KEYS = 1000;

type Target = Pick<BucketRequest, 'purpose' | 'key'>;

function unlessMissing(error: unknown): undefined {
  if (!isMissing(error)) throw error;
}

async function save(response: IncomingMessage, file: string): Promise<true> {
  const output = createWriteStream(file, { highWaterMark: 2 ** 20, flush: true });
  await pipeline(response, output).catch((error: NodeJS.ErrnoException) => {
    // Asking again does not mend the local disk.
    throw error.code === 'ENOSPC' || error.path === file ? toSqlError(error) : error;
  });
  return true;
}

export class Bucket {
  readonly #client: BucketClient;
  readonly #prefix: string;

  constructor(
    address: BucketAddress,
    credentials: Credentials,
    private readonly pageSize = MAX_KEYS,
  ) {
    this.#client = new BucketClient(address, credentials);
    this.#prefix = address.prefix;
  }

  async upload(name: string, file: string): Promise<void> {
    const { size } = await stat(file);
    if (size > PART_BYTES) return this.#uploadInParts(name, file, size);
    const body = { file, start: 0, bytes: size };
    await this.#client.send({ ...this.#target('write', name), method: 'PUT', body }, () => {});
  }

  /** Says whether the object is there. The file is synced. */
  async download(name: string, file: string, signal?: AbortSignal): Promise<boolean> {
    const request = { ...this.#target('read', name), method: 'GET', signal } as const;
    const saving = this.#client.send(request, (response) => save(response, file));
    return (await saving.catch(unlessMissing)) ?? false;
  }

  sizeOf(name: string): Promise<number | undefined> {
    const request = { ...this.#target('find', name), method: 'HEAD' } as const;
    return this.#client
      .send(request, ({ headers }) => Number(headers['content-length']))
      .catch(unlessMissing);
  }

  /** What lies under a longer prefix is another's, and is left out. */
  async list(start: string): Promise<string[]> {
    const purpose = 'list the objects';
    const first = {
      'list-type': '2',
      'encoding-type': 'url',
      'max-keys': String(this.pageSize),
      prefix: this.#prefix + start,
      delimiter: '/',
    };
    const names: string[] = [];
    for (let query: BucketRequest['query'] = first; ;) {
      const page = await this.#ask({ purpose, method: 'GET', query }, 'ListBucketResult');
      const isEncoded = page('EncodingType').includes('url');
      for (const spelt of page('Contents/Key')) {
        const key = isEncoded ? decodeURIComponent(spelt.replaceAll('+', ' ')) : spelt;
        if (key !== this.#prefix) names.push(key.slice(this.#prefix.length));
      }
      if (!page('IsTruncated').includes('true')) return names;
      const [token] = page('NextContinuationToken');
      if (!token) throw this.#client.failure(purpose, new Error('the listing breaks off'));
      query = { ...first, 'continuation-token': token };
    }
  }

  async remove(names: readonly string[]): Promise<void> {
    const purpose = 'delete objects';
    for (let start = 0; start < names.length; start += this.pageSize) {
      const objects = names
        .slice(start, start + this.pageSize)
        .map((name) => element('Object', textElement('Key', this.#prefix + name)));
      const body = element('Delete', textElement('Quiet', 'true'), ...objects);
      const request = { purpose, method: 'POST', query: { delete: '' }, body } as const;
      const reply = await this.#ask(request, 'DeleteResult');
      const code = reply('Error/Code').find((each) => each !== 'NoSuchKey');
      if (code) throw this.#client.failure(purpose, new Error(code));
    }
  }

  #target(verb: string, name: string): Target {
    return { purpose: `${verb} object "${name}"`, key: this.#prefix + name };
  }

  /** Gives the texts at each path below the reply's root. */
  async #ask(request: BucketRequest, root: string): Promise<(path: string) => readonly string[]> {
    const reply = await this.#client.send(request, (response) => readReply(response, root));
    return (path) => reply.get(`${root}/${path}`) ?? [];
  }

  async #uploadInParts(name: string, file: string, size: number): Promise<void> {
    const target = this.#target('write', name);
    const begin = { ...target, method: 'POST', query: { uploads: '' }, body: '' } as const;
    const [uploadId = ''] = (await this.#ask(begin, 'InitiateMultipartUploadResult'))('UploadId');
    const partBytes = Math.max(PART_BYTES, Math.ceil(size / MAX_PARTS));
    const parts = Array.from({ length: Math.ceil(size / partBytes) }, () => '');
    const upload = { ...target, query: { uploadId } };
    try {
      await forEachAtOnce(parts.keys(), PARTS_AT_ONCE, async (place) => {
        const start = place * partBytes;
        const query = { partNumber: String(place + 1), uploadId };
        const body = { file, start, bytes: Math.min(partBytes, size - start) };
        const request = { ...target, method: 'PUT', query, body } as const;
        const tag = await this.#client.send(request, ({ headers }) => headers.etag ?? '');
        const number = textElement('PartNumber', query.partNumber);
        parts[place] = element('Part', number, textElement('ETag', tag));
      });
      const body = element('CompleteMultipartUpload', ...parts);
      await this.#ask({ ...upload, method: 'POST', body }, 'CompleteMultipartUploadResult');
    } catch (error) {
      // An upload is unknown once it is complete, even if the reply that said so was lost.
      if (isMissing(error) && (await this.sizeOf(name)) === size) return;
      await this.#client.send({ ...upload, method: 'DELETE' }, () => {}).catch(() => {});
      throw error;
    }
  }
}
