/** Reads what operators apply to: constants, names, constructors, `CASE`, casts and subqueries. */
import { readCall, readDatePart } from './calls.ts';
import { anyArray, EMPTY_ARRAY, numberSql, untyped } from './literals.ts';
import { hook, mark, quoteName, quoteText, type Reader } from './reader.ts';
import { readFields, readType } from './types.ts';

const TYPED_LITERALS = /^(DATE|TIME|DATETIME|TIMESTAMP|(BIG)?(NUMERIC|DECIMAL)|JSON|UUID)$/;
const RESERVED_FUNCTIONS = /^(IF|LEFT|RIGHT|GROUPING)$/;
const BARE_FUNCTIONS = /^CURRENT_(DATE|TIME|DATETIME|TIMESTAMP)$/;

/** The name at the end of a path, which is the path's own where it has no alias. */
export function implicitName(sql: string): string | undefined {
  const [, name] = /[.\0]"((?:[^"\0]|"")+)"$/.exec(sql.slice(-200)) ?? [];
  return name?.replaceAll('""', '"');
}

/** With its parentheses. The columns of `SELECT AS STRUCT` become one value. */
export function readSubquery(reader: Reader): string {
  const { sql, shape } = reader.parenthesized(() => reader.query());
  return shape === 'STRUCT' ? `(SELECT "$row" FROM (${sql}) AS "$row")` : `(${sql})`;
}

function readCase(reader: Reader): string {
  const parts = ['CASE', reader.sees('WHEN') ? '' : reader.expression()];
  do {
    reader.expect('WHEN');
    parts.push('WHEN', untyped(reader.expression()));
    reader.expect('THEN');
    parts.push('THEN', anyArray(reader.expression()));
  } while (reader.sees('WHEN'));
  if (reader.take('ELSE')) parts.push('ELSE', anyArray(reader.expression()));
  reader.expect('END');
  return `${parts.join(' ')} END`;
}

function readCast(reader: Reader): string {
  const name = reader.next().key.toLowerCase();
  return reader.parenthesized(() => {
    const operand = reader.expression();
    reader.expect('AS');
    const { sample } = readType(reader);
    reader.refuse('FORMAT');
    return hook(name, anyArray(operand), sample);
  });
}

function readArray(reader: Reader): string {
  const type = reader.sees('ARRAY', '<') ? readType(reader) : undefined;
  if (!type && reader.take('ARRAY') && reader.sees('(')) return `ARRAY${readSubquery(reader)}`;
  const items = reader.bracketed(() => reader.expression(), ['[', ']']);
  if (items.length === 0) return type ? hook('cast', "'{}'", type.sample) : EMPTY_ARRAY;
  const element = type?.element?.sample;
  return `ARRAY[${items.map((item) => (element ? hook('cast', item, element) : item)).join(', ')}]`;
}

function readStruct(reader: Reader): string {
  const start = reader.next();
  const declared = reader.sees('<') ? readFields(reader) : undefined;
  let place = 0;
  const fields = reader.bracketed(() => {
    const [value, field] = [reader.expression(), declared?.[place++]];
    if (field) return [quoteText(field.name), hook('cast', anyArray(value), field.type.sample)];
    return [quoteText(reader.take('AS') ? reader.name() : (implicitName(value) ?? '')), value];
  });
  if (declared && declared.length !== fields.length) {
    throw reader.unexpected(start, `The type has ${declared.length} fields.`);
  }
  return hook('struct', ...fields.flat());
}

function readNew(reader: Reader): string {
  const { sample } = readType(reader);
  const fields = reader.bracketed(() => {
    const value = reader.expression();
    const name = reader.take('AS') ? reader.field() : implicitName(value);
    if (!name) throw reader.unexpected(reader.peek(), 'Name the field with AS.');
    return [quoteText(name), anyArray(value)];
  });
  return hook('new', sample, ...fields.flat());
}

