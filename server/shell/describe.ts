/** The `\d` family, which reads `pg_catalog`. */
import pg from 'pg';
import { quoteIdentifier, splitIdentifiers } from '../../engine/sql/identifiers.ts';
import type { Shell, Turn } from './shell.ts';
import { formatTable, printable, type TableRow } from './table.ts';

const RELATION_KINDS: Readonly<Record<string, string>> = {
  r: 'table',
  p: 'partitioned table',
  f: 'foreign table',
  v: 'view',
  m: 'materialized view',
  S: 'sequence',
  i: 'index',
};

const KIND = `CASE c.relkind ${Object.entries(RELATION_KINDS)
  .map(([letter, kind]) => `WHEN '${letter}' THEN '${kind}'`)
  .join(' ')} END`;

const RELATIONS = 'pg_catalog.pg_class c JOIN pg_catalog.pg_namespace n ON n.oid = c.relnamespace';
const NOT_SYSTEM = "n.nspname NOT IN ('pg_catalog', 'information_schema', 'pg_toast')";

function like(column: string, name = '*'): string {
  const pattern = name
    .replace(/[\\%_]/g, '\\$&')
    .replaceAll('*', '%')
    .replaceAll('?', '_');
  return `${column} LIKE ${pg.escapeLiteral(pattern)}`;
}

function named(column: string, pattern: string): string {
  const [name, extra] = splitIdentifiers(pattern, '.');
  if (extra !== undefined) throw new Error(`too many names in the pattern ${pattern}`);
  return like(column, name);
}

/** With no schema, a pattern matches what the search path reaches. With nothing, the users' own. */
function inSchema(column: string, isVisible: string, pattern: string): string {
  const [name, schema, extra] = splitIdentifiers(pattern, '.').toReversed();
  if (extra !== undefined) throw new Error(`too many names in the pattern ${pattern}`);
  if (name === undefined) return `${NOT_SYSTEM} AND ${isVisible}`;
  return `${like(column, name)} AND ${schema === undefined ? isVisible : like('n.nspname', schema)}`;
}

/** As in a query, a foreign table's name is found in any letter case. */
function relationsMatching(pattern: string): string {
  const by = (column: string) => inSchema(column, 'pg_catalog.pg_table_is_visible(c.oid)', pattern);
  return `(${by('c.relname')} OR c.relkind = 'f' AND ${by('lower(c.relname)')})`;
}

/** A `text[]` of options, as they would be written. */
function optionsIn(column: string): string {
  return `(SELECT string_agg(quote_ident(option_name) || ' ' || quote_literal(option_value), ', ')
    FROM pg_catalog.pg_options_to_table(${column}))`;
}

const FOREIGN_TABLES = `pg_catalog.pg_foreign_table f
  JOIN pg_catalog.pg_foreign_server s ON s.oid = f.ftserver`;

function relations(of: string, kinds: string, extra = '', join = '') {
  const sql = (pattern: string) => `
    SELECT n.nspname AS "Schema", c.relname AS "Name", ${KIND} AS "Type",
      pg_catalog.pg_get_userbyid(c.relowner) AS "Owner" ${extra}
    FROM ${RELATIONS} ${join}
    WHERE c.relkind IN (${[...kinds].map((kind) => `'${kind}'`).join(', ')})
      AND ${relationsMatching(pattern)}
    ORDER BY 1, 2`;
  return { of, sql };
}

export const ALL_RELATIONS = relations('relations', 'rpfvmS');

