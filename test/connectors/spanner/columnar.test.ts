/** Columnar copies of Spanner tables: scans of one give what the rows would, whatever has happened. */
import assert from 'node:assert/strict';
import { readdirSync, renameSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import pg from 'pg';
import { eventually, startServer } from '../../support/server.ts';

const SEED = Number(process.env.SEED ?? 1);
const STEPS = Number(process.env.RUNS ?? 40);

function generator(seed) {
  let state = seed;
  return (below) => {
    state = (Math.imul(state, 1664525) + 1013904223) >>> 0;
    return Math.floor((state / 2 ** 32) * below);
  };
}

describe("a Spanner table's columnar copy", () => {
  let server;
  const planOf = async (sql, extra) => (await server.rows(`EXPLAIN ${sql}`, extra)).join('\n');
  const isCopied = async (sql, extra) => (await planOf(sql, extra)).includes('columnar copy');
  const segmentsOf = (table) =>
    server.rows(`SELECT name, rows, is_retraction FROM sys.segments
      WHERE table_name = '${table}' AND is_live ORDER BY first_commit, is_retraction`);
  const fromCopy = async (sql) => {
    assert.ok(await isCopied(sql), await planOf(sql));
    return server.rows(sql);
  };
  const connect = async () => {
    const client = new pg.Client(server.pgUrl);
    await client.connect();
    return client;
  };

  before(async () => {
    server = await startServer({ flags: ['--workers', '2', '--columnar-rows', '1000'] });
  });

  after(() => server.stop());

  it('comes with scans of a large table, and not with writes, seeks or VACUUM', async () => {
    await server.query(`CREATE TABLE big (id int PRIMARY KEY, n int);
      INSERT INTO big SELECT i, i FROM generate_series(1, 20000) i;
      CREATE TABLE small AS SELECT * FROM generate_series(1, 600) i`);
    await server.query('VACUUM');
    for (let scans = 0; scans < 3; scans++)
      await server.query(
        'SELECT avg(i) FROM small GROUP BY i % 2; UPDATE big SET n = n WHERE id = 1',
      );
    assert.deepEqual(await server.rows('SELECT * FROM sys.segments'), []);
    await eventually('it is copied', () => isCopied('SELECT sum(n) FROM big'));
    assert.deepEqual(await segmentsOf('small'), []);
    assert.deepEqual(await server.rows(`SELECT rows, deltas FROM sys.tables WHERE name = 'big'`), [
      [20000, 1],
    ]);
    assert.ok(!(await isCopied('SELECT sum(n) FROM big WHERE id IN (1, 2)')));
    assert.match(await planOf('SELECT sum(id) FROM big WHERE n > 19000'), /1 of 3 blocks/);
  });

  it('is refreshed by a delta of what changed', async () => {
    await server.query('UPDATE big SET n = 0 WHERE id <= 600');
    await server.query('DELETE FROM big WHERE id > 18500');
    await eventually('it has the changes', async () => {
      return /columnar copy: [^;]*segments(?!,)/.test(await planOf('SELECT sum(n) FROM big'));
    });
    const sizes = (await segmentsOf('big')).map(([, rows, isRetraction]) => [rows, isRetraction]);
    assert.deepEqual(sizes, [
      [20000, false],
      [600, false],
      [2100, true],
    ]);
    assert.deepEqual(await fromCopy('SELECT count(*), sum(n) FROM big'), [[18500, 170953950]]);
  });

  it('takes in a commit that is still in the log', async () => {
    await server.query('CREATE TABLE fresh AS SELECT i, 0 AS n FROM generate_series(1, 2000) i');
    await server.query(`CALL compact('fresh')`);
    const client = await connect();
    for (let n = 1; n <= 3; n++) {
      await client.query(`INSERT INTO fresh VALUES (0, ${n})`);
      await client.query(`CALL compact('fresh')`);
      assert.deepEqual(await fromCopy('SELECT count(*), max(n) FROM fresh'), [[2000 + n, n]]);
    }
    await client.end();
  });

  it('keeps rows that are gone from expressions that would fail on them', async () => {
    await server.query(`CREATE TABLE gone AS SELECT i, i % 1000 AS n, 'x' || i % 1000 AS s
      FROM generate_series(1, 3000) i`);
    await server.query(`CALL compact('gone')`);
    await server.query('DELETE FROM gone WHERE n = 0');
    const sql = `SELECT count(*) FROM gone WHERE 1000 / n > 1 AND ln(n) >= 0 AND 1.0 / n > 0`;
    assert.deepEqual(await fromCopy(sql), [[1500]]);
    await server.query(`CALL compact('gone')`);
    assert.deepEqual(await fromCopy(sql), [[1500]]);
  });

  it('keeps the sign of zero and the spelling of intervals, in keys too', async () => {
    await server.query(`CREATE TABLE odd (k interval, z float8, f float4, a float8[], PRIMARY KEY (k, z));
      INSERT INTO odd SELECT i * interval '1 day', 0, 0, '{-0}' FROM generate_series(1, 2000) i`);
    const sql = `SELECT k::text, z::text, f::text FROM odd WHERE f::text = '-0' OR k = '2 days' ORDER BY 1`;
    const expected = [
      ['2 days', '0', '0'],
      ['24:00:00', '-0', '-0'],
    ];
    await server.query(`CALL compact('odd')`);
    await server.query(`UPDATE odd SET k = '24 hours', z = '-0', f = '-0' WHERE k = '1 day'`);
    for (let pass = 0; pass < 2; pass++) {
      assert.deepEqual(await fromCopy(sql), expected);
      assert.deepEqual(await fromCopy('SELECT count(*) FROM odd'), [[2000]]);
      await server.query(`CALL verify('odd'); CALL compact('odd')`);
    }
    assert.deepEqual(await server.rows('SELECT DISTINCT a::text FROM odd'), [['{-0}']]);
  });

  it('serves the tables of a hierarchy apart', async () => {
    await server.query(`CREATE TABLE shops (shop int PRIMARY KEY, n int);
      CREATE TABLE sales (shop int, id int, n int, PRIMARY KEY (shop, id))
        WITH (interleave_in = 'shops');
      INSERT INTO shops SELECT i, 1 FROM generate_series(1, 1000) i;
      INSERT INTO sales SELECT shop, i, 2 FROM shops, generate_series(1, 2) i`);
    await server.query(`CALL compact('shops'); CALL compact('sales')`);
    await server.query('DELETE FROM shops WHERE shop <= 10');
    assert.deepEqual(await fromCopy('SELECT sum(n) FROM shops GROUP BY n'), [[990]]);
    assert.deepEqual(await fromCopy('SELECT sum(n) FROM sales GROUP BY n'), [[3960]]);
  });

  it('counts as a read of the rows, and takes their locks', async () => {
    const [a, b] = [await connect(), await connect()];
    await a.query('BEGIN; SELECT sum(n) FROM big');
    await b.query('INSERT INTO big VALUES (30000, 1)');
    await assert.rejects(a.query('INSERT INTO small VALUES (0); COMMIT'), { code: '40001' });

    await b.query('UPDATE big SET n = 2 WHERE id = 30000');
    await a.query('BEGIN; SELECT id FROM big WHERE n = 2 FOR UPDATE');
    await assert.rejects(b.query('SELECT * FROM big WHERE id = 9 FOR UPDATE NOWAIT'), {
      code: '55P03',
    });
    // A refresh fails nobody, not even one who then needs a later snapshot.
    await b.query(`CALL compact('big')`);
    await b.query('UPDATE odd SET f = 1 WHERE k = $1 AND z = 0', ['3 days']);
    await a.query(`UPDATE odd SET f = f + 1 WHERE k = '3 days' AND z = 0; COMMIT`);
    await Promise.all([a.end(), b.end()]);
  });

  it('gives way to the rows when it is damaged, and is then replaced', async () => {
    const sql = 'SELECT count(*), sum(i) FROM gone';
    const damage = async () => {
      const [[name]] = await segmentsOf('gone');
      writeFileSync(join(server.data, 'objects', name), 'not a segment');
      return name;
    };
    await damage();
    const { code, message } = await server.error(`CALL verify('gone')`);
    assert.equal(code, 'XX001');
    assert.match(message, /columnar copy of "gone"/);
    await server.query(`CALL compact('gone'); CALL verify('gone')`);

    const name = await damage();
    await server.restart();
    await eventually('it is sound again', async () => {
      assert.deepEqual(await server.rows(sql), [[2997, 4495500]]);
      return (await segmentsOf('gone')).some(([each]) => each !== name) && isCopied(sql);
    });
  });

  it(`agrees with a model through writes, refreshes, changes of schema and restarts (seed ${SEED})`, async () => {
    const random = generator(SEED);
    const SIZE = 3000;
    let model = new Map();
    let extra;
    let served = 0;
    const past = [];
    const fill = async () => {
      await server.query(
        `INSERT INTO t (id, g, n) SELECT i, i % 7, i FROM generate_series(1, ${SIZE}) i`,
      );
      for (let id = 1; id <= SIZE; id++) model.set(id, id);
      await server.query(`CALL compact('t')`);
    };
    const write = (rows) => {
      const [low, n] = [1 + random(SIZE + 200), random(5) === 0 ? null : random(4000)];
      const ids = Array.from({ length: [1, 3, 40, 40, 1100][random(5)] }, (_, at) => low + at);
      const range = `BETWEEN ${low} AND ${ids.at(-1)}`;
      const kind = random(ids.length > 100 ? 2 : 3);
      for (const id of ids) {
        if (kind === 2) rows.delete(id);
        else if (kind === 1 || rows.has(id)) rows.set(id, n);
      }
      return [
        `UPDATE t SET n = ${n} WHERE id ${range}`,
        `INSERT INTO t (id, g, n) SELECT i, i % 7, ${n}::int FROM generate_series(${low}, ${ids.at(-1)}) i
          ON CONFLICT (id) DO UPDATE SET n = excluded.n`,
        `DELETE FROM t WHERE id ${range}`,
      ][kind];
    };
    const check = async (rows, added, { before = '', settings = {} } = {}) => {
      const bound = random(SIZE / 2);
      const [where, passes] = [
        ['true', () => true],
        [`id > ${bound}`, (id) => id > bound],
        [`n >= ${bound} AND id <> 5`, (id, n) => n !== null && n >= bound && id !== 5],
        ['n IS NULL', (_, n) => n === null],
      ][random(4)];
      const sql = `SELECT id, g, n, ${added ? 'extra' : 0} FROM t WHERE ${where} ORDER BY n, id`;
      const expected = [...rows]
        .filter(([id, n]) => passes(id, n))
        .sort(([a, m], [b, n]) => (m ?? 1e9) - (n ?? 1e9) || a - b)
        .map(([id, n]) => [id, id % 7, n, added ?? 0]);
      const all = {
        execution_mode: ['auto', 'central', 'distributed'][random(3)],
        pushdown: random(4) ? 'on' : 'off',
        ...settings,
      };
      const result = await server.query(before + sql, { settings: all });
      assert.deepEqual(result.rows, expected, `${before}${sql} ${JSON.stringify(all)}`);
      if (await isCopied(sql, { settings: all })) served++;
      return result;
    };

    await server.query('CREATE TABLE t (id int PRIMARY KEY, g int, n int)');
    await fill();
    for (let step = 1; step <= STEPS; step++) {
      const choice = random(12);
      if (step % 30 === 0) {
        void server.query(`CALL compact('t')`).catch(() => {});
        await server.restart();
      } else if (step % 40 === 0) {
        await server.query('TRUNCATE t');
        model = new Map();
        await fill();
      } else if (step % 25 === 0) await server.query('ALTER TABLE t ALTER n TYPE int USING n + 0');
      else if (choice === 0) {
        await server.query(
          `ALTER TABLE t ${extra ? 'DROP extra' : `ADD extra int DEFAULT ${step}`}`,
        );
        extra = extra ? undefined : step;
      } else if (choice < 4) await server.query(`CALL compact('t')`);
      else if (choice < 6 && past.length > 0) {
        const [timestamp, rows, added] = past[random(past.length)];
        await check(rows, added, { settings: { read_timestamp: timestamp } });
      } else if (choice < 8)
        await check(model, extra, { before: `${write(model)}; ${write(model)}; ` });
      else await server.query(write(model));
      past.push([(await check(model, extra)).timestamp, new Map(model), extra]);
    }
    await server.query(`CALL compact('t'); CALL verify('t')`);
    assert.ok(served > STEPS / 2, `only ${served} scans read the copy`);
  });

  it('is rebuilt once it has fallen behind the retention, and leaves no file when dropped', async () => {
    await server.stop();
    server = await startServer({ flags: ['--columnar-rows', '1000', '--retention', '0'] });
    await server.query(
      'CREATE TABLE big AS SELECT i AS id, 1 AS n FROM generate_series(1, 2000) i',
    );
    await server.query(`CALL compact('big')`);
    const [[old]] = await segmentsOf('big');
    // No segment can be written meanwhile.
    const temp = join(server.data, 'temp');
    renameSync(temp, `${temp}.away`);
    await server.query('UPDATE big SET n = 5 WHERE id = 1');
    await eventually('the copy is given up', async () => (await segmentsOf('big')).length === 0);
    renameSync(`${temp}.away`, temp);
    await eventually('there is a new one', async () => {
      assert.deepEqual(await server.rows('SELECT sum(n) FROM big'), [[2004]]);
      return isCopied('SELECT sum(n) FROM big');
    });
    assert.notEqual((await segmentsOf('big'))[0][0], old);
    await server.query('DROP TABLE big');
    await eventually(
      'the files are gone',
      () => readdirSync(join(server.data, 'objects')).length === 0,
    );
  });
});
