/** Runs one random query with pushdown and without, and says how the answers differ. */
import { isDeepStrictEqual } from 'node:util';

/** Each query also runs under the next of these in turn. */
const OTHER_MODES = [
  { execution_mode: 'distributed' },
  { execution_mode: 'central' },
  { execution_mode: 'distributed', task_rows: '20' },
];

/** SQL leaves open which rows an expression is computed for, and so whether it overflows. */
const OVERFLOW = '22003';

async function outcome(server, { sql, isOrdered }, settings) {
  const { rows, error, stats } = await (await server.post(sql, { settings })).json();
  // Of zero and minus zero, a group may show either.
  const lines = rows?.map((row) => JSON.stringify(row).replace(/"-0"/g, '"0"'));
  return { answer: error ? error.code : isOrdered ? lines : lines.sort(), error, stats };
}

/** `isPushed` says that the source sent fewer rows. */
export async function compare(server, query, seed) {
  const timezone = seed % 4 === 0 ? 'America/New_York' : 'UTC';
  const run = (settings) => outcome(server, query, { timezone, ...settings });
  const modes = [{}, OTHER_MODES[seed % OTHER_MODES.length]];
  const expected = await run({ pushdown: 'off' });
  const pushed = [await run(modes[0]), await run(modes[1])];
  const differences = pushed.flatMap(({ answer, error }, place) => {
    if (isDeepStrictEqual(answer, expected.answer) || [answer, expected.answer].includes(OVERFLOW))
      return [];
    const show = (each, failure) => String(failure?.message ?? each).slice(0, 400);
    return `seed ${seed}, ${JSON.stringify({ timezone, ...modes[place] })}: ${query.sql}
      off: ${show(expected.answer, expected.error)}
      on:  ${show(answer, error)}`;
  });
  return {
    differences,
    isAnswered: !expected.error && !pushed[0].error,
    isPushed: pushed[0].stats?.sourceRows < expected.stats?.sourceRows,
  };
}
