/** A real Pitlane server, run from `dist` on a new data directory and reached over HTTP. */
import type { ChildProcess } from 'node:child_process';
import { readdirSync, statSync } from 'node:fs';
import { type IncomingMessage, type OutgoingHttpHeaders, request } from 'node:http';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { parse as parseLosslessly } from 'lossless-json';
import { newDirectory, removeDirectory, startNode, stopNode } from './scratch.ts';
import { quoted, type Workload } from './workloads/workload.ts';

export type Settings = Readonly<Record<string, string>>;

interface Result {
  readonly rows: unknown[][];
  readonly rowCount: number;
  readonly stats: { readonly rowsScanned: number };
}

export const BINARY = fileURLToPath(new URL('../dist/server/bin.cjs', import.meta.url));

/** A small segment is cached only once it has been scanned a few times. */
const MIN_WARM_UP_PASSES = 3;
const QUIET_MS = 1000;
const MAX_WARM_UP_MS = 30 * 60_000;

export class Pitlane implements AsyncDisposable {
  private constructor(
    readonly child: ChildProcess,
    private readonly url: string,
    readonly pgUrl: string,
    private readonly data: string,
    private readonly settings: Settings,
  ) {}

  static async start(
    settings: Settings,
    allowed: readonly string[] = [],
    more: readonly string[] = [],
  ): Promise<Pitlane> {
    const data = newDirectory('pitlane');
    const flags = allowed.flatMap((directory) => ['--allow-dir', directory]).concat(more);
    const { child, match } = await startNode(
      [BINARY, 'serve', '--data', data, '--port', '0', '--pg-port', '0', ...flags],
      /listening on (postgres:\S+)\n[^]*listening on (http:\S+)\n/,
    );
    return new Pitlane(child, `${match[2]}`, `${match[1]}`, data, settings);
  }

  /** The response's body, as it arrived. */
  post(sql: string): Promise<Buffer[]> {
    const body = JSON.stringify({ sql, settings: this.settings });
    return this.#send('/v1/query', { 'content-type': 'application/json' }, body);
  }

  /** Returns how many rows were acknowledged. */
  async ingest(table: string, headers: OutgoingHttpHeaders, body: Uint8Array): Promise<number> {
    const route = `/v1/tables/${table}/rows?${new URLSearchParams(this.settings).toString()}`;
    const answer = Buffer.concat(await this.#send(route, headers, body)).toString();
    return (JSON.parse(answer) as Result).rowCount;
  }

  async #send(route: string, headers: OutgoingHttpHeaders, body: string | Uint8Array) {
    const response = await new Promise<IncomingMessage>((resolve, reject) => {
      request(this.url + route, { method: 'POST', headers }, resolve)
        .on('error', reject)
        .end(body);
    });
    const chunks = (await response.toArray()) as Buffer[];
    if (response.statusCode === 200) return chunks;
    const { error } = JSON.parse(Buffer.concat(chunks).toString()) as {
      error: { code: string; message: string };
    };
    throw new Error(`Pitlane answered ${error.code}: ${error.message}`);
  }

  async query(sql: string): Promise<Result> {
    return JSON.parse(Buffer.concat(await this.post(sql)).toString()) as Result;
  }

  /** Rows with their numbers as text, so that no digit is lost. */
  async answer(sql: string): Promise<unknown[][]> {
    const body = Buffer.concat(await this.post(sql)).toString();
    return (parseLosslessly(body, null, String) as Result).rows;
  }

  async load({ tables }: Workload): Promise<void> {
    for (const { name, file, rows } of tables) {
      const { rowCount } = await this.query(
        `CREATE TABLE ${name} USING procella AS SELECT * FROM read_parquet(${quoted(file)})`,
      );
      if (rowCount !== rows)
        throw new Error(`Pitlane loaded ${rowCount} of ${rows} rows of ${name}`);
    }
  }

  /** Repeats `pass` until one, and a pause after it, leave the cache of segments as it was. */
  async warmUp(pass: () => Promise<unknown>): Promise<void> {
    const deadline = performance.now() + MAX_WARM_UP_MS;
    for (let passes = 1; passes < MIN_WARM_UP_PASSES; passes++) await pass();
    while (performance.now() < deadline) {
      const before = this.#listCache();
      await pass();
      await sleep(QUIET_MS);
      if (this.#listCache() === before && this.#list('temp').length === 0) return;
    }
    throw new Error('the cache of segments never stopped changing');
  }

  async [Symbol.asyncDispose](): Promise<void> {
    await stopNode(this.child);
    removeDirectory(this.data);
  }

  #listCache(): string {
    return this.#list('cache').join('\n');
  }

  /** Each file with its size. A copy of a segment grows in `temp`, and then moves to `cache`. */
  #list(folder: string): string[] {
    return readdirSync(join(this.data, folder)).flatMap((name) => {
      const stats = statSync(join(this.data, folder, name), { throwIfNoEntry: false });
      return stats?.isFile() ? [`${name} ${stats.size}`] : [];
    });
  }
}
