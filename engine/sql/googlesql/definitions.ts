/** Reads `CREATE`: tables, views and functions. */
import { untyped } from './literals.ts';
import { foldName, mark, quoteText, type Reader } from './reader.ts';
import { dialectWindow } from './select.ts';
import { readType } from './types.ts';
import { readVerbatim } from './verbatim.ts';

function readNames(reader: Reader): string {
  return `(${reader.bracketed(() => foldName(reader.name())).join(', ')})`;
}

function readTableElement(reader: Reader): string {
  const where = mark(reader.peek());
  reader.refuse('CONSTRAINT', 'FOREIGN KEY', 'CHECK (');
  if (reader.take('PRIMARY', 'KEY')) return `${where}PRIMARY KEY ${readNames(reader)}`;
  const parts = [where + foldName(reader.name()), readType(reader).name];
  for (;;) {
    reader.refuse('OPTIONS', 'NOT ENFORCED', 'REFERENCES', 'COLLATE', 'AS');
    const part = reader.take('DEFAULT')
      ? `DEFAULT (${untyped(reader.expression())})`
      : reader.carry('NOT', 'NULL') || reader.carry('PRIMARY', 'KEY');
    if (!part) return parts.join(' ');
    parts.push(part);
  }
}

/** The key may follow the columns, as in Spanner. */
function readTable(reader: Reader): string {
  const name = `${reader.carry('IF', 'NOT', 'EXISTS')} ${reader.objectName()}`;
  const elements = reader.sees('(') ? reader.bracketed(() => readTableElement(reader)) : undefined;
  if (reader.sees('PRIMARY', 'KEY')) elements?.push(readTableElement(reader));
  reader.refuse('PARTITION BY', 'CLUSTER BY', 'OPTIONS', 'LIKE', 'COPY', 'CLONE', ', INTERLEAVE');
  if (elements && reader.sees('AS')) throw reader.unsupported('a column list before AS');
  if (elements) return `TABLE ${name} (${elements.join(', ')})`;
  reader.expect('AS');
  return `TABLE ${name} AS ${reader.rows()}`;
}

function readView(reader: Reader): string {
  const name = `${reader.carry('IF', 'NOT', 'EXISTS')} ${reader.objectName()}`;
  const columns = reader.sees('(') ? readNames(reader) : '';
  reader.refuse('OPTIONS', 'SQL SECURITY');
  reader.expect('AS');
  return `VIEW ${name} ${columns} AS ${reader.rows()}`;
}

function readParameterType(reader: Reader): string {
  if (reader.take('ANY', 'TABLE')) return 'anytable';
  if (reader.take('ANY', 'TYPE')) return '"any"';
  if (reader.sees('TABLE', '<'))
    throw reader.unsupported('TABLE<…> as a parameter', reader.peek(), 'Use ANY TABLE.');
  return readType(reader).name;
}

function readSignature(reader: Reader, isTemporary: boolean): string {
  reader.refuse('IF NOT EXISTS');
  const name = isTemporary ? `pg_temp.${foldName(reader.name())}` : reader.objectName();
  const names: string[] = [];
  const parameters = reader.bracketed(() => {
    const name = reader.name().toLowerCase();
    names.push(name);
    return `${foldName(name)} ${readParameterType(reader)}`;
  });
  reader.parameters = names;
  return `FUNCTION ${name}(${parameters.join(', ')})`;
}

function sqlBody(query: string): string {
  return `LANGUAGE sql BEGIN ATOMIC ${query}; END`;
}

function readTableFunction(reader: Reader, signature: string): string {
  const readColumn = () => `${foldName(reader.name())} ${readType(reader).name}`;
  const result = reader.take('RETURNS', 'TABLE')
    ? `TABLE (${reader.bracketed(readColumn, ['<', '>']).join(', ')})`
    : 'SETOF record';
  reader.refuse('OPTIONS');
  reader.expect('AS');
  return `${signature} RETURNS ${result} ${sqlBody(reader.rows())}`;
}

function readScalarFunction(reader: Reader, signature: string): string {
  const result = `RETURNS ${reader.take('RETURNS') ? readType(reader).name : '"any"'}`;
  let volatility = reader.take('DETERMINISTIC') ? 'IMMUTABLE' : '';
  if (reader.take('NOT', 'DETERMINISTIC')) volatility = 'VOLATILE';
  const isScript = reader.take('LANGUAGE', 'JS');
  reader.refuse('OPTIONS', 'REMOTE', 'LANGUAGE');
  reader.expect('AS');
  const body = isScript
    ? `LANGUAGE javascript AS ${quoteText(reader.string())}`
    : sqlBody(
        `SELECT ${reader.parenthesized(() => reader.expression())} WINDOW ${dialectWindow()}`,
      );
  return `${signature} ${result} ${volatility} ${body}`;
}

export function readCreate(reader: Reader): string {
  const start = reader.peek();
  const create = `CREATE ${reader.carry('OR', 'REPLACE')}`;
  const temporary = reader.takeOneOf('TEMP', 'TEMPORARY') ?? '';
  const signature = () => readSignature(reader, temporary !== '');
  if (reader.take('TABLE', 'FUNCTION'))
    return `${create} ${readTableFunction(reader, signature())}`;
  if (reader.take('FUNCTION')) return `${create} ${readScalarFunction(reader, signature())}`;
  if (reader.take('VIEW')) return `${create} ${temporary} ${readView(reader)}`;
  if (start.key === 'OR') throw reader.unsupported(`CREATE OR REPLACE ${reader.peek().key}`, start);
  if (reader.take('TABLE')) return `CREATE ${temporary} ${readTable(reader)}`;
  if (reader.take('MATERIALIZED', 'VIEW'))
    return `CREATE ${temporary} MATERIALIZED ${readView(reader)}`;
  if (/^(SCHEMA|INDEX|UNIQUE)$/.test(start.key)) return `CREATE ${readVerbatim(reader)}`;
  const hint = "SET dialect = 'postgres' for PostgreSQL's statements.";
  throw reader.unsupported(`CREATE ${reader.peek().key}`, start, hint);
}
