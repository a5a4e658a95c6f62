/** MySQL and MariaDB as sources: their catalog, their scans and their inserts. */
import { sqlError } from '../../catalog/errors.ts';
import { TEXT } from '../../catalog/types.ts';
import type { RemoteName } from '../../engine/wrapper.ts';
import { ADDRESS_OPTIONS, addressOf, type Scheme, withoutPassword } from '../foreign/address.ts';
import { GUESSED_ROWS, stampOf } from '../foreign/descriptions.ts';
import { valuesList } from '../foreign/insert.ts';
import { evenRanges } from '../foreign/key-ranges.ts';
import type { RemoteColumn } from '../foreign/remote.ts';
import type { Description, Insertion, InsertTarget, Source } from '../foreign/source.ts';
import { MysqlConnection, quoteName, quoteText, type Row } from './connection.ts';
import { LineWriter } from './lines.ts';
import { pushdown } from './pushdown.ts';
import { literalOf, transport, typeOf } from './types.ts';

const SCHEME: Scheme = { names: ['mysql', 'mariadb'], port: 3306 };

function qualified({ schema, name }: RemoteName): string {
  return `${quoteName(schema)}.${quoteName(name)}`;
}

function isNamed({ schema, name }: RemoteName): string {
  return `table_schema = ${quoteText(schema)} AND table_name = ${quoteText(name)}`;
}

/** The catalog may match names in any letter case, so what it finds is compared again. */
async function about(
  connection: MysqlConnection,
  view: string,
  { schema, name }: RemoteName,
  fields: string,
  rest = '',
): Promise<Row[]> {
  // No name there has a character beyond 16 bits, and comparing one is an error.
  if (/[\u{10000}-\u{10ffff}]/u.test(schema + name)) return [];
  const rows = await connection.select(
    `SELECT table_schema, table_name, ${fields} FROM information_schema.${view}
    WHERE ${isNamed({ schema, name })} ${rest}`,
  );
  return rows.filter((row) => row[0] === schema && row[1] === name).map((row) => row.slice(2));
}

/** With each comes the time when the table was made, which tells it from one swapped into its place. */
function columnRows(connection: MysqlConnection, name: RemoteName): Promise<Row[]> {
  const fields = `column_name, column_type, is_nullable, collation_name, column_key,
    (SELECT create_time FROM information_schema.tables WHERE ${isNamed(name)} AND engine = 'InnoDB' LIMIT 1)`;
  return about(connection, 'columns', name, fields, 'ORDER BY ordinal_position');
}

async function describe(
  connection: MysqlConnection,
  name: RemoteName,
): Promise<Description | undefined> {
  const found = await columnRows(connection, name);
  if (found.length === 0) return undefined;
  const [[kind, count] = []] = await about(connection, 'tables', name, 'table_type, table_rows');
  const indexes = await about(
    connection,
    'statistics',
    name,
    'column_name, cardinality, index_name',
    "AND seq_in_index = 1 AND index_type = 'BTREE'",
  );
  const columns = found.map(([name, spelled, nullable, collation]): RemoteColumn => {
    const declared = String(spelled).toLowerCase();
    const type = typeOf(declared);
    const index = indexes.find(([first]) => first === name);
    return {
      name: String(name),
      declared,
      type: type ?? TEXT,
      unsupported: type ? undefined : `its type ${declared} is not supported`,
      mayBeNull: nullable !== 'NO' || kind === 'VIEW' || /^date|^timestamp/.test(declared),
      collation: collation ?? undefined,
      isIndexed: index !== undefined,
      distinct: Number(index?.[1]) || undefined,
    };
  });
  const key = indexes.find(([, , index]) => index === 'PRIMARY')?.[0];
  const cutBy = columns.find(
    ({ name, declared }) => name === key && /^(tiny|small|medium|big)?int\b/.test(declared),
  );
  const rows = Number(count ?? GUESSED_ROWS);
  const table = { ...name, columns, rows, stamp: stampOf(found), cutBy: cutBy?.name };
  return { table, version: connection.version };
}

function insertion({ table, columns }: InsertTarget): Insertion<MysqlConnection> {
  const target = `${qualified(table)} (${columns.map(({ name }) => quoteName(name)).join(', ')})`;
  const literals = columns.map(literalOf);
  return {
    line(row) {
      const values = literals.map((literal, place) => {
        const value = row[place] ?? null;
        return value === null ? 'NULL' : literal(value);
      });
      return `(${values.join(',')})`;
    },
    async send(connection, blocks) {
      await connection.run('START TRANSACTION READ WRITE');
      const canUndo =
        "engine IN (SELECT engine FROM information_schema.engines WHERE transactions = 'YES')";
      const [found] = await about(connection, 'tables', table, canUndo);
      if (found && found[0] !== '1') {
        throw sqlError('featureNotSupported', `cannot insert into "${table.name}"`, {
          detail:
            'It is a view, or its engine has no transactions, so a failure could leave some of the rows.',
        });
      }
      let rows = 0;
      for await (const block of blocks)
        rows += await connection.run(`INSERT INTO ${target} VALUES ${valuesList(block)}`);
      return rows;
    },
    commit: (connection) => connection.run('COMMIT'),
  };
}

async function names(connection: MysqlConnection, sql: string): Promise<string[]> {
  return (await connection.select(sql)).map(([name]) => String(name));
}

export const mysql: Source<MysqlConnection> = {
  name: 'mysql',
  pushdown,
  optionNames: ADDRESS_OPTIONS,
  leastConnections: 1,
  checkOptions: (options, bounds) => addressOf(options, SCHEME, bounds),
  shownOptions: withoutPassword,
  defaultSchema: ({ url = '' }) => decodeURIComponent(new URL(url).pathname.slice(1)) || undefined,
  connect: async (options, bounds, signal) =>
    MysqlConnection.open(await addressOf(options, SCHEME, bounds), signal),
  schemas: (connection) => names(connection, 'SHOW DATABASES'),
  tables: (connection, schema) => names(connection, `SHOW TABLES FROM ${quoteName(schema)}`),
  async stamp(connection, name) {
    const found = await columnRows(connection, name);
    return found.length > 0 ? stampOf(found) : undefined;
  },
  describe,
  async cut(connection, table, parts) {
    if (table.cutBy === undefined) return [];
    const key = quoteName(table.cutBy);
    await connection.run('START TRANSACTION READ ONLY');
    const [[low, high] = []] = await connection.select(
      `SELECT min(${key}), max(${key}) FROM ${qualified(table)}`,
    );
    await connection.run('COMMIT');
    return low && high ? evenRanges(key, [BigInt(low), BigInt(high)], parts) : [];
  },
  transport,
  async fetch(connection, { sql, outputs }, write) {
    await connection.run('START TRANSACTION READ ONLY');
    const lines = new LineWriter(outputs, write);
    const rows = await connection.stream(sql, (packet) => lines.add(packet));
    lines.flush();
    await connection.run('COMMIT');
    return rows;
  },
  insertion,
};
