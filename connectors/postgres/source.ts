/** PostgreSQL as a source. Rows travel by `COPY`, in both directions. */
import { textFormatter } from '../../catalog/values/format.ts';
import { quoteName } from '../../engine/sql/print/kernel-values.ts';
import { ADDRESS_OPTIONS, addressOf, type Scheme, withoutPassword } from '../foreign/address.ts';
import { UTC, valuesList } from '../foreign/insert.ts';
import { MAX_HOLDERS } from '../foreign/snapshots.ts';
import type { Insertion, InsertTarget, Source } from '../foreign/source.ts';
import { cut, describe, qualified, schemas, stamp, tables } from './catalog.ts';
import { PostgresConnection, quoteText } from './connection.ts';
import { pushdown } from './pushdown.ts';
import { transport } from './types.ts';

const SCHEME: Scheme = { names: ['postgres', 'postgresql'], port: 5432 };

/** Made for each transaction, since behind a pooler the next may have another session. */
function locally(...settings: string[]): string {
  return settings.map((setting) => `SET LOCAL ${setting}`).join('; ');
}

const SPELLING = [
  "TimeZone = 'UTC'",
  "DateStyle = 'ISO, YMD'",
  'standard_conforming_strings = on',
  'array_nulls = on',
];

const READING = locally(
  ...SPELLING,
  'search_path = pg_catalog, pg_temp',
  'IntervalStyle = iso_8601',
  'extra_float_digits = 3',
  'bytea_output = hex',
  'transform_null_equals = off',
);

/** The search path stays as it is, for the sake of the table's triggers. */
const WRITING = locally(...SPELLING, 'IntervalStyle = postgres');

const COPY_ESCAPES: Readonly<Record<string, string>> = { '\n': 'n', '\r': 'r', '\t': 't' };

function copyField(text: string): string {
  return text.replace(/[\\\n\r\t]/g, (character) => `\\${COPY_ESCAPES[character] ?? character}`);
}

function insertion({ table, columns }: InsertTarget): Insertion<PostgresConnection> {
  const names = columns.map(({ name }) => quoteName(name)).join(', ');
  const target = `${qualified(table)}${names && ` (${names})`}`;
  const formats = columns.map(({ type }) => textFormatter(type, UTC));
  const isCopy = table.takesCopy && columns.length > 0;
  const [absent, protect] = isCopy ? ['\\N', copyField] : ['NULL', quoteText];
  return {
    line(row) {
      const fields = formats.map((format, place) => {
        const value = row[place] ?? null;
        return value === null ? absent : protect(format(value));
      });
      return isCopy ? fields.join('\t') : `(${fields.join(',') || 'DEFAULT'})`;
    },
    async send(connection, blocks) {
      await connection.run(`BEGIN; ${WRITING}`);
      if (isCopy) return connection.copyIn(`COPY ${target} FROM STDIN`, blocks);
      let rows = 0;
      for await (const block of blocks) {
        const result = await connection.run(`INSERT INTO ${target} VALUES ${valuesList(block)}`);
        rows += result.rowCount ?? 0;
      }
      return rows;
    },
    commit: (connection) => connection.run('COMMIT'),
  };
}

export const postgres: Source<PostgresConnection> = {
  name: 'postgres',
  pushdown,
  optionNames: ADDRESS_OPTIONS,
  leastConnections: MAX_HOLDERS + 1,
  checkOptions: (options, bounds) => addressOf(options, SCHEME, bounds),
  shownOptions: withoutPassword,
  connect: async (options, bounds, signal) =>
    PostgresConnection.open(await addressOf(options, SCHEME, bounds), signal),
  schemas,
  tables,
  stamp,
  describe,
  cut,
  snapshots: {
    /** At this level of isolation, each export is of a new snapshot. */
    async export(connection, isFirst) {
      const begin = `BEGIN ISOLATION LEVEL READ COMMITTED READ ONLY;
        ${locally('idle_in_transaction_session_timeout = 0')};`;
      const sql = `${isFirst ? begin : ''} SELECT pg_catalog.pg_export_snapshot() AS name`;
      return String((await connection.run(sql)).rows[0]?.name);
    },
    end: (connection) => connection.run('COMMIT'),
  },
  transport,
  async fetch(connection, { sql, outputs, snapshot = '' }, write) {
    // Such a database's bytes may be anything. Unconverted, they fail here, with a column's name.
    const encoding = connection.encoding === 'SQL_ASCII' ? 'SQL_ASCII' : 'UTF8';
    await connection.run(
      `BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY; SET TRANSACTION SNAPSHOT ${quoteText(snapshot)};
      ${READING}; ${locally(`client_encoding = ${encoding}`)}`,
    );
    const padded = outputs.length < 2 ? `SELECT *, '' FROM (${sql}) AS narrow` : sql;
    const rows = await connection.copyOut(`COPY (${padded}) TO STDOUT`, write);
    await connection.run('COMMIT');
    return rows;
  },
  insertion,
};
