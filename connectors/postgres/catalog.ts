/** What PostgreSQL's catalog says of its tables. */
import { quoteName } from '../../engine/sql/print/kernel-values.ts';
import type { RemoteName } from '../../engine/wrapper.ts';
import { GUESSED_ROWS, stampOf } from '../foreign/descriptions.ts';
import { evenRanges } from '../foreign/key-ranges.ts';
import type { RemoteColumn, RemoteTable } from '../foreign/remote.ts';
import type { Description, Restriction } from '../foreign/source.ts';
import { type PostgresConnection, quoteText, type Row } from './connection.ts';
import { typeOf } from './types.ts';

/** Tables, partitioned tables, views, materialized views and foreign tables. */
const IS_READABLE = "c.relkind IN ('r', 'p', 'v', 'm', 'f')";

/** Before this version, a range of `ctid` reads the whole table. */
const FIRST_WITH_TID_RANGES = 14;

export function qualified({ schema, name }: RemoteName): string {
  return `${quoteName(schema)}.${quoteName(name)}`;
}

async function ask(connection: PostgresConnection, sql: string): Promise<Row[]> {
  const settings = 'SET LOCAL search_path = pg_catalog, pg_temp; SET LOCAL jit = off';
  return (await connection.run(`${settings}; ${sql}`)).rows;
}

function tablesIn(schema: string): string {
  return `pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace
    WHERE ${IS_READABLE} AND n.nspname = ${quoteText(schema)}`;
}

function oidOf({ schema, name }: RemoteName): string {
  return `SELECT c.oid FROM ${tablesIn(schema)} AND c.relname = ${quoteText(name)}`;
}

export async function schemas(connection: PostgresConnection): Promise<string[]> {
  const rows = await ask(connection, 'SELECT nspname FROM pg_namespace');
  return rows.map(({ nspname }) => String(nspname));
}

export async function tables(connection: PostgresConnection, schema: string): Promise<string[]> {
  const rows = await ask(connection, `SELECT relname FROM ${tablesIn(schema)}`);
  return rows.map(({ relname }) => String(relname));
}

/**
 * It covers the files of all that lies beneath the table. To an older snapshot, a table that has
 * been truncated or rewritten looks empty, and one that has been compacted has other `ctid`s.
 */
export async function stamp(connection: PostgresConnection, name: RemoteName) {
  const [row] = await ask(
    connection,
    `SELECT c.oid, c.relfilenode, c.relkind, c.relhassubclass, c.relrowsecurity, c.relhasrules,
      ARRAY(SELECT (attnum, attname, atttypid, atttypmod, attnotnull, attcollation, attidentity)
        FROM pg_attribute WHERE attrelid = c.oid AND attnum > 0 ORDER BY attnum) AS columns
    FROM ${tablesIn(name.schema)} AND c.relname = ${quoteText(name.name)}`,
  );
  if (row?.relkind !== 'v' && row?.relhassubclass !== 't') return row && stampOf(row);
  const beneath = await ask(
    connection,
    `WITH RECURSIVE beneath(id) AS (SELECT ${Number(row.oid)}::oid UNION
      SELECT part FROM beneath, LATERAL (SELECT inhrelid FROM pg_inherits WHERE inhparent = id
        UNION ALL SELECT refobjid FROM pg_rewrite r JOIN pg_depend d ON d.objid = r.oid
        WHERE ev_class = id AND classid = 'pg_rewrite'::regclass AND refclassid = 'pg_class'::regclass
      ) AS parts(part))
    SELECT id, (SELECT relfilenode FROM pg_class WHERE oid = id),
      ARRAY(SELECT xmin FROM pg_rewrite WHERE ev_class = id ORDER BY oid) AS definitions
    FROM beneath ORDER BY id`,
  );
  return stampOf([row, beneath]);
}

