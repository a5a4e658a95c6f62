/** How much faster JavaScript functions run on two workers than on one. */
import assert from 'node:assert/strict';
import { formatTable } from '../../server/shell/table.ts';
import { Pitlane } from '../pitlane.ts';
import type { Suite } from '../suite.ts';
import { inTurns, medians, time } from '../timing.ts';

const ROWS = 1_000_000;

/** Following a number takes some hundred steps, so one row in this many is enough. */
const ROWS_PER_COSTLY_CALL = 2;

function definitions(rows: number): string {
  return `
    CREATE TABLE numbers USING procella AS
      SELECT n, n % 100 AS lot, 'item ' || n AS label FROM generate_series(1, ${rows}) n;
    CREATE FUNCTION collatz(n int) RETURNS int LANGUAGE javascript STRICT AS $$
      let steps = 0;
      for (; n > 1; steps++) n = n % 2 ? 3 * n + 1 : n / 2;
      return steps $$;
    CREATE FUNCTION shout(s text) RETURNS text LANGUAGE javascript STRICT
      AS 'return s.toUpperCase()';
    CREATE FUNCTION plus(a float8, b float8) RETURNS float8 LANGUAGE javascript STRICT
      AS 'return a + b';
    CREATE AGGREGATE total(float8) (sfunc = plus, stype = float8, combinefunc = plus)`;
}

function collatz(start: number): number {
  let steps = 0;
  for (let n = start; n > 1; steps++) n = n % 2 ? 3 * n + 1 : n / 2;
  return steps;
}

/** Each with a query for the same answer that calls no script. */
function queries(rows: number) {
  const costly = Math.ceil(rows / ROWS_PER_COSTLY_CALL);
  let steps = 0;
  for (let n = 1; n <= costly; n++) steps += collatz(n);
  return [
    {
      name: 'costly scalar',
      calls: costly,
      sql: `SELECT sum(collatz(n)) FROM numbers WHERE n <= ${costly}`,
      plain: `SELECT ${steps}`,
    },
    {
      name: 'trivial scalar',
      calls: rows,
      sql: 'SELECT max(shout(label)) FROM numbers',
      plain: 'SELECT max(upper(label)) FROM numbers',
    },
    {
      name: 'aggregate, 100 groups',
      calls: rows,
      sql: 'SELECT lot, total(n) FROM numbers GROUP BY 1 ORDER BY 1',
      plain: 'SELECT lot, sum(n::float8) FROM numbers GROUP BY 1 ORDER BY 1',
    },
  ];
}

export const functions: Suite = {
  name: 'functions',
  description: 'JavaScript functions on two workers, against one',
  async run(bench) {
    const rows = Math.ceil(ROWS * bench.scale);
    const settings = { reuse: 'off', ...bench.settings };
    await using one = await Pitlane.start(settings, [], ['--workers', '1']);
    await using two = await Pitlane.start(settings, [], ['--workers', '2']);
    for (const pitlane of [one, two]) await pitlane.query(definitions(rows));
    const lines = [];
    for (const { name, calls, sql, plain } of queries(rows)) {
      const expected = await one.answer(plain);
      const on = (pitlane: Pitlane) => () =>
        time(async () => assert.deepEqual(await pitlane.answer(sql), expected));
      const sides = { ours: on(two), theirs: on(one) };
      await inTurns(1, sides);
      const { ours, theirs } = medians(await inTurns(bench.runs, sides));
      lines.push([
        name,
        `${calls}`,
        theirs.toFixed(0),
        ours.toFixed(0),
        (theirs / ours).toFixed(2),
      ]);
    }
    const figures = ['calls', 'one worker, ms', 'two workers, ms', 'speed-up'].map(
      (name) => ({ name, align: 'right' }) as const,
    );
    console.log(formatTable([{ name: 'function', align: 'left' }, ...figures], lines));
  },
};
