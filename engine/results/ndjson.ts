/** Rows as JSON objects keyed by column name, one to a line. */
import { someType, type SqlType } from '../../catalog/types.ts';
import { jsonFormatter } from '../../catalog/values/format.ts';
import type { TextSettings, Value } from '../../catalog/values/value.ts';
import type { EncoderFactory } from './encoder.ts';
import { formatRows, utf8 } from './rows.ts';

/** A `json` value keeps the line breaks it was given. They can only be white space there. */
function oneLineFormatter(type: SqlType, settings: TextSettings): (value: Value) => string {
  const format = jsonFormatter(type, settings);
  return someType(type, ({ kind }) => kind === 'json')
    ? (value) => format(value).replace(/[\r\n]/g, ' ')
    : format;
}

export const ndjsonEncoder: EncoderFactory = (fields, settings) => {
  const cells = fields.map(({ name, type }, index) => ({
    prefix: `${index === 0 ? '' : ','}${JSON.stringify(name)}:`,
    format: oneLineFormatter(type, settings),
  }));
  return {
    start: () => utf8(''),
    encode: (batch) => utf8(formatRows({ cells, open: '{', close: '}\n' }, batch)),
    end: () => utf8(''),
  };
};
