/** The shell's connection to a server: results as they arrive, `COPY` both ways, and cancelling. */
import { once } from 'node:events';
import { connect } from 'node:net';
import type { Duplex } from 'node:stream';
import pg from 'pg';
import type { Dialect } from '../../engine/sql/lexer.ts';
import type { TableRow } from './table.ts';

const CANCEL_REQUEST_CODE = 80_877_102;
const CONNECT_TIMEOUT_MS = 60_000;
const CANCEL_TIMEOUT_MS = 5000;

/** A server at a URL, or one in this process, which hands out streams. */
export type Target = { readonly url: string } | { readonly open: () => Duplex };

export interface ServerMessage {
  readonly severity?: string;
  readonly message?: string;
  readonly detail?: string;
  readonly hint?: string;
  readonly where?: string;
  readonly position?: string;
}

export interface ConnectionEvents {
  askPassword(user: string): Promise<string>;
  onNotice(notice: ServerMessage): void;
}

/** Told of each result in turn. If one of these throws, the statement is cancelled. */
export interface Receiver {
  begin(fields: readonly pg.FieldDef[]): void;
  row(row: TableRow): void;
  complete(tag: string): void;
  copyOut?(bytes: Buffer): void;
  copyIn?(): AsyncIterable<Buffer>;
}

/** What `pg` has, and its typings leave out. */
interface Protocol extends pg.Connection {
  sendCopyFromChunk(bytes: Buffer): void;
  endCopyFrom(): void;
  sendCopyFail(message: string): void;
}

type Client = pg.Client & { readonly processID: number; readonly secretKey: number };

/** `pg` expects a socket that has yet to connect. */
function asSocket(stream: Duplex): Duplex {
  const connect = () => process.nextTick(() => stream.emit('connect'));
  return Object.assign(stream, { connect, setNoDelay: () => {} });
}

export class Connection {
  /** `I`dle, in a `T`ransaction, or in one that has met an `E`rror. */
  status = 'I';
  isLost = false;
  dialect: Dialect = 'postgres';
  readonly #client: Client;

