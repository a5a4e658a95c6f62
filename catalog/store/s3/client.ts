/** Signed requests to one bucket, tried again for as long as their failure may pass. */
import { createHash } from 'node:crypto';
import { createReadStream } from 'node:fs';
import http, { type IncomingMessage } from 'node:http';
import https from 'node:https';
import { Readable } from 'node:stream';
import { text as readText } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { AwsV4Signer } from 'aws4fetch';
import { SqlError, sqlState } from '../../errors.ts';
import type { BucketAddress, Credentials } from './address.ts';
import { readXml, type Texts } from './xml.ts';

const FIRST_PAUSE_MS = 200;
const MAX_PAUSE_MS = 10_000;
const CHUNK_BYTES = 2 ** 20;

const PASSING_STATUSES = [408, 429, 500, 502, 503, 504];
const PASSING_CODES = [
  'BadDigest',
  'InternalError',
  'OperationAborted',
  'RequestTimeout',
  'SlowDown',
];

const CHECK_KEYS = 'Check AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY.';
const CHECK_REGION = 'Give the region of the bucket, in the URL or in AWS_REGION.';
const HINTS = new Map([
  ['AccessDenied', 'The key must be allowed to list, get, put and delete under the prefix.'],
  ['AuthorizationHeaderMalformed', CHECK_REGION],
  ['InvalidAccessKeyId', CHECK_KEYS],
  ['NoSuchBucket', 'Create the bucket first.'],
  ['PermanentRedirect', CHECK_REGION],
  ['RequestTimeTooSkewed', 'Set the clock of this machine.'],
  ['SignatureDoesNotMatch', CHECK_KEYS],
]);

export interface FilePart {
  readonly file: string;
  readonly start: number;
  readonly bytes: number;
}

export interface BucketRequest {
  /** What it is for, to follow "could not". */
  readonly purpose: string;
  readonly method: 'GET' | 'HEAD' | 'PUT' | 'POST' | 'DELETE';
  /** Without one, the request is to the bucket itself. */
  readonly key?: string;
  readonly query?: Readonly<Record<string, string>>;
  readonly body?: string | FilePart;
  readonly signal?: AbortSignal;
}

/** Of the server's answer only the code is kept, since the rest may quote the credentials. */
class Refusal extends Error {
  readonly reason: string | undefined;

  constructor(
    readonly status: number,
    reply: Texts | undefined,
  ) {
    const reason = reply?.get('Error/Code')?.find((code) => /^[a-z]{1,64}$/i.test(code));
    super(reason ? `${reason} (HTTP ${status})` : `HTTP ${status}`);
    this.reason = reason;
  }
}

export function isMissing(error: unknown): boolean {
  const cause = error instanceof SqlError && error.cause;
  return cause instanceof Refusal && cause.status === 404 && cause.reason !== 'NoSuchBucket';
}

function mayPass(error: unknown): boolean {
  if (!(error instanceof Refusal)) return true;
  return PASSING_STATUSES.includes(error.status) || PASSING_CODES.includes(error.reason ?? '');
}

/** A reply of 200 may still hold an error, if the server began it before its work was done. */
export async function readReply(response: IncomingMessage, root: string): Promise<Texts> {
  const reply = readXml(await readText(response));
  if (reply?.has(root)) return reply;
  if (reply?.has('Error')) throw new Refusal(response.statusCode ?? 0, reply);
  throw new Error('the reply is not what an S3 server sends');
}

function streamOf(body: string | FilePart = ''): Readable {
  if (typeof body === 'string') return Readable.from(body ? [Buffer.from(body)] : []);
  const { file, start, bytes } = body;
  if (bytes === 0) return streamOf();
  return createReadStream(file, { start, end: start + bytes - 1, highWaterMark: CHUNK_BYTES });
}

