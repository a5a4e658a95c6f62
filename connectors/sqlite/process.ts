/**
 * A process that holds one SQLite connection. The library's calls block and cannot be interrupted,
 * and it aborts on some malformed files. Here that holds up nothing, and a signal cancels it.
 */
import { statSync } from 'node:fs';
import { pathToFileURL } from 'node:url';
import Database from 'libsql';
import type { Binding, Call, Calls, Reply, Row } from './protocol.ts';

const BLOCK_CHARACTERS = 2 ** 19;

/** The library has functions that reach other files, and a schema could have them called. */
const FORBIDDEN = [
  'readfile',
  'writefile',
  'fsdir',
  'load_extension',
  'sha3_query',
  'fts3_tokenizer',
];

const INT8_LIMIT = 2n ** 63n;

let open: { database: Database.Database; version: string } | undefined;
let cursor: Iterator<unknown> | undefined;

function failure(code: string, message: string): Error {
  return Object.assign(new Error(message), { code });
}

function database(): Database.Database {
  if (!open) throw new Error('no database is open');
  return open.database;
}

function select(sql: string, parameters: readonly string[] = []): Row[] {
  return database().prepare(sql).raw().all(parameters) as Row[];
}

function refuseFileAccess(): void {
  const mentions = FORBIDDEN.map((name) => `instr(lower(sql), '${name}')`).join(' OR ');
  const word = new RegExp(`\\b(${FORBIDDEN.join('|')})\\b`, 'i');
  for (const [name, sql] of select(`SELECT name, sql FROM sqlite_schema WHERE ${mentions}`)) {
    const found = word.exec(String(sql))?.[0];
    if (found)
      throw failure('SQLITE_AUTH', `"${name}" names ${found}, which could reach other files`);
  }
}

function bound(text: string | null, binding?: Binding): unknown {
  if (text === null || binding === 'text') return text;
  if (binding === 'blob') return Buffer.from(text, 'hex');
  const whole = binding === 'number' && /^-?\d+$/.test(text) ? BigInt(text) : INT8_LIMIT;
  return whole >= -INT8_LIMIT && whole < INT8_LIMIT ? whole : Number(text);
}

const calls: Calls = {
  greet: () => null,
  /** A file that has been copied over, or renamed over, is opened anew. */
  begin({ path, isWriting, waitMs }) {
    const file = statSync(path, { bigint: true });
    if (!file.isFile()) throw failure('SQLITE_CANTOPEN', 'its path is not that of a file');
    const version = [path, file.ino, file.size, file.ctimeNs, isWriting].join();
    if (open?.version !== version) {
      open?.database.close();
      open = cursor = undefined;
      // The file stays open until its statements have been collected.
      globalThis.gc?.();
      const uri = `${pathToFileURL(path).href}?mode=${isWriting ? 'rw' : 'ro'}`;
      open = { database: new Database(uri).defaultSafeIntegers(true), version };
      open.database.exec(
        `PRAGMA busy_timeout = ${Math.ceil(waitMs)}; PRAGMA trusted_schema = OFF;
        PRAGMA temp_store = FILE; PRAGMA foreign_keys = ON`,
      );
    }
    database().exec(isWriting ? 'BEGIN IMMEDIATE' : 'BEGIN');
    refuseFileAccess();
    return `${path} ${file.ino}`;
  },
  commit() {
    database().exec('COMMIT');
    return null;
  },
  select: ({ sql, parameters }) => select(sql, parameters),
  origins: ({ sql }) =>
    database()
      .prepare(sql)
      .columns()
      .map(({ type }) => type),
  lines({ sql }) {
    if (sql !== undefined) cursor = database().prepare(sql).raw().iterate();
    let [hex, rows, isLast] = ['', 0, false];
    while (hex.length < BLOCK_CHARACTERS && !isLast) {
      const row = cursor?.next().value as [string] | undefined;
      isLast = !row;
      if (row) [hex, rows] = [hex + row[0], rows + 1];
    }
    return { bytes: Buffer.from(hex, 'hex'), rows, isLast };
  },
  insert({ sql, bindings, lines }) {
    const statement = database().prepare(sql);
    let rows = 0;
    for (const line of lines.trimEnd().split('\n')) {
      const values = JSON.parse(line) as (string | null)[];
      rows += statement.run(values.map((text, place) => bound(text, bindings[place]))).changes;
    }
    return rows;
  },
};

process.on('message', ({ name, request }: Call) => {
  let reply: Reply;
  try {
    reply = { result: calls[name](request as never) };
  } catch (error) {
    const { code = '', message } = error as NodeJS.ErrnoException;
    reply = { code, message };
  }
  process.send?.(reply, undefined, undefined, () => {});
});

process.on('disconnect', () => {
  if (open?.database.inTransaction) open.database.exec('ROLLBACK');
});