  private constructor(
    private readonly target: Target,
    events: ConnectionEvents,
  ) {
    const where =
      'url' in target
        ? { connectionString: target.url }
        : {
            stream: () => asSocket(target.open()),
            user: 'pitlane',
            database: 'pitlane',
            ssl: false,
          };
    const client = (this.#client = new pg.Client({
      ...where,
      connectionTimeoutMillis: CONNECT_TIMEOUT_MS,
      fallback_application_name: 'pitlane shell',
    }) as Client);
    if (!client.password) Object.assign(client, { password: () => events.askPassword(this.user) });
    client.on('notice', (notice) => events.onNotice(notice));
    client.on('error', () => (this.isLost = true));
    client.connection.on(
      'parameterStatus',
      ({ parameterName, parameterValue }: Record<string, string>) => {
        if (parameterName === 'dialect') this.dialect = parameterValue as Dialect;
      },
    );
    client.connection.on(
      'readyForQuery',
      ({ status }: { status: string }) => (this.status = status),
    );
  }

  static async open(
    target: Target,
    events: ConnectionEvents,
    signal: AbortSignal,
  ): Promise<Connection> {
    signal.throwIfAborted();
    const connection = new Connection(target, events);
    const abandon = () => connection.#abandon();
    signal.addEventListener('abort', abandon);
    try {
      await connection.#client.connect();
    } catch (error) {
      abandon();
      throw error;
    } finally {
      signal.removeEventListener('abort', abandon);
    }
    return connection;
  }

  get user(): string {
    return this.#client.user ?? '';
  }

  get database(): string {
    return this.#client.database ?? '';
  }

  /** Sends one simple query, and settles when the connection is ready for another, or lost. */
  async run(sql: string, receiver: Receiver, signal: AbortSignal): Promise<void> {
    signal.throwIfAborted();
    const { connection } = this.#client;
    const over = new AbortController();
    const end = () => over.abort();
    let failure: Error | undefined;
    let cancelling: Promise<void> | undefined;
    const cancel = () => {
      cancelling ??= this.#cancel();
    };
    const guarded =
      <T>(handle: (message: T) => void) =>
      (message: T) => {
        try {
          if (!failure) handle(message);
        } catch (error) {
          failure = error as Error;
          cancel();
        }
      };
    const query = {
      submit: () => connection.query(sql),
      handleRowDescription: guarded(({ fields }: { fields: pg.FieldDef[] }) =>
        receiver.begin(fields),
      ),
      handleDataRow: guarded(({ fields }: { fields: TableRow }) => receiver.row(fields)),
      handleCommandComplete: guarded(({ text }: { text: string }) => receiver.complete(text)),
      // The parser reuses the memory under a chunk.
      handleCopyData: guarded(({ chunk }: { chunk: Buffer }) =>
        receiver.copyOut?.(Buffer.from(chunk)),
      ),
      handleCopyInResponse: (protocol: Protocol) =>
        sendCopy(protocol, receiver, signal, over.signal).catch((error: Error) => {
          if (over.signal.aborted) return;
          failure ??= error;
          protocol.sendCopyFail(error.message);
        }),
      handleError: (error: Error) => {
        failure ??= error;
        if (!(error instanceof pg.DatabaseError)) end();
      },
      handleEmptyQuery: () => {},
      handleReadyForQuery: () => {},
    };
    signal.addEventListener('abort', cancel);
    connection.on('readyForQuery', end).on('end', end);
    this.#client.query(query);
    await once(over.signal, 'abort');
    connection.off('readyForQuery', end).off('end', end);
    signal.removeEventListener('abort', cancel);
    // A cancel request that is still on its way would hit the next statement.
    await cancelling;
    if (failure) throw failure;
  }

  /** One of the shell's own queries, which are in PostgreSQL's dialect whatever the session's is. */
  own(sql: string): string {
    return this.dialect === 'postgres' ? sql : `/* dialect: postgres */ ${sql}`;
  }

  async rows(query: string, signal: AbortSignal): Promise<TableRow[]> {
    const sql = this.own(query);
    const rows: TableRow[] = [];
    await this.run(sql, { begin() {}, row: (row) => rows.push(row), complete() {} }, signal);
    return rows;
  }

  async #cancel(): Promise<void> {
    const { host, port, processID, secretKey } = this.#client;
    const request = Buffer.alloc(16);
    [request.length, CANCEL_REQUEST_CODE, processID, secretKey].forEach((word, place) =>
      request.writeInt32BE(word, place * 4),
    );
    const dial = () =>
      host.startsWith('/') ? connect(`${host}/.s.PGSQL.${port}`) : connect(port, host);
    const stream = 'open' in this.target ? this.target.open() : dial();
    stream.resume().write(request);
    const signal = AbortSignal.timeout(CANCEL_TIMEOUT_MS);
    // Where the server cannot be told, leaving is the only way to stop waiting for it.
    await once(stream, 'end', { signal }).catch(() => this.#abandon());
    stream.destroy();
  }

  #abandon(): void {
    this.isLost = true;
    this.#client.connection.stream.destroy();
  }

  async close(): Promise<void> {
    if (!this.isLost) await this.#client.end();
  }
}

/** Stops early, with nothing more sent, once the statement is over. */
async function sendCopy(
  protocol: Protocol,
  receiver: Receiver,
  interrupted: AbortSignal,
  over: AbortSignal,
): Promise<void> {
  for await (const bytes of receiver.copyIn?.() ?? []) {
    if (over.aborted) return;
    interrupted.throwIfAborted();
    protocol.sendCopyFromChunk(bytes);
    if (protocol.stream.writableNeedDrain) await once(protocol.stream, 'drain', { signal: over });
  }
  interrupted.throwIfAborted();
  if (!over.aborted) protocol.endCopyFrom();
}
