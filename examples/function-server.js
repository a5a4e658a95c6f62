// A function server with one of each kind of thing. docs/function-servers.md has the SQL to use it.
//
//     PORT=8750 TOKEN=secret node examples/function-server.js
import { createServer } from 'node:http';
import { functionServer, scalar, setOf, table } from 'pitlane-sql/functions';

const SQUARES = 100_000;

const functions = {
  slug: scalar({
    args: ['text'],
    returns: 'text',
    call: (title) => title && (title.toLowerCase().match(/[\p{L}\p{N}]+/gu) ?? []).join('-'),
  }),

  // As an aggregate's sfunc and combinefunc, this makes a product.
  multiply: scalar({
    args: ['double precision', 'double precision'],
    returns: 'double precision',
    call: (a, b) => (a === null || b === null ? null : a * b),
  }),

  words: setOf({
    args: ['text'],
    returns: { place: 'integer', word: 'text' },
    call: (text) => (text?.match(/\S+/g) ?? []).map((word, at) => ({ place: at + 1, word })),
  }),

  // A table arrives as an array of objects.
  count_nulls: setOf({
    args: ['any'],
    returns: { name: 'text', nulls: 'integer' },
    *call(rows) {
      for (const name of Object.keys(rows[0] ?? {}))
        yield { name, nulls: rows.filter((row) => row[name] === null).length };
    },
  }),
};

/** The first and last `n` that the filters allow. */
function boundsOf(filters) {
  let [first, last] = [1, SQUARES];
  for (const { operator, values } of filters) {
    if (operator === '>=' || operator === '=') first = Math.max(first, values[0]);
    if (operator === '<=' || operator === '=') last = Math.min(last, values[0]);
    if (operator === '<') last = Math.min(last, values[0] - 1);
    if (operator === '>') first = Math.max(first, values[0] + 1);
    if (operator === 'in') {
      first = Math.max(
        first,
        values.reduce((a, b) => Math.min(a, b), Infinity),
      );
      last = Math.min(
        last,
        values.reduce((a, b) => Math.max(a, b), -Infinity),
      );
    }
  }
  return [first, last];
}

const squares = table({
  columns: { n: 'integer', square: 'bigint' },
  rows: SQUARES,
  // A list is narrowed only to its range, so Pitlane must check it again.
  filters: {
    n: { '=': 'exact', '<': 'exact', '<=': 'exact', '>': 'exact', '>=': 'exact', in: 'inexact' },
  },
  splits({ filters, count }) {
    const [first, last] = boundsOf(filters);
    const size = Math.ceil((last - first + 1) / count);
    const splits = [];
    for (let from = first; from <= last; from += size)
      splits.push(`${from}-${Math.min(from + size - 1, last)}`);
    return splits;
  },
  *scan({ split }) {
    const [from, to] = split.split('-').map(Number);
    for (let n = from; n <= to; n++) yield { n, square: BigInt(n * n) };
  },
});

const { PORT = 8750, TOKEN: token } = process.env;
const server = createServer(functionServer({ functions, schemas: { math: { squares } }, token }));
server.listen(Number(PORT), '127.0.0.1', () => {
  console.error(`listening on http://127.0.0.1:${server.address().port}`);
});
