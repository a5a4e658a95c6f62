/** Reads one statement, and spells it for PostgreSQL's grammar. */
import { readArgumentName } from './calls.ts';
import { readCreate } from './definitions.ts';
import { readDefineTable, readExportData } from './files.ts';
import { readTables } from './from.ts';
import { untyped } from './literals.ts';
import { foldName, mark, type Reader } from './reader.ts';
import { readVerbatim } from './verbatim.ts';

/** These hold no expressions, and so mean the same in both dialects. */
const SHARED =
  /^(SET|RESET|SHOW|BEGIN|START|COMMIT|ROLLBACK|SAVEPOINT|RELEASE|DROP|TRUNCATE|GRANT|REVOKE|DISCARD|DEALLOCATE|ANALYZE|COPY)$/;

const KNOWN = /^(ALTER|MERGE|DECLARE|EXECUTE|ASSERT|LOAD|IF|LOOP|WHILE|FOR|RAISE|OPTIMIZE|IMPORT)$/;

function readValue(reader: Reader): string {
  return reader.carry('DEFAULT') || untyped(reader.expression());
}

function readInsert(reader: Reader): string {
  reader.refuse('OR IGNORE', 'OR UPDATE', 'OR REPLACE');
  reader.take('INTO');
  const table = reader.objectName();
  const names =
    reader.sees('(') && !reader.seesSubquery
      ? `(${reader.bracketed(() => mark(reader.peek()) + foldName(reader.name())).join(', ')})`
      : '';
  if (!reader.take('VALUES')) return `INSERT INTO ${table} ${names} ${reader.rows()}`;
  const rows = reader.list(() => `(${reader.bracketed(() => readValue(reader)).join(', ')})`);
  return `INSERT INTO ${table} ${names} VALUES ${rows.join(', ')}`;
}

/** The table that is changed, and the name that it goes by. */
function readTarget(reader: Reader): { sql: string; name: string } {
  const table = reader.objectName();
  const own = reader.peek(-1).value.split('.').at(-1) ?? '';
  const alias = reader.alias();
  const name = (alias ?? own).toLowerCase();
  reader.ranges = { names: [name] };
  return { sql: alias ? `${table} AS ${foldName(alias)}` : table, name };
}

function readWhere(reader: Reader): string {
  if (reader.take('WHERE')) return `WHERE ${reader.expression()}`;
  throw reader.unexpected(reader.peek(), 'GoogleSQL needs a WHERE here. For all rows, WHERE TRUE.');
}

function readUpdate(reader: Reader): string {
  const target = readTarget(reader);
  reader.expect('SET');
  const changes = reader.list(() => {
    const where = mark(reader.peek());
    const path = reader.path();
    if (path.length > 1 && path[0]?.toLowerCase() === target.name) path.shift();
    reader.expect('=');
    return `${where}${path.map(foldName).join('.')} = ${readValue(reader)}`;
  });
  const from = reader.take('FROM') ? `FROM ${readTables(reader)}` : '';
  return `UPDATE ${target.sql} SET ${changes.join(', ')} ${from} ${readWhere(reader)}`;
}

function readCommand(reader: Reader): string {
  const start = reader.peek();
  if (/^(SELECT|WITH|\()$/.test(start.key)) return reader.rows();
  if (reader.take('INSERT')) return readInsert(reader);
  if (reader.take('UPDATE')) return readUpdate(reader);
  if (reader.take('DELETE')) {
    reader.take('FROM');
    return `DELETE FROM ${readTarget(reader).sql} ${readWhere(reader)}`;
  }
  if (reader.take('CREATE')) return readCreate(reader);
  if (reader.take('DEFINE', 'TABLE')) return readDefineTable(reader);
  if (reader.take('EXPORT', 'DATA')) return readExportData(reader);
  if (reader.take('CALL')) {
    return `CALL ${reader.objectName()}(${reader.bracketed(() => readArgumentName(reader) + readValue(reader)).join(', ')})`;
  }
  if (reader.take('DROP', 'TABLE', 'FUNCTION')) return `DROP FUNCTION ${readVerbatim(reader)}`;
  if (SHARED.test(start.key)) return readVerbatim(reader);
  if (!KNOWN.test(start.key)) throw reader.unexpected();
  throw reader.unsupported(
    start.key,
    start,
    "SET dialect = 'postgres' for PostgreSQL's statements.",
  );
}

export function readStatement(reader: Reader): string {
  reader.ranges = { names: [] };
  reader.parameters = [];
  const where = mark(reader.peek());
  const explain = reader.carry('EXPLAIN', 'ANALYZE') || reader.carry('EXPLAIN');
  const sql = `${where}${explain} ${readCommand(reader)}`;
  reader.refuse('THEN RETURN', 'ASSERT_ROWS_MODIFIED', 'ON CONFLICT');
  if (!reader.isAtEnd) throw reader.unexpected();
  return sql;
}
