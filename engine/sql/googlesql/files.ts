/** Reads `DEFINE TABLE` and `EXPORT DATA`, which name files (F1 Query §2). */
import { SqlError, sqlError } from '../../../catalog/errors.ts';
import { foldName, mark, quoteText, Reader } from './reader.ts';
import { type Token, tokenize } from './tokens.ts';
import { readType } from './types.ts';

interface Option {
  readonly value: string;
  readonly token: Token;
}

/** BigQuery's names for our options. */
const SYNONYMS = new Map([
  ['uri', 'path'],
  ['field_delimiter', 'delimiter'],
]);

function invalid(message: string, { offset }: Token, hint?: string) {
  return sqlError('invalidParameterValue', message, { position: offset + 1, hint });
}

function readOptions(reader: Reader): Map<string, Option> {
  const start = reader.peek();
  const options = new Map<string, Option>();
  reader.bracketed(() => {
    const token = reader.peek();
    const written = reader.field().toLowerCase();
    const name = SYNONYMS.get(written) ?? written;
    if (options.has(name)) throw invalid(`option "${name}" is given twice`, token);
    reader.expect('=');
    const { kind, value } = reader.peek();
    if (!/^(string|number|word)$/.test(kind)) throw reader.unexpected();
    reader.next();
    const isWord = kind === 'word' || name === 'format';
    options.set(name, { value: isWord ? value.toLowerCase() : value, token });
  });
  if (!options.has('path')) throw invalid('the option "path" is needed', start);
  return options;
}

function remove(options: Map<string, Option>, name: string): Option | undefined {
  const option = options.get(name);
  options.delete(name);
  return option;
}

function spellOptions(options: ReadonlyMap<string, Option>): string {
  const spelled = [...options].map(
    ([name, { value, token }]) => `${mark(token)}${foldName(name)} ${quoteText(value)}`,
  );
  return spelled.join(', ');
}

/** Reads `name:TYPE, …`. */
function spellColumns({ value, token }: Option, outer: Reader): string {
  try {
    const reader = new Reader(tokenize(value), outer.grammar);
    const columns = reader.list(() => {
      const name = foldName(reader.field());
      reader.expect(':');
      return `${name} ${readType(reader).name}`;
    });
    if (reader.peek().kind !== 'end') throw reader.unexpected();
    return mark(token) + reader.plain(columns.join(', '));
  } catch (error) {
    if (!(error instanceof SqlError)) throw error;
    const hint = "Write them as in 'name:STRING, born:DATE'.";
    throw invalid(`invalid option "columns": ${error.message}`, token, hint);
  }
}

/** A foreign table in the session's temporary schema. */
export function readDefineTable(reader: Reader): string {
  const name = `${mark(reader.peek())}pg_temp.${foldName(reader.name())}`;
  const options = readOptions(reader);
  const columns = remove(options, 'columns');
  const declared = columns ? spellColumns(columns, reader) : '';
  return `CREATE FOREIGN TABLE ${name} (${declared}) SERVER files OPTIONS (${spellOptions(options)})`;
}

export function readExportData(reader: Reader): string {
  reader.refuse('WITH CONNECTION');
  const start = reader.peek();
  reader.take('OPTIONS');
  const options = readOptions(reader);
  const { value: pattern = '', token = start } = remove(options, 'path') ?? {};
  // BigQuery keeps an existing file unless it is told otherwise, and we cannot.
  const overwrite = remove(options, 'overwrite')?.value ?? String(token.key !== 'URI');
  if (overwrite !== 'true') {
    const hint = 'The file is replaced if it exists. Add overwrite = true.';
    throw reader.unsupported('an export that does not overwrite', token, hint);
  }
  // There is one file, which has the first shard's number.
  const path = pattern.replace('*', '0'.repeat(12));
  const extension = /\.(parquet|arrow|xlsx|json)$/i.exec(path)?.[1]?.toLowerCase();
  if (!options.has('format')) options.set('format', { value: extension ?? 'csv', token });
  reader.expect('AS');
  return `COPY (${reader.rows()}) TO ${quoteText(path)} (${spellOptions(options)})`;
}
