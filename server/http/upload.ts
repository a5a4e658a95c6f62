/** Takes in a body that may be large: within limits of size and time, and on disk if need be. */
import type { Hash } from 'node:crypto';
import { type FileHandle, open } from 'node:fs/promises';
import type { IncomingMessage } from 'node:http';
import { PassThrough, type Transform } from 'node:stream';
import { createGunzip } from 'node:zlib';
import { sqlError } from '../../catalog/errors.ts';
import { Refusal } from './errors.ts';

/** How long a refused client may go on sending. A cut before it has read the answer can lose that. */
const LINGER_MS = 5000;
const UNPACKED_CHUNK_BYTES = 1 << 16;

export interface UploadOptions {
  /** For the body both as it is sent and unpacked. */
  readonly maxBytes: number;
  readonly maxSilenceMs: number;
  /** A longer body goes to a file. */
  readonly maxHeldBytes: number;
  /** Names that file, which the caller removes. */
  readonly newPath: () => string;
  /** Is given the unpacked bytes. */
  readonly hash?: Hash;
  readonly signal: AbortSignal;
}

function tooLarge(maxBytes: number): Refusal {
  const hint = 'Send smaller batches, or start the server with a larger --max-ingest-size.';
  const message = `the body is larger than ${maxBytes} bytes`;
  return new Refusal(413, sqlError('programLimitExceeded', message, { hint }));
}

function unpacker(contentEncoding = ''): Transform {
  if (/^(?:identity)?$/i.test(contentEncoding)) return new PassThrough();
  if (/^(?:x-)?gzip$/i.test(contentEncoding))
    return createGunzip({ chunkSize: UNPACKED_CHUNK_BYTES });
  const message = `Content-Encoding "${contentEncoding}" is not supported`;
  throw new Refusal(415, sqlError('featureNotSupported', message, { hint: 'Use gzip, or none.' }));
}

/** The bytes, or the path of their file. */
async function gather(chunks: AsyncIterable<Buffer>, options: UploadOptions) {
  let held: Buffer[] = [];
  let length = 0;
  let path: string | undefined;
  let file: FileHandle | undefined;
  try {
    if (options.maxHeldBytes === 0) file = await open((path = options.newPath()), 'ax', 0o600);
    for await (const chunk of chunks) {
      if ((length += chunk.length) > options.maxBytes) throw tooLarge(options.maxBytes);
      options.hash?.update(chunk);
      held.push(chunk);
      if (length <= options.maxHeldBytes) continue;
      file ??= await open((path = options.newPath()), 'ax', 0o600);
      await file.appendFile(Buffer.concat(held));
      held = [];
    }
  } finally {
    await file?.close();
  }
  return path ?? Buffer.concat(held);
}

/** A failure leaves the connection open, for the answer. */
export async function receiveUpload(
  request: IncomingMessage,
  options: UploadOptions,
): Promise<Buffer | string> {
  const { maxBytes, maxSilenceMs, signal } = options;
  if (Number(request.headers['content-length']) > maxBytes) throw tooLarge(maxBytes);
  signal.throwIfAborted();
  // The reader meets the stream's error, though it may not have begun when that comes.
  const unpacked = unpacker(request.headers['content-encoding']).on('error', () => undefined);
  const silence = setTimeout(() => {
    const message = `no more of the body came for ${maxSilenceMs} ms`;
    unpacked.destroy(new Refusal(408, sqlError('queryCanceled', message)));
  }, maxSilenceMs);
  let sent = 0;
  const onData = ({ length }: Buffer) => {
    silence.refresh();
    if ((sent += length) > maxBytes) unpacked.destroy(tooLarge(maxBytes));
  };
  const onAbort = () => unpacked.destroy(signal.reason as Error);
  signal.addEventListener('abort', onAbort);
  request.pipe(unpacked);
  request.on('data', onData).once('end', () => clearTimeout(silence));
  try {
    return await gather(unpacked, options);
  } catch (error) {
    const { code, message } = error as NodeJS.ErrnoException;
    if (!code?.startsWith('Z_')) throw error;
    throw sqlError('dataException', `could not decompress the body: ${message}`);
  } finally {
    clearTimeout(silence);
    signal.removeEventListener('abort', onAbort);
    request.off('data', onData).unpipe(unpacked);
  }
}

/** Drops what is left of a body, and the connection too if that does not soon end. */
export function discardRest(request: IncomingMessage): void {
  request.resume();
  if (request.complete) return;
  setTimeout(() => request.complete || request.socket.destroy(), LINGER_MS).unref();
}
