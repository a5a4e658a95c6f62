/** Makes requests of a function server, none of which can take unbounded time or memory. */
import * as http from 'node:http';
import * as https from 'node:https';
import { SqlError, sqlError, toSqlError } from '../../catalog/errors.ts';
import { type Endpoint, type Settings, settingsOf } from './options.ts';
import {
  ARROW,
  ERROR_TRAILER,
  isObject,
  JSON_MEDIA,
  readJson,
  VERSION,
  violation,
} from './protocol.ts';

const MAX_ERROR_CHARACTERS = 2000;

/** Any other code would have the engine retry, mend a table or end a session on a server's word. */
const USERS_CODES = /^(?:(?:22|23|38|39|P0)[0-9A-Z]{3}|42501|42804|42883|0A000)$/;

const ROUTINE_EXCEPTION = '38000';

/** Idle connections close before a server is likely to close them. */
const AGENT_OPTIONS = { keepAlive: true, timeout: 4000 };
const CLIENTS = {
  'http:': { request: http.request, agent: new http.Agent(AGENT_OPTIONS) },
  'https:': { request: https.request, agent: new https.Agent(AGENT_OPTIONS) },
};

export interface Request {
  /** What follows the version in the URL. */
  readonly path: string;
  /** Arrow, or else a value to send as JSON. */
  readonly body: Uint8Array | object;
  readonly accepts: typeof ARROW | typeof JSON_MEDIA;
}

/** One request and its reply. It must be closed. */
export class Call {
  readonly #settings: Settings;
  readonly #abort = () => this.#fail(this.signal.reason as Error);
  #request?: http.ClientRequest;
  #failure?: Error;
  #bytes = 0;
  #waitedMs = 0;