function readExtract(reader: Reader): string {
  const part = readDatePart(reader);
  reader.expect('FROM');
  const value = reader.expression();
  const zone = reader.take('AT', 'TIME', 'ZONE') ? [reader.expression()] : [];
  return hook('extract', value, part, ...zone);
}

function readInterval(reader: Reader): string {
  const count = reader.expression();
  const part = readDatePart(reader);
  if (reader.sees('TO')) throw reader.unsupported('an INTERVAL of several parts');
  return hook('interval', count, part);
}

function readParenthesized(reader: Reader): string {
  if (reader.seesSubquery) return readSubquery(reader);
  const items = reader.parenthesized(() => reader.list(() => reader.expression()));
  return items.length > 1 ? `ROW(${items.join(', ')})` : items.join('');
}

/** A column, the fields of one, or a call. Names keep their case, which a JSON key depends on. */
function readPath(reader: Reader): string {
  const start = reader.peek();
  const isKeyword = RESERVED_FUNCTIONS.test(start.key) && reader.peek(1).key === '(';
  const first = isKeyword ? reader.field() : reader.name();
  const isParameter = reader.parameters.includes(first.toLowerCase());
  const parts = [isParameter ? first.toLowerCase() : first];
  while (!reader.sees('.', '*') && reader.take('.')) parts.push(reader.field());
  if (reader.sees('(')) return readCall(reader, parts, start);
  if (parts.length === 1 && BARE_FUNCTIONS.test(start.key)) return hook(first.toLowerCase());
  return parts.map(quoteName).join('.');
}

function readPrimary(reader: Reader): string {
  const { kind, key, value } = reader.peek();
  if (kind === 'string') return quoteText(reader.string());
  if (kind === 'bytes' && reader.next()) return `'\\x${value}'::bytea`;
  if (kind === 'parameter' && reader.next()) return `$${value}`;
  if (reader.takeOneOf('NULL', 'TRUE', 'FALSE')) return key;
  if (TYPED_LITERALS.test(key) && reader.peek(1).kind === 'string') {
    const { sample } = readType(reader);
    return hook('cast', mark(reader.peek()) + quoteText(reader.string()), sample);
  }
  if (key === '[' || key === 'ARRAY') return readArray(reader);
  if (key === 'STRUCT') return readStruct(reader);
  if (key === 'CAST' || reader.sees('SAFE_CAST', '(')) return readCast(reader);
  if (reader.take('CASE')) return readCase(reader);
  if (reader.take('EXISTS')) return `EXISTS ${readSubquery(reader)}`;
  if (reader.take('EXTRACT')) return reader.parenthesized(() => readExtract(reader));
  if (reader.take('INTERVAL')) return readInterval(reader);
  if (reader.take('NEW')) return readNew(reader);
  return readPath(reader);
}

function readSubscript(reader: Reader, array: string): string {
  const where = mark(reader.next());
  const isNamed =
    /^(SAFE_)?(OFFSET|ORDINAL)$/.test(reader.peek().key) && reader.peek(1).key === '(';
  const name = isNamed ? reader.next().key.toLowerCase() : 'subscript';
  const index = isNamed ? reader.parenthesized(() => reader.expression()) : reader.expression();
  reader.expect(']');
  return where + hook(name, array, index);
}

function readAtom(reader: Reader): string {
  const start = reader.peek();
  if (start.kind === 'number') return numberSql(reader.next());
  return start.key === '(' ? readParenthesized(reader) : mark(start) + readPrimary(reader);
}

export function readOperand(reader: Reader): string {
  let sql = readAtom(reader);
  for (let length = 1; ; length++) {
    if (reader.sees('[')) sql = readSubscript(reader, sql);
    else if (reader.sees('.', '*') || !reader.take('.')) return sql;
    else sql = `(${sql}).${quoteName(reader.field())}`;
    reader.checkDepth(length);
  }
}