/** Each column's type is followed through domains, and through one level of array. */
function columnsQuery(name: RemoteName): string {
  return `WITH RECURSIVE target AS (${oidOf(name)}),
    steps(number, depth, type, modifier, is_array) AS (
      SELECT attnum, 0, atttypid, atttypmod, false FROM pg_attribute
      WHERE attrelid = (TABLE target) AND attnum > 0 AND NOT attisdropped
      UNION ALL SELECT number, depth + 1, CASE typtype WHEN 'd' THEN typbasetype ELSE typelem END,
        CASE typtype WHEN 'd' THEN typtypmod ELSE modifier END, is_array OR typtype <> 'd'
      FROM steps JOIN pg_type t ON t.oid = type
      WHERE typtype = 'd' OR (typinput = 'array_in'::regproc AND NOT is_array))
    SELECT DISTINCT ON (number) attname, modifier, is_array, collname, collisdeterministic,
      CASE WHEN typnamespace = 'pg_catalog'::regnamespace THEN typname END AS builtin,
      format_type(type, modifier) AS declared,
      attnotnull AND (relkind = 'p' OR relkind = 'r' AND NOT relhassubclass) AS is_required,
      relkind IN ('r', 'p') AND NOT (relrowsecurity OR relhasrules) AND attidentity <> 'a' AS takes_copy,
      EXISTS (SELECT FROM pg_index i JOIN pg_class x ON x.oid = indexrelid
        WHERE indrelid = c.oid AND indkey[0] = number AND indisvalid AND indpred IS NULL
          AND x.relam = (SELECT oid FROM pg_am WHERE amname = 'btree')) AS is_indexed,
      (SELECT n_distinct FROM pg_stats s WHERE schemaname = ${quoteText(name.schema)}
        AND tablename = ${quoteText(name.name)} AND s.attname = a.attname
        ORDER BY inherited DESC LIMIT 1) AS n_distinct
    FROM steps JOIN pg_type t ON t.oid = type JOIN pg_class c ON c.oid = (TABLE target)
      JOIN pg_attribute a ON attrelid = c.oid AND attnum = number
      LEFT JOIN pg_collation l ON l.oid = attcollation
    ORDER BY number, depth DESC`;
}

/** The planner's own figure, which follows the table's size even if it was never analyzed. */
async function estimateRows(connection: PostgresConnection, name: RemoteName): Promise<number> {
  const [access] = await ask(
    connection,
    `SELECT has_any_column_privilege(c.oid, 'SELECT') AND has_schema_privilege(n.oid, 'USAGE')
      AND relispopulated AND relkind <> 'f' AS may_read
    FROM ${tablesIn(name.schema)} AND c.relname = ${quoteText(name.name)}`,
  );
  if (access?.may_read !== 't') return GUESSED_ROWS;
  const [top] = await ask(connection, `EXPLAIN SELECT FROM ${qualified(name)}`);
  return Number(/ rows=(\d+) width=\d+\)$/.exec(top?.['QUERY PLAN'] ?? '')?.[1] ?? GUESSED_ROWS);
}

function columnOf(row: Row, rows: number): RemoteColumn {
  const isArray = row.is_array === 't';
  // A negative count is a share of the rows.
  const distinct = Number(row.n_distinct);
  return {
    name: String(row.attname),
    declared: `${row.declared}${isArray ? '[]' : ''}`.toLowerCase(),
    type: typeOf(row.builtin ?? '', Number(row.modifier), isArray),
    mayBeNull: row.is_required !== 't',
    collation: row.collname ?? undefined,
    isNondeterministic: row.collisdeterministic === 'f',
    isIndexed: row.is_indexed === 't',
    distinct: distinct < 0 ? Math.ceil(-distinct * rows) : distinct || undefined,
  };
}

export async function describe(
  connection: PostgresConnection,
  name: RemoteName,
): Promise<Description | undefined> {
  // The stamp comes first, so a change during the rest is noticed when the table is read.
  const taken = await stamp(connection, name);
  if (taken === undefined) return undefined;
  const found = await ask(connection, columnsQuery(name));
  const rows = await estimateRows(connection, name);
  const columns = found.map((row) => columnOf(row, rows));
  const takesCopy = found.every((row) => row.takes_copy === 't');
  const { version, encoding } = connection;
  return { table: { ...name, columns, rows, stamp: taken, takesCopy }, version, encoding };
}

/** By ranges of pages. In a partitioned table, each range applies to every partition. */
export async function cut(
  connection: PostgresConnection,
  table: RemoteTable,
  parts: number,
): Promise<Restriction[]> {
  if (parseInt(connection.version) < FIRST_WITH_TID_RANGES) return [];
  // Measuring a table waits for its lock, which a connection's first statement may not.
  const [found] = await ask(connection, oidOf(table));
  if (!found) return [];
  const oid = `${Number(found.oid)}::oid`;
  const [size] = await ask(
    connection,
    `SELECT max(pg_relation_size(c.oid)) / current_setting('block_size')::int AS pages
    FROM pg_class c LEFT JOIN pg_am m ON m.oid = relam
    WHERE c.oid = ANY (ARRAY(SELECT relid::oid FROM pg_partition_tree(${oid})) || ${oid})
    HAVING has_table_privilege(${oid}, 'SELECT')
      AND bool_and(relkind = 'p' OR coalesce(amname = 'heap', false) AND NOT relhassubclass)`,
  );
  if (!size?.pages) return [];
  return evenRanges('ctid', [0n, BigInt(size.pages) - 1n], parts, (page) => `'(${page},0)'::tid`);
}
