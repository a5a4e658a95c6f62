/** A connection to PostgreSQL. It takes nothing from the environment, and can be cancelled. */
import { Socket } from 'node:net';
import { pipeline } from 'node:stream/promises';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Client, QueryResult } from 'pg';
import { SqlError, sqlError, toSqlError } from '../../catalog/errors.ts';
import { type Address, openSocket } from '../foreign/address.ts';
import { connectionLost } from '../foreign/errors.ts';
import type { Connection } from '../foreign/source.ts';
import { copyDataFilter } from './copy-data.ts';

const CANCEL_CODE = 80877102;
const CLOSING_MS = 1000;

/** A cancel request that arrives just before its statement starts is lost, so it is repeated. */
const CANCEL_PAUSES_MS = [50, 200, 1000];

/** Every value is text. */
export type Row = Readonly<Record<string, string | null>>;

export function quoteText(text: string): string {
  return `E'${text.replace(/['\\]/g, '$&$&').replaceAll('\n', '\\n')}'`;
}

function restate(thrown: unknown): SqlError {
  if (thrown instanceof SqlError || !(thrown instanceof Error) || !('severity' in thrown))
    return connectionLost(thrown);
  const { code, message, detail, hint } = thrown as unknown as SqlError;
  return new SqlError({ code, message, detail, hint });
}

export class PostgresConnection implements Connection {
  answers = 0;
  /** Of the database. */
  encoding = '';
  version = '';
  #hasFailed = false;
  #running?: Promise<unknown>;

  private constructor(
    private readonly client: Client,
    private readonly socket: Socket,
    private readonly address: Address,
  ) {
    client.on('error', () => (this.#hasFailed = true));
    client.connection.on('parameterStatus', (status: Record<string, string>) => {
      const { parameterName: name, parameterValue: value = '' } = status;
      if (name === 'server_encoding') this.encoding = value;
      if (name === 'server_version') this.version = value.replace(/ .*/, '');
    });
  }

  static async open(address: Address, signal: AbortSignal): Promise<PostgresConnection> {
    const { default: pg } = await import('pg');
    const { host, port, user, password, database, tls } = address;
    const socket = new Socket();
    const client = new pg.Client({
      host,
      port,
      user,
      database: database || user,
      // Given a function, the driver looks in neither PGPASSWORD nor .pgpass.
      password() {
        if (password) return password;
        throw sqlError('invalidPassword', 'it asks for a password, and none was given');
      },
      ssl: tls
        ? { ...tls.options, ...(!tls.checksName && { checkServerIdentity: () => undefined }) }
        : false,
      sslnegotiation: 'postgres',
      client_encoding: 'utf8',
      application_name: 'pitlane',
      keepAlive: true,
      stream: () => socket,
      types: { getTypeParser: () => (text: string) => text },
    });
    // These have come from PGOPTIONS and PGREPLICATION.
    const { connectionParameters } = client as unknown as { connectionParameters: object };
    Object.assign(connectionParameters, { options: undefined, replication: undefined });
    const connection = new PostgresConnection(client, socket, address);
    signal.throwIfAborted();
    signal.addEventListener('abort', () => socket.destroy(), { once: true });
    try {
      await client.connect();
      return connection;
    } catch (error) {
      socket.destroy();
      if (!tls?.isOptional || !/does not support SSL|pg_hba.*SSL/.test(String(error)))
        throw restate(error);
      return PostgresConnection.open({ ...address, tls: undefined }, signal);
    }
  }

  get isOpen(): boolean {
    return !this.#hasFailed && !this.socket.destroyed;
  }

  get traffic(): number {
    return this.socket.bytesRead + this.socket.bytesWritten;
  }

  /** One or more statements. Returns the last one's result. */
  async run(sql: string): Promise<QueryResult<Row>> {
    const results = await this.#track(this.client.query<Row>(sql));
    return [results].flat().at(-1) ?? results;
  }

  /** Returns the number of rows. After a failure the connection is of no more use. */
  async copyOut(sql: string, write: (bytes: Buffer) => void): Promise<number> {
    const { stream } = this.client.connection;
    const [parse] = stream.listeners('data') as [(bytes: Buffer) => void];
    const { rowCount } = await new Promise<QueryResult>((resolve, reject) => {
      let hasFailed = false;
      const filter = copyDataFilter((bytes) => {
        try {
          if (!hasFailed) write(bytes);
        } catch (error) {
          hasFailed = true;
          reject(toSqlError(error));
        }
      }, parse);
      stream.on('data', filter).off('data', parse);
      this.run(sql).then((result) => {
        stream.on('data', parse).off('data', filter);
        resolve(result);
      }, reject);
    });
    return rowCount ?? 0;
  }

  async copyIn(sql: string, blocks: AsyncIterable<Buffer>): Promise<number> {
    const { default: streams } = await import('pg-copy-streams');
    const stream = this.client.query(streams.from(sql));
    // After an error the stream has let go of its connection, and would throw if it were written to.
    stream.on('error', () => {
      stream._write = stream._final = () => {};
      stream._writev = () => {};
      stream._destroy = (error, done) => done(error);
    });
    await this.#track(pipeline(blocks, stream));
    return stream.rowCount;
  }

  async close(): Promise<void> {
    for (const pause of CANCEL_PAUSES_MS) {
      if (!this.#running || !this.isOpen || !(await this.#cancel())) break;
      await Promise.race([this.#running, sleep(pause)]);
    }
    const timer = setTimeout(() => this.socket.destroy(), CLOSING_MS);
    await this.client.end().catch(() => undefined);
    clearTimeout(timer);
    this.socket.destroy();
  }

  async #track<T>(statement: Promise<T>): Promise<T> {
    this.#running = statement.catch(() => undefined);
    try {
      const result = await statement;
      this.answers++;
      return result;
    } catch (error) {
      throw restate(error);
    } finally {
      this.#running = undefined;
    }
  }

  /** Says whether the server took the request. */
  #cancel(): Promise<boolean> {
    const { host, port } = this.address;
    const { processID, secretKey } = this.client as unknown as Record<string, number>;
    const request = Buffer.alloc(16);
    [request.length, CANCEL_CODE, processID, secretKey].forEach((word = 0, place) =>
      request.writeInt32BE(word, 4 * place),
    );
    const target = host.startsWith('/') ? `${host}/.s.PGSQL.${port}` : this.socket.remoteAddress;
    const socket = openSocket({ host: target ?? host, port });
    socket.setTimeout(CLOSING_MS, () => socket.destroy(new Error('timeout')));
    socket.on('error', () => {}).resume();
    socket.write(request);
    return new Promise((resolve) => socket.on('close', (hasFailed) => resolve(!hasFailed)));
  }
}
