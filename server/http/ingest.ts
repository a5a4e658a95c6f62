/** `POST /v1/tables/{name}/rows`: what its address and headers say, and its answer. */
import { createHash, randomUUID } from 'node:crypto';
import { rm } from 'node:fs/promises';
import type { IncomingHttpHeaders, IncomingMessage } from 'node:http';
import { join } from 'node:path';
import { MIMEType } from 'node:util';
import { SqlError, sqlError } from '../../catalog/errors.ts';
import type { ObjectId } from '../../catalog/schema/objects.ts';
import { TIMESTAMPTZ } from '../../catalog/types.ts';
import { jsonFormatter } from '../../catalog/values/format.ts';
import type { Engine } from '../../engine/coordinator.ts';
import type { Body } from '../../engine/file-access.ts';
import { ReusedKey } from '../../engine/ingest/receipts.ts';
import { runIngestion } from '../../engine/ingest/request.ts';
import { type QualifiedName, qualifiedName } from '../../engine/names.ts';
import { DEFAULT_SETTINGS } from '../../engine/settings.ts';
import { splitIdentifiers } from '../../engine/sql/identifiers.ts';
import { Refusal } from './errors.ts';
import { withSettings } from './request.ts';
import { discardRest, receiveUpload } from './upload.ts';

export interface IngestOptions {
  /** Bytes. */
  readonly maxIngestSize: number;
  /** Milliseconds for which a client may send nothing in the middle of a body. */
  readonly ingestTimeout: number;
  /** Milliseconds for which an idempotency key is remembered. */
  readonly idempotencyWindow: number;
}

export interface IngestRequest {
  readonly raw: IncomingMessage;
  readonly params: { readonly name: string };
  readonly query: Record<string, unknown>;
  readonly user: ObjectId;
}

const MAX_HELD_BYTES = 2 ** 20;

const FORMATS: ReadonlyMap<string, Body['format']> = new Map([
  ['application/x-ndjson', 'json'],
  ['application/ndjson', 'json'],
  ['application/jsonl', 'json'],
  ['application/json', 'json'],
  ['text/csv', 'csv'],
  ['application/vnd.apache.arrow.stream', 'arrow'],
  ['application/vnd.apache.arrow.file', 'arrow'],
  ['application/vnd.apache.parquet', 'parquet'],
  ['application/x-parquet', 'parquet'],
]);

const NAME_PART = '(?:"(?:[^"]|"")+"|[^\\s."]+)';
const TABLE_NAME = new RegExp(`^${NAME_PART}(?:\\.${NAME_PART}){0,2}$`);

const timestampJson = jsonFormatter(TIMESTAMPTZ, { timezone: 'UTC' });

function tableNamed(text: string): QualifiedName {
  if (TABLE_NAME.test(text)) return qualifiedName(splitIdentifiers(text, '.'));
  throw sqlError('invalidName', `${JSON.stringify(text)} is not a table's name`, {
    hint: 'Write it as in SQL, such as events or sales."Order Lines", and then percent-encode it.',
  });
}

function mediaTypeOf(contentType: string): MIMEType | undefined {
  try {
    return new MIMEType(contentType);
  } catch {
    return undefined;
  }
}

function describeBody(contentType = '', delimiter: unknown): Omit<Body, 'content'> {
  const type = mediaTypeOf(contentType);
  const format = type && FORMATS.get(type.essence);
  if (!format) {
    const message = `rows cannot be read from Content-Type "${contentType}"`;
    const hint = `Send one of ${[...FORMATS.keys()].join(', ')}.`;
    throw new Refusal(415, sqlError('featureNotSupported', message, { hint }));
  }
  const encoding = type.params.get('charset') ?? undefined;
  if (delimiter === undefined) return { format, encoding };
  if (format === 'csv' && typeof delimiter === 'string' && /^[^"\r\n]$/.test(delimiter)) {
    return { format, encoding, delimiter };
  }
  const message = 'the delimiter is for CSV, and is one character other than a quote or line break';
  throw sqlError('invalidParameterValue', message);
}

function idempotencyKeyOf({ 'idempotency-key': key }: IncomingHttpHeaders): string | undefined {
  if (key === undefined || (typeof key === 'string' && /^[ -~]{1,255}$/.test(key))) return key;
  throw sqlError('protocolViolation', 'an Idempotency-Key has 1 to 255 printable ASCII characters');
}

/** The kernel names the body by the path of its file, which means nothing to the client. */
function forClient(error: unknown, path: string | undefined): unknown {
  if (!(error instanceof SqlError)) return error;
  if (error instanceof ReusedKey) return new Refusal(422, error);
  if (error.is('undefinedTable')) return new Refusal(404, error);
  if (path === undefined || !error.message.includes(path)) return error;
  return new SqlError({ ...error.toJSON(), message: error.message.replaceAll(path, 'body') });
}

/** Returns the answer's JSON. */
export async function ingestRows(
  engine: Engine,
  { raw, params, query, user }: IngestRequest,
  options: IngestOptions,
  signal: AbortSignal,
): Promise<string> {
  let path: string | undefined;
  try {
    const table = tableNamed(params.name);
    const { delimiter, ...given } = query;
    const settings = withSettings(DEFAULT_SETTINGS, given);
    const described = describeBody(raw.headers['content-type'], delimiter);
    const key = idempotencyKeyOf(raw.headers);
    const hash = key === undefined ? undefined : createHash('sha256');
    const content = await receiveUpload(raw, {
      maxBytes: options.maxIngestSize,
      maxSilenceMs: options.ingestTimeout,
      // The kernel reads Parquet, and only from a file.
      maxHeldBytes: described.format === 'parquet' ? 0 : MAX_HELD_BYTES,
      newPath: () => (path = join(engine.temporaryDirectory, randomUUID())),
      hash,
      signal,
    });
    const body = { ...described, content } as Body;
    const digest = hash?.digest('base64');
    const lifetimeMs = options.idempotencyWindow;
    const idempotency = key && digest ? { key, digest, lifetimeMs } : undefined;
    const request = { table, body, idempotency, settings, user, signal };
    const { rowCount, timestamp, replayed } = await runIngestion(engine, request);
    const committed = timestampJson(BigInt(timestamp));
    return `{"rowCount":${rowCount},"timestamp":${committed},"replayed":${replayed}}\n`;
  } catch (error) {
    throw forClient(error, path);
  } finally {
    discardRest(raw);
    if (path !== undefined) await rm(path, { force: true });
  }
}
