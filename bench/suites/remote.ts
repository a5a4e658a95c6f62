/** A remote function behind 20 ms of latency, against one blocking request for each vector. */
import { once } from 'node:events';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { functionServer, scalar } from '../../server/functions/index.ts';
import { Pitlane } from '../pitlane.ts';
import type { Suite } from '../suite.ts';
import { type Figure, inTurns, medians, printFigures, time } from '../timing.ts';

const ROWS = 1_000_000;
const LATENCY_MS = 20;

/** The options of each side's server. */
const SIDES = { ours: '', theirs: ", batch_rows '2048', max_requests '1'" };

const functions = {
  twice: scalar({ args: ['integer'], returns: 'integer', call: (n) => n && 2 * n }),
  add: scalar({
    args: ['double precision', 'double precision'],
    returns: 'double precision',
    call: (a, b) => (a ?? 0) + (b ?? 0),
  }),
};

function definitions(side: string, url: string, options: string): string {
  const remote = `STRICT IMMUTABLE LANGUAGE remote SET server = ${side}`;
  return `CREATE SERVER ${side} FOREIGN DATA WRAPPER remote OPTIONS (url '${url}'${options});
    CREATE SCHEMA ${side};
    CREATE FUNCTION ${side}.twice(int) RETURNS int ${remote} AS 'twice';
    CREATE FUNCTION ${side}.add(float8, float8) RETURNS float8 ${remote} AS 'add';
    CREATE AGGREGATE ${side}.total(float8) (sfunc = ${side}.add, combinefunc = ${side}.add, stype = float8)`;
}

export const remote: Suite = {
  name: 'remote',
  description: 'a million rows through a function server with 20 ms of latency',
  async run(bench) {
    const rows = Math.ceil(ROWS * bench.scale);
    const listener = functionServer({ functions });
    const server = createServer((...call) => void setTimeout(listener, LATENCY_MS, ...call));
    await once(server.listen(0, '127.0.0.1').unref(), 'listening');
    const url = `http://127.0.0.1:${(server.address() as AddressInfo).port}`;
    await using pitlane = await Pitlane.start({ reuse: 'off', ...bench.settings });
    await pitlane.query(`CREATE TABLE t USING procella AS SELECT generate_series(1, ${rows}) AS n`);
    for (const [side, options] of Object.entries(SIDES))
      await pitlane.query(definitions(side, url, options));

    const figures: Figure[] = [];
    for (const [name, select, expected] of [
      ['scalar', (side: string) => `sum(${side}.twice(n))`, rows * (rows + 1)],
      ['aggregate', (side: string) => `${side}.total(n)`, (rows * (rows + 1)) / 2],
    ] as const) {
      const run = (side: string) => () =>
        time(async () => {
          const found = (await pitlane.query(`SELECT ${select(side)} FROM t`)).rows[0]?.[0];
          if (Number(found) !== expected) throw new Error(`${name} gave ${String(found)}`);
        });
      const samples = await inTurns(bench.runs, { ours: run('ours'), theirs: run('theirs') });
      figures.push({ name: `${name}, ${rows} rows`, unit: 'ms', ...medians(samples) });
    }
    printFigures('one vector at a time', figures);
    server.close();
  },
};
