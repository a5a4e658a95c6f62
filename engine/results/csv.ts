/** A header line and then rows, as PostgreSQL's `COPY ... (FORMAT csv, HEADER)` writes them. */
import type { TypeKind } from '../../catalog/types.ts';
import { textFormatter } from '../../catalog/values/format.ts';
import type { Value } from '../../catalog/values/value.ts';
import type { EncoderFactory } from './encoder.ts';
import { formatRows, utf8 } from './rows.ts';

/** The empty string is quoted to tell it from NULL. */
const NEEDS_QUOTES = /[",\r\n]|^$/;

/** Alone on a line, `\.` would end the data. */
const NEEDS_QUOTES_WHEN_ALONE = /[",\r\n]|^(?:\\\.)?$/;

/** No value of any other type ever needs quotes. */
export const FREE_TEXT: ReadonlySet<TypeKind> = new Set([
  'text',
  'unknown',
  'json',
  'jsonb',
  'array',
  'record',
]);

export const csvEncoder: EncoderFactory = (fields, settings) => {
  const needsQuotes = fields.length === 1 ? NEEDS_QUOTES_WHEN_ALONE : NEEDS_QUOTES;
  const quote = (text: string): string =>
    needsQuotes.test(text) ? `"${text.replaceAll('"', '""')}"` : text;
  const cells = fields.map(({ type }, index) => {
    const toText = textFormatter(type, settings);
    const format = FREE_TEXT.has(type.kind)
      ? (value: Value) => (value === null ? '' : quote(toText(value)))
      : (value: Value) => (value === null ? '' : toText(value));
    return { prefix: index === 0 ? '' : ',', format };
  });
  return {
    start: () => utf8(`${fields.map(({ name }) => quote(name)).join(',')}\n`),
    encode: (batch) => utf8(formatRows({ cells, open: '', close: '\n' }, batch)),
    end: () => utf8(''),
  };
};
