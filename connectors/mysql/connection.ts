/** A connection to MySQL or MariaDB, in a mode of our own choosing. */
import { once } from 'node:events';
import type { Socket } from 'node:net';
import type { Connection as Driver, QueryError } from 'mysql2';
import { SqlError, toSqlError } from '../../catalog/errors.ts';
import { abandonable } from '../../engine/exec/signals.ts';
import { type Address, openSocket } from '../foreign/address.ts';
import { connectionLost } from '../foreign/errors.ts';
import type { Connection } from '../foreign/source.ts';

const CLOSING_MS = 2000;

/** The server has shut down, or has ended this session. */
const LOST_ERRNOS = [1053, 1927, 4031];

/** Sorting looks at no more of a value than `max_sort_length`, and needs room for 15 whole keys. */
const SETTINGS = [
  'NAMES utf8mb4',
  "time_zone = '+00:00'",
  "sql_mode = 'STRICT_ALL_TABLES,NO_AUTO_VALUE_ON_ZERO'",
  'autocommit = 1',
  'completion_type = 0',
  'sql_auto_is_null = 0',
  'sql_big_selects = 1',
  'sql_select_limit = 18446744073709551615',
  'max_sort_length = 131072',
  'sort_buffer_size = GREATEST(@@sort_buffer_size, 8388608)',
  // MariaDB would answer a subquery for 'A' with what it found for 'a'.
  "net_write_timeout = 600 /*M! , optimizer_switch = 'subquery_cache=off' */",
];

export type Row = readonly (string | null)[];

/** A row as the text protocol has it: from `offset` on, each value after its length. */
export interface RowPacket {
  readonly buffer: Buffer;
  readonly offset: number;
  readonly end: number;
}

export function quoteName(name: string): string {
  return `\`${name.replaceAll('`', '``')}\``;
}

export function quoteText(text: string): string {
  return `'${text.replace(/['\\]/g, '\\$&').replaceAll('\n', '\\n')}'`;
}

function restate(thrown: unknown): SqlError {
  const { sqlState, errno = 0, message } = thrown as QueryError;
  if (!sqlState || LOST_ERRNOS.includes(errno)) return connectionLost(thrown);
  return new SqlError({ code: sqlState, message });
}

export class MysqlConnection implements Connection {
  answers = 0;
  version = '';
  /** Which server it has reached, where one address leads to several. */
  #machine = '';
  #isRunning = false;
  #failure?: SqlError;
  #interrupt?: (error: SqlError) => void;

  private constructor(
    private readonly driver: Driver,
    private readonly socket: Socket,
    private readonly address: Address,
  ) {
    driver.on('error', (error) => this.#fail(restate(error)));
    socket.on('close', () => this.#fail(connectionLost(new Error('the connection was closed'))));
  }

  static async open(address: Address, signal: AbortSignal): Promise<MysqlConnection> {
    const { default: mysql } = await import('mysql2');
    signal.throwIfAborted();
    const { host, user, password, database, tls } = address;
    const socket = openSocket(address).setKeepAlive(true);
    signal.addEventListener('abort', () => socket.destroy(), { once: true });
    const driver = mysql.createConnection({
      stream: socket,
      host,
      user,
      password,
      database: database || undefined,
      ssl: tls && { ...tls.options, verifyIdentity: tls.checksName },
      charset: 'utf8mb4',
      // With the first, a server could ask for our files. The second changes how SQL is parsed.
      flags: ['-LOCAL_FILES', '-IGNORE_SPACE'],
      connectTimeout: 0,
      rowsAsArray: true,
      disableEval: true,
      typeCast: (field) => field.string('utf8'),
    });
    const connection = new MysqlConnection(driver, socket, address);
    try {
      await abandonable(once(driver, 'connect'), signal);
      await connection.run(`SET ${SETTINGS.join(', ')}`);
      await connection.run('SET SESSION TRANSACTION ISOLATION LEVEL REPEATABLE READ');
      const [about = []] = await connection.select('SELECT version(), @@hostname, @@port');
      connection.version = String(about[0]);
      connection.#machine = about.join();
      return connection;
    } catch (error) {
      socket.destroy();
      if (!tls?.isOptional || (error as QueryError).code !== 'HANDSHAKE_NO_SSL_SUPPORT')
        throw restate(error);
      return MysqlConnection.open({ ...address, tls: undefined }, signal);
    }
  }

  get isOpen(): boolean {
    return !this.#failure;
  }

  get traffic(): number {
    return this.socket.bytesRead + this.socket.bytesWritten;
  }

  select(sql: string): Promise<Row[]> {
    return this.#query(sql);
  }

  /** Returns how many rows it wrote. */
  async run(sql: string): Promise<number> {
    return (await this.#query<{ affectedRows: number }>(sql)).affectedRows;
  }

  /** Hands over the rows as they came, in place of the driver's parser, and returns how many. */
  stream(sql: string, take: (packet: RowPacket) => void): Promise<number> {
    return this.#track((resolve, reject) => {
      let [taken, announced, hasFailed] = [0, 0, false];
      const next = (packet: RowPacket) => {
        try {
          if (!hasFailed) take(packet);
          taken++;
        } catch (error) {
          hasFailed = true;
          this.#fail(toSqlError(error));
        }
      };
      const query = this.driver.query(sql);
      const parser = { next };
      Object.defineProperty(query, '_rowParser', { get: () => parser, set() {} });
      query.on('result', () => announced++).on('error', reject);
      query.on('end', () =>
        taken === announced ? resolve(taken) : reject(new Error('the driver kept its rows')),
      );
    });
  }

  async close(): Promise<void> {
    const signal = AbortSignal.timeout(CLOSING_MS);
    if (!this.socket.destroyed) {
      const closed = once(this.socket, 'close', { signal }).catch(() => undefined);
      if (this.#isRunning) await this.#kill(signal).catch(() => undefined);
      else {
        this.driver.end(() => {});
        await closed;
      }
    }
    this.socket.destroy();
  }

  /** Only another connection can stop a statement. */
  async #kill(signal: AbortSignal): Promise<void> {
    const killer = await MysqlConnection.open(this.address, signal);
    try {
      if (killer.#machine === this.#machine && !this.socket.destroyed)
        await killer.run(`KILL CONNECTION ${this.driver.threadId}`);
    } finally {
      killer.driver.end(() => {});
    }
  }

  #fail(error: SqlError): void {
    this.#failure ??= error;
    this.#interrupt?.(this.#failure);
  }

  #query<T>(sql: string): Promise<T> {
    return this.#track((resolve, reject) =>
      this.driver.query(sql, (error, result) => (error ? reject(error) : resolve(result as T))),
    );
  }

  #track<T>(start: (resolve: (result: T) => void, reject: (error: Error) => void) => void) {
    return new Promise<T>((resolve, reject) => {
      if (this.#failure) throw this.#failure;
      this.#interrupt = reject;
      this.#isRunning = true;
      start(
        (result) => {
          this.#isRunning = false;
          this.answers++;
          resolve(result);
        },
        (error) => {
          this.#isRunning = false;
          reject(restate(error));
        },
      );
    });
  }
}