export const LISTINGS: Readonly<Record<string, { of: string; sql: (pattern: string) => string }>> =
  {
    dt: relations(
      'tables',
      'rpf',
      ', a.amname AS "Using"',
      'LEFT JOIN pg_catalog.pg_am a ON a.oid = c.relam',
    ),
    dv: relations('views', 'v'),
    dm: relations('materialized views', 'm'),
    ds: relations('sequences', 'S'),
    di: relations(
      'indexes',
      'i',
      ', t.relname AS "Table"',
      `JOIN pg_catalog.pg_index i ON i.indexrelid = c.oid
     JOIN pg_catalog.pg_class t ON t.oid = i.indrelid`,
    ),
    dn: {
      of: 'schemas',
      sql: (pattern) => `
      SELECT n.nspname AS "Name", pg_catalog.pg_get_userbyid(n.nspowner) AS "Owner"
      FROM pg_catalog.pg_namespace n
      WHERE ${pattern ? named('n.nspname', pattern) : `${NOT_SYSTEM} AND NOT ${like('n.nspname', 'pg_*')}`}
      ORDER BY 1`,
    },
    df: {
      of: 'functions; built-in ones need a pattern',
      sql: (pattern) => `
      SELECT n.nspname AS "Schema", p.proname AS "Name",
        pg_catalog.pg_get_function_result(p.oid) AS "Result data type",
        pg_catalog.pg_get_function_arguments(p.oid) AS "Argument data types"
      FROM pg_catalog.pg_proc p JOIN pg_catalog.pg_namespace n ON n.oid = p.pronamespace
      WHERE ${inSchema('p.proname', 'pg_catalog.pg_function_is_visible(p.oid)', pattern)}
      ORDER BY 1, 2, 4`,
    },
    des: {
      of: 'foreign servers',
      sql: (pattern) => `
      SELECT s.srvname AS "Name", pg_catalog.pg_get_userbyid(s.srvowner) AS "Owner",
        w.fdwname AS "Foreign-data wrapper", ${optionsIn('s.srvoptions')} AS "Options"
      FROM pg_catalog.pg_foreign_server s
      JOIN pg_catalog.pg_foreign_data_wrapper w ON w.oid = s.srvfdw
      WHERE ${named('s.srvname', pattern)}
      ORDER BY 1`,
    },
    det: relations(
      'foreign tables',
      'f',
      ', s.srvname AS "Server"',
      `JOIN (${FOREIGN_TABLES}) ON f.ftrelid = c.oid`,
    ),
    du: {
      of: 'roles',
      sql: (pattern) => `
      SELECT r.rolname AS "Role name", r.rolsuper AS "Superuser", r.rolcanlogin AS "Login",
        (SELECT string_agg(g.rolname, ', ' ORDER BY g.rolname)
         FROM pg_catalog.pg_auth_members m JOIN pg_catalog.pg_roles g ON g.oid = m.roleid
         WHERE m.member = r.oid) AS "Member of"
      FROM pg_catalog.pg_roles r
      WHERE ${pattern ? named('r.rolname', pattern) : `NOT ${like('r.rolname', 'pg_*')}`}
      ORDER BY 1`,
    },
  };

const COLUMN_HEADINGS = ['Column', 'Type', 'Nullable', 'Default'];

function columnsOf(oid: number): string {
  const expression = 'pg_catalog.pg_get_expr(d.adbin, d.adrelid, true)';
  return `
    SELECT a.attname AS "Column", pg_catalog.format_type(a.atttypid, a.atttypmod) AS "Type",
      CASE WHEN a.attnotnull THEN 'not null' END AS "Nullable",
      CASE WHEN a.attidentity = 'a' THEN 'generated always as identity'
           WHEN a.attidentity = 'd' THEN 'generated by default as identity'
           WHEN a.attgenerated = 's' THEN 'generated always as (' || ${expression} || ') stored'
           ELSE ${expression} END AS "Default"
    FROM pg_catalog.pg_attribute a
    LEFT JOIN pg_catalog.pg_attrdef d ON d.adrelid = a.attrelid AND d.adnum = a.attnum
    WHERE a.attrelid = ${oid} AND a.attnum > 0 AND NOT a.attisdropped
    ORDER BY a.attnum`;
}

