/** Bloom filters through SQL, on the server that the tests of filters share. */
import assert from 'node:assert/strict';
import { startCluster } from '../../support/cluster.ts';
import { IS_LONG } from '../../support/effort.ts';
import { eventually } from '../../support/server.ts';

/** Of each type, a value that grows with `g`, and some odd ones. */
const COLUMNS = [
  ['text', "'https://é.example/' || (100000 + g)", ['', '\ufeffa', '😀', 'é'.repeat(99)]],
  ['bigint', '9007199254740992 + g', ['9223372036854775807', '-9223372036854775808']],
  ['real', 'g / 10.0', ['NaN', '-0', 'Infinity', '-Infinity']],
  ...(IS_LONG
    ? [
        ['float8', 'g / 10.0', ['NaN', '-0', '5e-324', '-Infinity']],
        ['numeric(38,1)', 'g / 10.0', ['-9999999999999999999999999999999999999.9']],
        ['date', "date '2000-01-01' + g", ['infinity', '-infinity']],
        ['timestamptz', 'to_timestamp(g)', ['infinity', '-infinity']],
        ['time', "time '00:00' + g * interval '1 second'", ['24:00']],
        ['uuid', "lpad(g::text, 32, '0')", ['FFFFFFFF-0000-0000-0000-00000000000A']],
        ['bytea', '(100000 + g)::text', ['\\x', '\\xff00']],
      ]
    : []),
];

/** Three blocks, in no order. No `g` is from 10,000 to 29,999. */
const LOAD = `SELECT n, n * 7919 % 20000 / 10000 * 20000 + n * 7919 % 20000 AS g
  FROM generate_series(0, 19999) n`;

const listOf = (count, from, step) => Array.from({ length: count }, (_, at) => from + at * step);

async function structuresOf(server, table) {
  const sql = `SELECT DISTINCT split_part(structure, ',', 1) FROM sys.segments
    WHERE table_name = '${table}' AND index_name IS NOT NULL`;
  return (await server.rows(sql)).join();
}

/** `trainer` sees misses and no `CALL compact`, while `reader` looks for rows. */
async function learnsUnderReaders(trainer, reader) {
  await trainer.query(`CREATE TABLE sparse (n int, g int[]) USING procella;
    CREATE INDEX ON sparse USING bloom (g) WITH (bits_per_key = 20);
    INSERT INTO sparse SELECT n, ARRAY[g, g, NULL] FROM (${LOAD}) s`);
  let n = 0;
  const findsNext = async () => {
    const place = (++n * 7919) % 20_000;
    const g = place < 10_000 ? place : place + 20_000;
    assert.deepEqual(await reader.rows(`SELECT n FROM sparse WHERE ${g} = ANY (g)`), [[n]]);
  };
  await findsNext();
  await trainer.query(`SELECT n FROM sparse WHERE g && '{${listOf(1100, 10_000, 17)}}'`);
  await eventually('it is learned', async () => {
    await findsNext();
    return (await structuresOf(trainer, 'sparse')) === 'learned bloom';
  });
  for (let more = 0; more < 10; more++) await findsNext();
  await reader.query("CALL verify('sparse')");
  assert.equal(await structuresOf(reader, 'sparse'), 'learned bloom');
}

export function describeBloomQueries(serverOf) {
  describe('and Bloom filters', () => {
    it('rule out blocks, and find the same rows once CALL compact has trained them', async () => {
      const server = serverOf();
      const exprs = COLUMNS.map(([type, expr]) => `(${expr})::${type}`);
      const odd = listOf(4, 0, 1).map((row) =>
        COLUMNS.map(([type, , all]) => (row in all ? `'${all[row]}'` : 'NULL') + `::${type}`),
      );
      await server.query(`CREATE TABLE b (n int, ${COLUMNS.map(([type], at) => `c${at} ${type}`)})
          USING procella;
        ${COLUMNS.map((_, at) => `CREATE INDEX ON b USING bloom (c${at})`).join(';')};
        INSERT INTO b SELECT n, ${exprs} FROM (${LOAD}) s
        ${odd.map((row) => `UNION ALL SELECT -1, ${row}`).join(' ')}`);
      const spelled = async (numbers) =>
        server.rows(
          `SELECT ${exprs.map((expr) => `${expr}::text`)} FROM unnest(ARRAY[${numbers}]) g`,
        );
      const [misses, hits] = [
        await spelled(listOf(300, 10_001, 61)),
        await spelled([9999, 30_001]),
      ];
      // A plan that runs again asks no filter, so each round has conditions of its own.
      const check = async (round) => {
        const look = (at, values, settings) =>
          server.query(
            `SELECT count(*), sum(n) FROM b WHERE c${at} IN ('${values.join("', '")}') AND n < ${1e6 + round}`,
            { settings },
          );
        for (const [at, [, , odd]] of COLUMNS.entries()) {
          const absent = misses.map((row) => row[at]);
          assert.deepEqual((await look(at, absent)).rows, [[0, null]]);
          assert.equal(
            (await look(at, absent.slice(2 * round, 2 * round + 2))).stats.rowsScanned,
            0,
          );
          for (const value of [...odd, ...hits.map((row) => row[at])]) {
            const { rows } = await look(at, [value]);
            assert.ok(rows[0][0] > 0, value);
            assert.deepEqual(rows, (await look(at, [value], { pushdown: 'off' })).rows, value);
          }
        }
      };
      await check(1);
      assert.equal(await structuresOf(server, 'b'), 'bloom');
      await server.query("CALL compact('b')");
      assert.equal(await structuresOf(server, 'b'), 'learned bloom');
      if (IS_LONG) await server.restart();
      await check(0);
      const computed = await server.query(
        "SELECT n FROM b WHERE c0 = 'h' || md5('7') || md5('7'::bytea)",
      );
      assert.equal(computed.stats.rowsScanned, 0);
      for (const bits of ['3', '33', '8.5', 'many']) {
        const sql = `CREATE INDEX ON b USING bloom (n) WITH (bits_per_key = ${bits})`;
        assert.equal((await server.error(sql)).code, '22023');
      }
    });

    it('learn in the background', () => learnsUnderReaders(serverOf(), serverOf()));

    if (!IS_LONG) return;
    it('are replaced under the readers of another server', async () => {
      const cluster = await startCluster({ servers: 2 });
      await learnsUnderReaders(...cluster.servers).finally(() => cluster.stop());
    });
  });
}
