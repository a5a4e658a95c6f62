/** A SQLite file as a source: its catalog, its scans and its inserts. */
import { sqlError } from '../../catalog/errors.ts';
import { quoteName } from '../../engine/sql/print/kernel-values.ts';
import type { RemoteName } from '../../engine/wrapper.ts';
import { confine } from '../files/confinement.ts';
import { GUESSED_ROWS, stampOf } from '../foreign/descriptions.ts';
import { evenRanges } from '../foreign/key-ranges.ts';
import { limitsOf, requiredOption } from '../foreign/limits.ts';
import type { RemoteColumn } from '../foreign/remote.ts';
import type { Description, Insertion, InsertTarget, Source } from '../foreign/source.ts';
import { SqliteConnection } from './connection.ts';
import { pushdown } from './pushdown.ts';
import { bindingOf, linesQuery, SPELLINGS, spellerOf, typeOf } from './types.ts';

const SCHEMA = 'main';

/** Rows are counted up to here. Beyond, they are judged by their rowids and the file's size. */
const MAX_COUNTED_ROWS = 100_000;
const LEAST_ROW_BYTES = 16;

/** A wait for a lock ends before the server's `read_timeout`, so that the error can say why. */
const LOCK_SHARE_OF_TIMEOUT = 0.5;

const READABLE =
  "sqlite_schema WHERE type IN ('table', 'view') AND name NOT LIKE 'sqlite\\_%' ESCAPE '\\'";

/** The schema's version changes with any definition, and with a `VACUUM`, which may renumber rows. */
async function stampIn(connection: SqliteConnection, file: string, { schema, name }: RemoteName) {
  const [found] = await connection.select(
    `SELECT hex(sql), (SELECT CAST(schema_version AS TEXT) FROM pragma_schema_version)
    FROM ${READABLE} AND name = ?`,
    name,
  );
  return schema === SCHEMA && found ? stampOf([file, found]) : undefined;
}

async function extentOf(connection: SqliteConnection, name: string, key: string) {
  const of = (end: string) => `(SELECT coalesce(${end}(${key}), 0) FROM ${quoteName(name)})`;
  const [extent] = await connection.select(`SELECT ${of('min')}, ${of('max')}`);
  return extent as readonly [bigint, bigint];
}

async function estimateRows(connection: SqliteConnection, name: string, key?: string) {
  const [[counted, bytes] = []] = await connection.select(
    `SELECT (SELECT count(*) FROM (SELECT 1 FROM ${quoteName(name)} LIMIT ${MAX_COUNTED_ROWS})),
      page_count * page_size FROM pragma_page_count, pragma_page_size`,
  );
  if (Number(counted) < MAX_COUNTED_ROWS) return Number(counted);
  const [low, high] = key ? await extentOf(connection, name, key) : [0, Infinity];
  return Math.min(Number(high) - Number(low) + 1, Math.ceil(Number(bytes) / LEAST_ROW_BYTES));
}

async function describe(
  connection: SqliteConnection,
  file: string,
  wanted: RemoteName,
): Promise<Description | undefined> {
  const stamp = await stampIn(connection, file, wanted);
  if (stamp === undefined) return undefined;
  const { name } = wanted;
  const [[kind, lacksRowid, version, encoding] = []] = await connection.select(
    'SELECT type, wr, sqlite_version(), encoding FROM pragma_table_list(?), pragma_encoding',
    name,
  );
  const found = await connection.select(
    'SELECT name, lower(type), "notnull", pk FROM pragma_table_xinfo(?) WHERE hidden <> 1',
    name,
  );
  const indexes = await connection.select(
    `SELECT c.name, i."unique" AND (SELECT count(*) FROM pragma_index_info(i.name)) = 1, origin, upper(coll)
    FROM pragma_index_list(?) i, pragma_index_xinfo(i.name) c WHERE seqno = 0 AND NOT partial`,
    name,
  );
  const isStored = kind === 'table' || kind === 'shadow';
  // A view calls a column `blob` where it merely has no type.
  const origins =
    kind === 'view' &&
    (await connection.call('origins', { sql: `SELECT * FROM ${quoteName(name)}` }));
  const taken = found.map(([column]) => String(column).toLowerCase());
  const hasRowid = isStored && !lacksRowid;
  const cutBy = ['rowid', '_rowid_', 'oid'].find((each) => hasRowid && !taken.includes(each));
  const rows = isStored ? await estimateRows(connection, name, cutBy) : GUESSED_ROWS;
  const columns = found.map(([column, listed, isRequired, placeInKey], place): RemoteColumn => {
    const declared = String(
      origins && listed === 'blob' ? (origins[place] ?? '') : listed,
    ).toLowerCase();
    // A primary key with no index of its own is the rowid.
    const isRowid = hasRowid && placeInKey === 1n && indexes.every((index) => index[2] !== 'pk');
    const own = indexes.filter(([first]) => first === column);
    return {
      name: String(column),
      declared,
      type: typeOf(declared),
      mayBeNull: !(isStored && (isRequired || isRowid)),
      collation: own[0] && String(own[0][3]),
      isIndexed: isRowid || own.length > 0,
      distinct: isRowid || own.some(([, isUnique]) => isUnique) ? rows : undefined,
    };
  });
  const table = { ...wanted, columns, rows, stamp, cutBy };
  return { table, version: String(version), encoding: String(encoding) };
}

