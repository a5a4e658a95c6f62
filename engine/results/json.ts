/** Rows as JSON arrays with commas between them: the inside of a response's `rows`. */
import { jsonFormatter } from '../../catalog/values/format.ts';
import type { EncoderFactory } from './encoder.ts';
import { formatRows, utf8 } from './rows.ts';

export const jsonEncoder: EncoderFactory = (fields, settings) => {
  const cells = fields.map(({ type }, index) => ({
    prefix: index === 0 ? '' : ',',
    format: jsonFormatter(type, settings),
  }));
  let started = false;
  return {
    start: () => utf8(''),
    encode(batch) {
      const text = formatRows({ cells, open: ',[', close: ']' }, batch);
      const bytes = utf8(started ? text : text.slice(1));
      started ||= batch.rowCount > 0;
      return bytes;
    },
    end: () => utf8(''),
  };
};