/** What is said under the columns: each heading, and the query that gives its lines. */
function footersOf(oid: number, kind: string): [heading: string, sql: string][] {
  if (kind.endsWith('view'))
    return [['Definition', `SELECT pg_catalog.pg_get_viewdef(${oid}::oid, true)`]];
  if (kind === 'foreign table') {
    const server = `s.srvname || coalesce(' (' || ${optionsIn('f.ftoptions')} || ')', '')`;
    return [['Server', `SELECT ${server} FROM ${FOREIGN_TABLES} WHERE f.ftrelid = ${oid}`]];
  }
  if (!kind.endsWith('table')) return [];
  const constraints = (condition: string, prefix = "''") => `
    SELECT ${prefix} || '"' || k.conname || '" ' || pg_catalog.pg_get_constraintdef(k.oid, true)
    FROM pg_catalog.pg_constraint k JOIN pg_catalog.pg_class t ON t.oid = k.conrelid
    WHERE ${condition} ORDER BY 1`;
  const indexes = `
    SELECT '"' || c.relname || '" ' ||
      CASE WHEN i.indisprimary THEN 'PRIMARY KEY, ' WHEN i.indisunique THEN 'UNIQUE, ' ELSE '' END ||
      regexp_replace(pg_catalog.pg_get_indexdef(i.indexrelid), '^.*? USING ', '')
    FROM pg_catalog.pg_index i JOIN pg_catalog.pg_class c ON c.oid = i.indexrelid
    WHERE i.indrelid = ${oid} ORDER BY i.indisprimary DESC, c.relname`;
  return [
    ['Indexes', indexes],
    ['Check constraints', constraints(`k.conrelid = ${oid} AND k.contype = 'c'`)],
    ['Foreign-key constraints', constraints(`k.conrelid = ${oid} AND k.contype = 'f'`)],
    [
      'Referenced by',
      constraints(`k.confrelid = ${oid}`, `'TABLE "' || t.relname || '" CONSTRAINT '`),
    ],
  ];
}

async function describeRelation(relation: TableRow, read: (sql: string) => Promise<TableRow[]>) {
  const [schema, name, oid] = relation;
  const kind = relation[3] ?? 'relation';
  const headings = COLUMN_HEADINGS.map((name) => ({ name, align: 'left' as const }));
  const lines = [
    `${kind.charAt(0).toUpperCase()}${kind.slice(1)} "${schema}.${name}"`,
    formatTable(headings, await read(columnsOf(Number(oid)))),
  ];
  for (const [heading, sql] of footersOf(Number(oid), kind)) {
    const rows = await read(sql);
    if (rows.length === 0) continue;
    lines.push(`${heading}:`, ...rows.map(([text]) => (text ?? '').replace(/^/gm, '    ')));
  }
  return `${printable(lines.join('\n'))}\n\n`;
}

/** No system table lists a server's tables, so this asks for none of the table's rows. */
async function describeServerTable(shell: Shell, name: readonly string[], turn: Turn) {
  let rows: string[] = [];
  const toRow = ({ name, dataTypeID: type, dataTypeModifier: modifier }: pg.FieldDef, at: number) =>
    `(${at}, ${pg.escapeLiteral(name)}, pg_catalog.format_type(${type}, ${modifier}))`;
  await shell.connection.run(
    `SELECT * FROM ${name.map(quoteIdentifier).join('.')} LIMIT 0`,
    { begin: (fields) => (rows = fields.map(toRow)), row() {}, complete() {} },
    turn.signal,
  );
  if (rows.length === 0) return shell.remark('The table has no columns.');
  const columns = `(VALUES ${rows.join(', ')}) c (place, "Column", "Type")`;
  await shell.runOwnSql(`SELECT "Column", "Type" FROM ${columns} ORDER BY place`, turn);
}

/** As CSV or JSON, a description is its columns alone. */
export async function describeRelations(shell: Shell, pattern: string, turn: Turn): Promise<void> {
  const parts = splitIdentifiers(pattern, '.');
  if (parts.length === 3) return describeServerTable(shell, parts, turn);
  const read = (sql: string) => shell.connection.rows(sql, turn.signal);
  const found = await read(`
    SELECT n.nspname, c.relname, c.oid, ${KIND} FROM ${RELATIONS}
    WHERE ${relationsMatching(pattern)} ORDER BY 1, 2`);
  if (found.length === 0) throw new Error(`there is no relation named ${pattern}`);
  let text = '';
  for (const relation of found) {
    if (shell.isForReading) text += await describeRelation(relation, read);
    else await shell.runOwnSql(columnsOf(Number(relation[2])), turn);
  }
  await shell.show(text);
}