function insertion({ table, columns }: InsertTarget): Insertion<SqliteConnection> {
  const names = columns.map(({ name }) => quoteName(name)).join(', ');
  const values = names ? `(${names}) VALUES (${columns.map(() => '?').join()})` : 'DEFAULT VALUES';
  const sql = `INSERT INTO ${quoteName(table.name)} ${values}`;
  const bindings = columns.map(({ type }) => bindingOf(type));
  const spellers = columns.map(spellerOf);
  return {
    line: (row) =>
      JSON.stringify(row.map((value, place) => (value === null ? null : spellers[place]?.(value)))),
    async send(connection, blocks) {
      await connection.begin(true);
      let rows = 0;
      for await (const block of blocks)
        rows += await connection.call('insert', { sql, bindings, lines: block.toString() });
      return rows;
    },
    commit: (connection) => connection.call('commit', null),
  };
}

/** For a database whose text is UTF-16. */
function toUtf8(bytes: Uint8Array, encoding: string): Buffer {
  try {
    return Buffer.from(new TextDecoder(encoding, { fatal: true, ignoreBOM: true }).decode(bytes));
  } catch {
    throw sqlError('invalidEncoding', `it has text that is not valid ${encoding}`);
  }
}

export const sqlite: Source<SqliteConnection> = {
  name: 'sqlite',
  pushdown,
  optionNames: ['path'],
  leastConnections: 1,
  checkOptions: (options, bounds) => confine(bounds, requiredOption(options, 'path')),
  shownOptions: (options) => options,
  defaultSchema: () => 'main',
  async connect(options, bounds, signal) {
    const waitMs = limitsOf(options).readMs * LOCK_SHARE_OF_TIMEOUT;
    const connection = new SqliteConnection(requiredOption(options, 'path'), bounds, waitMs);
    signal.addEventListener('abort', () => void connection.close(), { once: true });
    await connection.call('greet', null);
    return connection;
  },
  schemas: async () => [SCHEMA],
  async tables(connection) {
    const rows = await connection.reading(() => connection.select(`SELECT name FROM ${READABLE}`));
    return rows.map(([name]) => String(name));
  },
  stamp: (connection, name) => connection.reading((file) => stampIn(connection, file, name)),
  describe: (connection, name) => connection.reading((file) => describe(connection, file, name)),
  async cut(connection, { name, cutBy }, parts) {
    if (cutBy === undefined) return [];
    const extent = await connection.reading(() => extentOf(connection, name, cutBy));
    return evenRanges(cutBy, extent, parts);
  },
  spellings: SPELLINGS,
  fetch: (connection, { sql, outputs }, write) =>
    connection.reading(async () => {
      const encoding = String((await connection.select('PRAGMA encoding'))[0]?.[0]);
      let count = 0;
      for (let start: string | undefined = linesQuery(sql, outputs); ; start = undefined) {
        const { bytes, rows, isLast } = await connection.call('lines', { sql: start });
        write(encoding === 'UTF-8' ? Buffer.from(bytes) : toUtf8(bytes, encoding));
        count += rows;
        if (isLast) return count;
      }
    }),
  insertion,
};