  constructor(
    server: Endpoint,
    private readonly signal: AbortSignal,
  ) {
    signal.throwIfAborted();
    this.#settings = settingsOf(server.options);
    signal.addEventListener('abort', this.#abort, { once: true });
  }

  /** The body of a reply that reports success. */
  async send(request: Request): Promise<AsyncGenerator<Buffer>> {
    const response = await this.#wait(this.#open(request));
    if (response.statusCode !== 200) throw await this.#refusal(response);
    const type = response.headers['content-type']?.split(';')[0]?.trim().toLowerCase();
    if (type !== request.accepts) throw violation(`its reply is not of type ${request.accepts}`);
    return this.#chunks(response);
  }

  /** Gives the next part of a long reply as much time and room as a whole one has. */
  renew(): void {
    this.#bytes = this.#waitedMs = 0;
  }

  /** A connection whose reply was read to its end has been kept by now. */
  close(): void {
    this.signal.removeEventListener('abort', this.#abort);
    this.#request?.destroy();
  }

  #fail(error: Error): void {
    this.#failure ??= error;
    this.#request?.destroy(error);
  }

  #open(request: Request): Promise<http.IncomingMessage> {
    const { url, token, connectMs } = this.#settings;
    const { request: start, agent } = CLIENTS[url.protocol as keyof typeof CLIENTS];
    const isArrow = request.body instanceof Uint8Array;
    const headers = {
      'content-type': isArrow ? ARROW : JSON_MEDIA,
      accept: request.accepts,
      ...(token && { authorization: `Bearer ${token}` }),
    };
    const target = `${url.href.replace(/\/$/, '')}/${VERSION}/${request.path}`;
    const sent = (this.#request = start(target, { method: 'POST', agent, headers }));
    sent.once('socket', (socket) => {
      if (!socket.connecting) return;
      const late = () => this.#fail(sqlError('unableToConnect', 'could not connect: timed out'));
      const timer = setTimeout(late, connectMs);
      socket.once('connect', () => clearTimeout(timer)).once('close', () => clearTimeout(timer));
    });
    return new Promise((resolve, reject) => {
      let isSettled = false;
      const settle = (outcome: http.IncomingMessage | Promise<http.IncomingMessage>) => {
        isSettled = true;
        resolve(outcome);
      };
      sent.once('response', settle);
      sent.on('error', (error: NodeJS.ErrnoException) => {
        // The server closed a kept connection just as we used it. Any request may be repeated.
        const isStale = sent.reusedSocket && ['ECONNRESET', 'EPIPE'].includes(error.code ?? '');
        if (isSettled) return;
        if (isStale && !this.#failure) settle(this.#open(request));
        else reject(error);
      });
      // As after a reply that switches protocols, which is neither a response nor an error.
      sent.once('close', () => isSettled || reject(new Error('it sent no reply')));
      sent.end(isArrow ? request.body : JSON.stringify(request.body));
    });
  }

  /** Only time spent waiting counts against the server, and not that of a slow reader. */
  async #wait<T>(arrival: Promise<T>): Promise<T> {
    const { readMs } = this.#settings;
    const start = performance.now();
    const timer = setTimeout(
      () => {
        const hint = "The limit is the server's option read_timeout.";
        this.#fail(sqlError('connectionFailure', `no reply within ${readMs / 1000} s`, { hint }));
      },
      Math.max(readMs - this.#waitedMs, 0),
    );
    try {
      const arrived = await arrival;
      if (this.#failure) throw this.#failure;
      return arrived;
    } catch (error) {
      const { message, code, syscall } = error as NodeJS.ErrnoException;
      if (this.#failure) throw this.#failure;
      if (syscall === 'connect' || syscall === 'getaddrinfo' || code === 'ECONNREFUSED')
        throw sqlError('unableToConnect', `could not connect: ${message || code}`);
      throw sqlError('connectionFailure', `the connection failed: ${message || code}`);
    } finally {
      clearTimeout(timer);
      this.#waitedMs += performance.now() - start;
    }
  }

  async *#chunks(response: http.IncomingMessage): AsyncGenerator<Buffer> {
    const chunks = response[Symbol.asyncIterator]() as AsyncIterator<Buffer, undefined>;
    const { maxReplyBytes, maxSplitBytes } = this.#settings;
    for (let total = 0; ;) {
      const { done, value } = await this.#wait(chunks.next());
      const trailer = done ? response.trailers[ERROR_TRAILER] : undefined;
      if (trailer !== undefined) throw this.#errorOf(parseTrailer(trailer), 'it failed partway');
      if (done) return;
      if ((this.#bytes += value.length) > maxReplyBytes)
        throw tooLarge(maxReplyBytes, 'max_reply_mb');
      if ((total += value.length) > maxSplitBytes) throw tooLarge(maxSplitBytes, 'max_split_mb');
      yield value;
    }
  }

  async #refusal(response: http.IncomingMessage): Promise<SqlError> {
    const { statusCode: status = 0 } = response;
    if (status >= 300 && status < 400)
      return violation(`it redirects (HTTP ${status})`, 'Set its url to where it leads.');
    const body = await readJson(this.#chunks(response)).catch(() => undefined);
    const error = this.#errorOf(body, `it answered with HTTP status ${status}`);
    if (status !== 401 && status !== 403) return error;
    return sqlError('invalidAuthorization', error.message, { hint: 'Check its option token.' });
  }

  #errorOf(body: unknown, otherwise: string): SqlError {
    const { message, code, detail, hint } = isObject(body) ? body : {};
    const text = (given: unknown) =>
      typeof given === 'string'
        ? redacted(given, this.#settings.token).slice(0, MAX_ERROR_CHARACTERS)
        : undefined;
    return new SqlError({
      code: typeof code === 'string' && USERS_CODES.test(code) ? code : ROUTINE_EXCEPTION,
      message: text(message) ?? otherwise,
      detail: text(detail),
      hint: text(hint),
    });
  }
}

function parseTrailer(text: string): unknown {
  try {
    return JSON.parse(decodeURIComponent(text));
  } catch {
    return undefined;
  }
}

export function tooLarge(bytes: number, option: string): SqlError {
  return sqlError('programLimitExceeded', `its reply is larger than ${bytes / 2 ** 20} MB`, {
    hint: `The limit is the server's option ${option}.`,
  });
}

/** A server may quote the request, and so its token. A zero byte would end a client's message. */
function redacted(text: string, token: string | undefined): string {
  const whole = text.replaceAll('\0', '');
  return token ? whole.replaceAll(token, '***') : whole;
}

/** What was thrown in dealing with a server, as an error that names it, and any function of its. */
export function blame({ name, options }: Endpoint, thrown: unknown, routine?: string): SqlError {
  const error = toSqlError(thrown);
  const clean = (text: string | undefined) => text && redacted(text, options.token);
  const subject = `${routine === undefined ? '' : `function ${routine} on `}server "${name}"`;
  return new SqlError({
    code: error.code,
    message: `${subject}: ${clean(error.message)}`,
    detail: clean(error.detail),
    hint: clean(error.hint),
  });
}

/** Asks in JSON, and has `read` check the answer. */
export async function ask<Answer>(
  server: Endpoint,
  request: Omit<Request, 'accepts'>,
  signal: AbortSignal,
  read: (reply: Record<string, unknown>) => Answer,
): Promise<Answer> {
  const call = new Call(server, signal);
  try {
    const reply = await readJson(await call.send({ ...request, accepts: JSON_MEDIA }));
    if (!isObject(reply)) throw violation('its reply is not a JSON object');
    return read(reply);
  } catch (error) {
    signal.throwIfAborted();
    throw blame(server, error);
  } finally {
    call.close();
  }
}
