/** A bare client of PostgreSQL's protocol, which sends any bytes and shows each answer as a line. */
import { once } from 'node:events';
import { connect } from 'node:net';

export const int16 = (value) => Buffer.from([value >> 8, value]);
export const int32 = (value) => Buffer.concat([int16(value >> 16), int16(value)]);
const string = (text) => Buffer.from(`${text}\0`);
const list = (items, encode) => Buffer.concat([int16(items.length), ...items.map(encode)]);
const sized = (value) =>
  value === null ? int32(-1) : Buffer.concat([int32(Buffer.byteLength(value)), Buffer.from(value)]);

/** With no type, the packet that opens a connection. */
export function message(type, ...parts) {
  const body = Buffer.concat(parts);
  return Buffer.concat([Buffer.from(type), int32(body.length + 4), body]);
}

export const startup = (parameters, version = 3 << 16) =>
  message('', int32(version), ...Object.entries(parameters).flat().map(string), string(''));
export const query = (sql) => message('Q', string(sql));
export const parse = (sql, { name = '', types = [] } = {}) =>
  message('P', string(name), string(sql), list(types, int32));
export const bind = ({ portal = '', name = '', values = [], formats = [], results = [] } = {}) =>
  message(
    'B',
    string(portal),
    string(name),
    list(formats, int16),
    list(values, sized),
    list(results, int16),
  );
export const describe = (kind, name = '') => message('D', string(kind + name));
export const close = (kind, name = '') => message('C', string(kind + name));
export const execute = (limit = 0, portal = '') => message('E', string(portal), int32(limit));
export const copyData = (text) => message('d', Buffer.from(text));
export const copyFail = (reason) => message('f', string(reason));
export const [COPY_DONE, FLUSH, SYNC] = ['c', 'H', 'S'].map((type) => message(type));

/** The messages that run one statement in the extended protocol. */
export const run = (sql, values = []) => [parse(sql), bind({ values }), execute()];

function show(type, body) {
  let at = 0;
  const take = (count) => body.subarray(at, (at += count));
  const text = () =>
    take(body.indexOf(0, at) + 1 - at)
      .toString()
      .slice(0, -1);
  const each = (read) => Array.from({ length: take(2).readInt16BE() }, read).join('|');
  const cell = (length) => (length < 0 ? 'NULL' : take(length).toString('latin1'));
  const column = (name, rest) =>
    `${name}:${rest.readInt32BE(6)}:${rest.readInt16BE(10)}:${rest.readInt32BE(12)}:${rest[17]}`;
  if ('EN'.includes(type)) return `${type} ${/\0C(\w+)/.exec(body)[1]}`;
  if (type === 'T') return `T ${each(() => column(text(), take(18)))}`;
  if (type === 'D') return `D ${each(() => cell(take(4).readInt32BE()))}`;
  if (type === 't') return `t ${each(() => take(4).readInt32BE())}`;
  if (type === 'S') return `S ${text()}=${text()}`;
  if (type === 'C') return `C ${text()}`;
  return `${type} ${body.toString('Zd'.includes(type) ? 'utf8' : 'hex')}`.trimEnd();
}

export class RawClient {
  #buffer = Buffer.alloc(0);
  #wake = () => {};
  #isClosed = false;

  constructor(url) {
    const { hostname, port, username, pathname } = new URL(url);
    this.identity = { user: username, database: pathname.slice(1) };
    this.socket = connect({ host: hostname, port: Number(port), noDelay: true });
    this.socket.on('error', () => {});
    this.socket.on('data', (chunk) => {
      this.#buffer = Buffer.concat([this.#buffer, chunk]);
      this.#wake();
    });
    this.socket.on('close', () => {
      this.#isClosed = true;
      this.#wake();
    });
  }

  static async open(url, parameters = {}) {
    const client = new RawClient(url);
    client.greeting = await client.exchange(startup({ ...client.identity, ...parameters }));
    return client;
  }

  send(...messages) {
    this.socket.write(Buffer.concat(messages.flat()));
  }

  /** The answers up to one of these types, or up to `closed`. */
  async readUntil(types = 'Z') {
    const lines = [];
    for (;;) {
      const end = this.#buffer.length < 5 ? Infinity : 1 + this.#buffer.readInt32BE(1);
      if (end > this.#buffer.length) {
        if (this.#isClosed) return [...lines, 'closed'];
        await new Promise((resolve) => (this.#wake = resolve));
        continue;
      }
      const type = this.#buffer.toString('latin1', 0, 1);
      lines.push(show(type, this.#buffer.subarray(5, end)));
      this.#buffer = this.#buffer.subarray(end);
      if (types.includes(type)) return lines;
    }
  }

  /** Sends SQL as a simple query, or messages as they are, and reads until it is our turn. */
  exchange(what) {
    this.send(typeof what === 'string' ? query(what) : what);
    return this.readUntil('ZG');
  }

  /** Asks, over another connection, for the running statement to be cancelled. */
  async cancel(url, key = this.greeting.find((line) => line.startsWith('K ')).slice(2)) {
    const other = new RawClient(url);
    other.send(message('', int32(80877102), Buffer.from(key, 'hex')));
    await once(other.socket, 'close');
  }
}