/** The digest is signed, and the server refuses a body that does not match it. */
async function headersOf(body: BucketRequest['body']): Promise<Record<string, string>> {
  if (body === undefined) return {};
  const digest = createHash('md5');
  for await (const chunk of streamOf(body)) digest.update(chunk as Buffer);
  const isText = typeof body === 'string';
  return {
    'content-length': String(isText ? Buffer.byteLength(body) : body.bytes),
    'content-md5': digest.digest('base64'),
    'content-type': isText ? 'application/xml' : 'application/octet-stream',
  };
}

/** As a signature spells it. */
function encoded(text: string): string {
  const escape = (found: string) => `%${found.charCodeAt(0).toString(16).toUpperCase()}`;
  return encodeURIComponent(text).replace(/[!'()*]/g, escape);
}

export class BucketClient {
  readonly #credentials: Credentials;
  readonly #signingKeys = new Map<string, ArrayBuffer>();

  constructor(
    private readonly address: BucketAddress,
    credentials: Credentials,
  ) {
    this.#credentials = credentials;
  }

  /** `read` gets a successful response, and runs again if it fails other than by an `SqlError`. */
  async send<T>(request: BucketRequest, read: (response: IncomingMessage) => T | Promise<T>) {
    const { signal } = request;
    const headers = await headersOf(request.body);
    for (let attempt = 1; ; attempt++) {
      try {
        return await this.#attempt(request, headers, read);
      } catch (error) {
        signal?.throwIfAborted();
        if (error instanceof SqlError) throw error;
        if (attempt >= this.address.attempts || !mayPass(error))
          throw this.failure(request.purpose, error as Error);
      }
      const pause = Math.min(FIRST_PAUSE_MS * 2 ** (attempt - 1), MAX_PAUSE_MS);
      await sleep((pause * (1 + Math.random())) / 2, undefined, { signal }).catch(() =>
        signal?.throwIfAborted(),
      );
    }
  }

  failure(purpose: string, cause: NodeJS.ErrnoException): SqlError {
    const message = `could not ${purpose} in ${this.address.location}: ${cause.message || cause.code}`;
    const hint = cause instanceof Refusal ? HINTS.get(cause.reason ?? '') : undefined;
    return new SqlError({ code: sqlState('ioError'), message, hint }, { cause });
  }

  #urlOf({ key, query = {} }: BucketRequest): string {
    const path = key === undefined ? '' : `/${key.split('/').map(encoded).join('/')}`;
    const search = Object.entries(query).map(([name, value]) => `${name}=${encoded(value)}`);
    return `${this.address.url}${path}${search.length > 0 ? '?' : ''}${search.join('&')}`;
  }

  async #attempt<T>(
    request: BucketRequest,
    given: Record<string, string>,
    read: (response: IncomingMessage) => T | Promise<T>,
  ): Promise<T> {
    const { method, signal } = request;
    const { region, timeoutMs: timeout } = this.address;
    const { url, headers } = await new AwsV4Signer({
      ...this.#credentials,
      method,
      url: this.#urlOf(request),
      headers: given,
      service: 's3',
      region,
      cache: this.#signingKeys,
    }).sign();
    const options = { method, headers: Object.fromEntries(headers), signal, timeout };
    const sent = (url.protocol === 'https:' ? https : http).request(url, options);
    const body = streamOf(request.body);
    let response: IncomingMessage | undefined;
    try {
      response = await new Promise<IncomingMessage>((resolve, reject) => {
        sent.on('response', resolve).on('error', reject);
        sent.on('timeout', () => (response ?? sent).destroy(new Error('the request timed out')));
        body.on('error', reject).pipe(sent);
      });
      const { statusCode = 0 } = response;
      if (statusCode >= 300) throw new Refusal(statusCode, readXml(await readText(response)));
      const result = await read(response);
      if (!response.readableEnded) await readText(response);
      return result;
    } finally {
      body.destroy();
      // A whole exchange leaves its connection for the next.
      if (!response?.complete || !sent.writableEnded) sent.destroy();
    }
  }
}
