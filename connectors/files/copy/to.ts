/** A worker's side of `COPY TO`: the rows as the bytes of a file. */
import { createWriteStream } from 'node:fs';
import { rm } from 'node:fs/promises';
import { pipeline } from 'node:stream/promises';
import { createGzip } from 'node:zlib';
import type { Field, SqlType } from '../../../catalog/types.ts';
import { textFormatter } from '../../../catalog/values/format.ts';
import type { TextSettings } from '../../../catalog/values/value.ts';
import type { KernelQuery, TaskContext } from '../../../engine/connector.ts';
import type { ResultEncoder } from '../../../engine/results/encoder.ts';
import { createEncoder } from '../../../engine/results/formats.ts';
import { quoteName, quoteString, toParquet } from '../../../engine/sql/print/kernel-values.ts';
import type { Dialect } from '../csv/records.ts';
import type { WriteRequest } from '../handle.ts';
import { literalPattern } from '../text/patterns.ts';
import type { TextCopy } from './options.ts';

/** Returns the number of rows. */
export async function copyTo(
  { path, gzip, copy }: WriteRequest,
  { query, fields }: { readonly query: KernelQuery; readonly fields: readonly Field[] },
  task: TaskContext,
): Promise<number> {
  // The coordinator may give up on a cancelled task, and clean up, before the file is opened here.
  task.onEnd((error) => (error || task.signal.aborted ? rm(path, { force: true }) : undefined));
  if (copy.format === 'parquet') {
    const columns = fields.map(
      ({ name, type }, index) => `${parquetValue(type, `f${index}`)} AS ${quoteName(name)}`,
    );
    const select = `SELECT ${columns.join(', ')} FROM (${query})`;
    return task.run(
      `COPY (${select}) TO ${quoteString(path)} (FORMAT parquet, USE_TMP_FILE false)`,
    );
  }
  const encoder =
    copy.format === 'json'
      ? await createEncoder('ndjson', fields, task.settings)
      : delimitedEncoder(copy, fields, task.settings);
  const types = fields.map(({ type }) => type);
  let count = 0;
  async function* bytes(): AsyncGenerator<Uint8Array> {
    yield encoder.start();
    for await (const batch of task.read(query, types)) {
      count += batch.rowCount;
      yield encoder.encode(batch);
    }
    yield encoder.end();
  }
  const file = createWriteStream(path);
  await (gzip ? pipeline(bytes, createGzip(), file) : pipeline(bytes, file));
  return count;
}

function parquetValue(type: SqlType, sql: string): string {
  const { kind } = type.kind === 'array' ? type.element : type;
  if (kind !== 'json' && kind !== 'jsonb') return toParquet(type, sql);
  return `CAST(${sql} AS JSON${type.kind === 'array' ? '[]' : ''})`;
}

function delimitedEncoder(
  { dialect, header, forceQuote }: TextCopy,
  fields: readonly Field[],
  settings: TextSettings,
): ResultEncoder {
  const { delimiter, nullString } = dialect;
  const protect =
    dialect.syntax === 'copyText' ? textEscaper(dialect) : csvQuoter(dialect, fields.length);
  const formatters = fields.map(({ type }) => textFormatter(type, settings));
  return {
    start: () =>
      Buffer.from(header ? `${fields.map(({ name }) => protect(name)).join(delimiter)}\n` : ''),
    encode({ rowCount, columns }) {
      let text = '';
      for (let row = 0; row < rowCount; row++) {
        for (const [column, format] of formatters.entries()) {
          const value = columns[column]?.[row] ?? null;
          if (column > 0) text += delimiter;
          text += value === null ? nullString : protect(format(value), forceQuote[column]);
        }
        text += '\n';
      }
      return Buffer.from(text);
    },
    end: () => Buffer.alloc(0),
  };
}

type Protect = (text: string, force?: boolean) => string;

const ESCAPES: Readonly<Record<string, string>> = {
  '\b': 'b',
  '\f': 'f',
  '\n': 'n',
  '\r': 'r',
  '\t': 't',
  '\v': 'v',
};

/** In both formats, a U+FEFF that began the file would be taken for a byte-order mark. */
function textEscaper({ delimiter }: Dialect): Protect {
  const characters = `${Object.keys(ESCAPES).join('')}\\${delimiter}`;
  const special = new RegExp(`[${literalPattern(characters)}]|^\\ufeff`, 'g');
  return (text) => text.replace(special, (character) => `\\${ESCAPES[character] ?? character}`);
}

function csvQuoter({ delimiter, quote, escape, nullString }: Dialect, width: number): Protect {
  const special = new RegExp(`[${literalPattern(delimiter + quote)}\\r\\n]|^\\ufeff`);
  const escaped = new RegExp(`[${literalPattern(quote + escape)}]`, 'g');
  return (text, force) => {
    // Alone on a line, `\.` ends the data for PostgreSQL.
    const needed = text === nullString || special.test(text) || (width === 1 && text === '\\.');
    if (!force && !needed) return text;
    return quote + text.replace(escaped, (character) => escape + character) + quote;
  };
}
