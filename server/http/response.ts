/**
 * The response to a query. A small result is held back and sent whole, so that a late error still
 * gets its status and a lost race can be retried. A large one streams at the client's pace.
 */
import { once } from 'node:events';
import type { ServerResponse } from 'node:http';
import type { SqlError } from '../../catalog/errors.ts';
import { type Field, TIMESTAMPTZ, typeName } from '../../catalog/types.ts';
import { jsonFormatter } from '../../catalog/values/format.ts';
import type { RequestOutput, Response } from '../../engine/session/request.ts';
import type { DocumentFormat } from '../../engine/results/encoder.ts';
import { createEncoder } from '../../engine/results/formats.ts';
import { statusOf } from './errors.ts';

const MAX_HELD_BYTES = 2 ** 20;

export const MEDIA_TYPES: Readonly<Record<DocumentFormat, string>> = {
  json: 'application/json',
  csv: 'text/csv',
  ndjson: 'application/x-ndjson',
  arrow: 'application/vnd.apache.arrow.stream',
};

const UTC = { timezone: 'UTC' };
const timestampJson = jsonFormatter(TIMESTAMPTZ, UTC);

export class QueryResponse implements RequestOutput {
  readonly #start = performance.now();
  #held: Uint8Array[] = [];
  #heldBytes = 0;
  #hasBegun = false;

  constructor(
    private readonly response: ServerResponse,
    readonly format: DocumentFormat,
    private readonly signal: AbortSignal,
  ) {}

  begin(fields: readonly Field[]): void {
    this.#hasBegun = true;
    if (this.format !== 'json') return;
    const columns = fields.map(({ name, type }) => ({ name, type: typeName(type) }));
    this.#held.push(Buffer.from(`{"columns":${JSON.stringify(columns)},"rows":[`));
  }

  async write(bytes: Uint8Array): Promise<void> {
    this.#held.push(bytes);
    this.#heldBytes += bytes.length;
    if (!this.response.headersSent) {
      if (this.#heldBytes < MAX_HELD_BYTES) return;
      this.response.writeHead(200, this.#headers());
    }
    if (!this.response.write(this.#take()))
      await once(this.response, 'drain', { signal: this.signal });
  }

  retract(): boolean {
    this.#take();
    this.#hasBegun = false;
    return !this.response.headersSent;
  }

  async finish(response: Response): Promise<void> {
    const { command, rowCount = 0, timestamp, causalToken, statistics, notices } = response;
    if (!this.#hasBegun) {
      this.begin([]);
      if (this.format === 'arrow') {
        const encoder = await createEncoder(this.format, [], UTC);
        this.#held.push(encoder.start(), encoder.end());
      }
    }
    const committed = timestampJson(BigInt(timestamp));
    if (this.format === 'json') {
      const elapsedMs = Math.round((performance.now() - this.#start) * 1000) / 1000;
      const stats = JSON.stringify({ elapsedMs, ...statistics });
      const summary = `"command":${JSON.stringify(command)},"rowCount":${rowCount},"timestamp":${committed}`;
      const causal = causalToken ? `,"causalToken":"${causalToken}"` : '';
      const noted = notices.length > 0 ? `,"notices":${JSON.stringify(notices)}` : '';
      this.#held.push(Buffer.from(`],${summary}${causal}${noted},"stats":${stats}}\n`));
    }
    const body = this.#take();
    if (!this.response.headersSent) {
      this.response.writeHead(200, { ...this.#headers(), 'content-length': body.length });
    }
    this.response.end(body);
  }

  /** Once rows have left, the connection is cut without the mark that ends a response. */
  fail(error: SqlError): void {
    const { response } = this;
    const described = `"error":${JSON.stringify(error)}`;
    if (!response.headersSent) {
      response.writeHead(statusOf(error), { 'content-type': `${MEDIA_TYPES.json}; charset=utf-8` });
      response.end(`{${described}}\n`);
    } else if (!response.chunkedEncoding || response.writableNeedDrain) {
      // Without chunks a plain close is that mark, and a client that is not reading would never see it.
      response.socket?.resetAndDestroy();
    } else {
      if (this.format === 'json') response.write(`],${described}\n`);
      if (this.format === 'ndjson') response.write(`{${described}}\n`);
      response.socket?.destroySoon();
    }
  }

  #headers() {
    const type = MEDIA_TYPES[this.format];
    return { 'content-type': this.format === 'arrow' ? type : `${type}; charset=utf-8` };
  }

  #take(): Buffer {
    const bytes = Buffer.concat(this.#held);
    this.#held = [];
    this.#heldBytes = 0;
    return bytes;
  }
}
