/** `CALL register`, on files that DuckDB writes and on some with other writers' statistics. */
import assert from 'node:assert/strict';
import { readdirSync, readFileSync, rmSync } from 'node:fs';
import { MAX_SEGMENT_ROWS } from '../../../connectors/segments/segment.ts';
import { eventually } from '../../support/server.ts';
import { parquetBytes } from '../files/parquet-bytes.ts';
import { parquetWriter, sandbox } from '../files/sandbox.ts';

describe('registering Parquet files', () => {
  const box = sandbox();
  const write = parquetWriter(box);

  const create = (columns, options = '') =>
    `DROP TABLE IF EXISTS t CASCADE; CREATE TABLE t (${columns}) USING procella ${options}`;
  const register = (name) => `CALL register('t', '${box.path(name)}')`;
  const is = async (sql, rows) => assert.deepEqual(await box.rows(sql), rows, sql);
  const plan = async (where) => (await box.rows(`EXPLAIN SELECT * FROM t WHERE ${where}`)).join();
  const segments = async () =>
    (await box.rows("SELECT * FROM sys.segments WHERE table_name = 't'")).map(String);

  it('reads each type as read_parquet does, and finds each value by its zone map', async () => {
    const columns = [
      ['int', '200::UTINYINT'],
      ['numeric', '18446744073709551615::UBIGINT'],
      ['numeric(12, 3)', '-12.5::DECIMAL(4, 1)'],
      ['float8', '0.1::FLOAT'],
      ['float8', '7'],
      ['varchar(50)', "repeat('é', 40)"],
      ['date', "DATE '0044-03-15 (BC)'"],
      ['timestamp', "TIMESTAMP_NS '1969-01-02 03:04:05.6789019'"],
      ['timestamptz(3)', "TIMESTAMPTZ '2024-01-02 03:04:05.678+02'"],
      ['time', "TIME '01:02:03'"],
      ['uuid', "'f37270d2-ef3d-4ed7-874c-1875576135be'::UUID"],
      ['bool', 'true'],
      ['interval', 'INTERVAL 3 DAY'],
      ['text', "MAP {'a': [1]}"],
      ['bigint[]', '[1, NULL]'],
      ['bytea', "'\\xFF'::BLOB"],
      ['int', '5'],
    ].map(([type, value], at) => ({ type, value, name: at ? `c${at}` : 'file_row_number' }));
    const list = (text) => columns.map(text).join(', ');
    await write('types.parquet', `SELECT ${list(({ name, value }) => `${value} AS ${name}`)}`);
    await box.query(`${create(list(({ name, type }) => `${name} ${type}`))};
      ${register('types.parquet')}; CALL verify('t')`);
    const [texts] = await box.rows(`SELECT ${list(({ name, type }) => `${name}::${type}::text`)}
      FROM read_parquet('${box.path('types.parquet')}')`);
    const equal = columns.map(({ name }, at) => `${name} = '${texts[at]}'`).join(' AND ');
    await is(`SELECT ${list(({ name }) => `${name}::text`)} FROM t WHERE ${equal}`, [texts]);
    const outside = `file_row_number > 200 OR c1 < 5 OR c2 > -12.5 OR c3 < 0.1 OR c5 < 'z'
      OR c7 > '1970-01-01' OR c16 <> 5 OR c16 IS NULL`;
    assert.match(await plan(outside), /0 of 1 blocks/);
  });

  it('keeps the bytes, prunes across row groups, and outlasts the file and changes', async () => {
    const rows = `SELECT i AS "N", CASE WHEN i NOT BETWEEN 20480 AND 40959 AND i <> 9000 THEN i END AS m
      FROM range(70000) r(i)`;
    await write('wide.parquet', rows, ', ROW_GROUP_SIZE 10240');
    await box.query(`${create("n bigint NOT NULL CHECK (n >= 0), m bigint, d text DEFAULT 'd'")};
      CREATE MATERIALIZED VIEW v AS SELECT d, count(*) AS c FROM t GROUP BY d`);
    await box.query(`${register('wide.parquet')}; ${register('wide.parquet')}`);
    const bytes = readFileSync(box.path('wide.parquet'));
    box.put('wide.parquet', 'overwritten');
    const filesIn = (folder) => readdirSync(`${box.data}/${folder}`);
    const copies = filesIn('objects').filter((name) =>
      bytes.equals(readFileSync(`${box.data}/objects/${name}`)),
    );
    assert.equal(copies.length, 2);
    assert.match(await plan('n = 10300'), /4 of 18 blocks/);
    const counts = { 'n = 10300': 1, 'm IS NULL': 20481, 'm < 41000': 20519 };
    for (const [where, count] of Object.entries(counts)) {
      for (const pushdown of ['on', 'off']) {
        const found = await box.rows(`SELECT count(*)::int FROM t WHERE ${where}`, { pushdown });
        assert.deepEqual(found, [[2 * count]], where);
      }
    }
    await eventually('both are cached', () =>
      copies.every((name) => filesIn('cache').includes(`${name}.duckdb`)),
    );
    await box.query(`ALTER TABLE t RENAME n TO k; ALTER TABLE t DROP m;
      ALTER TABLE t ADD m int DEFAULT 4`);
    await box.query("CALL compact('t')");
    for (const name of copies) assert.ok((await segments()).join().includes(name));
    await box.query('DELETE FROM t WHERE k = 5');
    await is('SELECT * FROM t WHERE k IN (5, 69999) AND m = 4', Array(2).fill([69999, 'd', 4]));
    await is('SELECT d, c::int FROM v', [['d', 139_998]]);
    await box.query("CALL verify('t')");
  });

  it('takes columns from folders, and arranges or joins files when asked to compact', async () => {
    await write('hive/day=2024-01-01/a.parquet', "SELECT 1 AS n, 'x' AS s, 0 AS spare");
    await write('hive/day=2024-01-02/a.parquet', "SELECT 2 AS n, 'y' AS s, 0 AS spare");
    await write('hive/day=2024-01-02/b.parquet', "SELECT 'z' AS s, 3::BIGINT AS n");
    await write('hive/day=2024-01-02/c.parquet', 'SELECT 9 AS n WHERE false');
    await write('hive/day=NULL/a.parquet', 'SELECT 4 AS n');
    await box.query(create('day date, n bigint, s text', "WITH (partition_by = 'day')"));
    await box.query(`BEGIN; ${register('hive/**/*.parquet')}; ROLLBACK`);
    await box.query(register('hive/**/*.parquet'));
    const rows = [['2024-01-01 1 x'], ['2024-01-02 2 y'], ['2024-01-02 3 z'], ['4']];
    const all = "SELECT concat_ws(' ', day, n, s) FROM t ORDER BY n";
    await is(all, rows);
    assert.match(await plan("day = '2024-01-02'"), /2 of 4 segments/);
    await box.query("CALL compact('t'); CALL verify('t')");
    await is(all, rows);
    assert.match(await plan("day = '2024-01-02'"), /1 of 3 segments/);
  });

  it('is not misled by statistics that are absent, leave out NaN, are cut or are signed', async () => {
    const large = 9_000_000_000_000_000_000n;
    const path = box.path('other.parquet');
    const counting = (...wheres) => wheres.map((where) => `count(*) FROM t WHERE ${where}`);
    const aboutNaN = [...counting('v > 5', "v = 'NaN'", 'v < 5'), 'max(v) FROM t'];
    for (const [type, values, statistics, queries, expected] of [
      ['double', [1, NaN, 2], { min: 1, max: 2, nulls: 0 }, aboutNaN, '1 1 2 NaN'],
      ['double', [NaN, 1], { min: NaN, max: NaN }, counting('v < 5'), '1'],
      ['text', ['a', 'z', 'é'], { min: 'é', max: 'z', isOld: true }, counting("v < 'b'"), '1'],
      ['text', ['aé'], { min: [97, 195], max: [97, 196] }, counting("v = 'aé'"), '1'],
      ['int64', [null], {}, counting('v IS NULL'), '1'],
      [
        'int64',
        [large],
        {},
        ['v::numeric(19, 0) * v FROM t WHERE v IS NOT NULL'],
        `${large ** 2n}`,
      ],
    ]) {
      box.put('other.parquet', parquetBytes(type, values, statistics));
      const column = { double: 'float8', text: 'text', int64: 'bigint' }[type];
      const stored = `concat_ws(' ', ${queries.map((query) => `(SELECT ${query})`).join()})`;
      const direct = stored.replaceAll('FROM t', `FROM read_parquet('${path}')`);
      const load = `${create(`v ${column}`)}; ${register('other.parquet')}; CALL verify('t')`;
      await is(`${load}; SELECT ${stored}, ${direct}`, [[expected, expected]]);
    }
    box.put('false.parquet', parquetBytes('int64', [1n, 9n], { min: 1n, max: 5n }));
    await box.fails(`${register('false.parquet')}; CALL verify('t')`, 'XX001', /column "v"/);
  });

  it('refuses all the files for one that does not suit, and names it', async () => {
    await write('bad/a.parquet', "SELECT 1 AS n, 'ab' AS s, 2 AS twice");
    await write('bad/b.parquet', "FROM (VALUES (0, 'abc ', 1), (NULL, '', NULL)) v(n, s, twice)");
    for (const [columns, code, pattern, options] of [
      ['n smallint', '42804', /"n" of file ".*a.parquet" is of type integer[^]*COPY/],
      ['n int NOT NULL', '23502', /b.parquet": null value in column "n"/],
      ['n int, other int NOT NULL', '23502', /a.parquet": null value in column "other"/],
      ['n int CHECK (n > 0)', '23514', /b.parquet.*t_n_check/],
      ['s varchar(2)', '22001', /b.parquet": value too long/],
      ['s varchar(3)', '22000', /b.parquet": column "s"/],
      ['n int, twice int GENERATED ALWAYS AS (2 * n) STORED', '428C9', /b.parquet.*"twice"/],
      ['n int, id serial', '0A000', /a.parquet" lacks the column "id"/],
      ['n int', '22012', /b.parquet": division by zero/, "WITH (partition_by = '1 / n')"],
      ['other int', '22P04', /none of the table's columns/],
    ]) {
      await box.query(create(columns, options));
      await box.fails(register('bad/*'), code, pattern);
      assert.deepEqual(await segments(), []);
    }
    await write('zoned.parquet', 'SELECT {seen: now()} AS j');
    await box.fails(`${create('j json')}; ${register('zoned.parquet')}`, '0A000', /"j"[^]*COPY/);
    await box.query(create('n serial, twice int GENERATED ALWAYS AS (2 * n) STORED'));
    box.put('bad/b.parquet', 'this is no Parquet file');
    await box.fails(register('bad/*'), '22000', /^could not read Parquet file ".*b.parquet"/);
    rmSync(box.path('bad/b.parquet'));
    await is(`${register('bad/*')}; TABLE t`, [[1, 2]]);
    await box.fails(register('none*'), '58P01');
    await box.fails(register('data/objects/*'), '42501');
    await box.fails(`CALL register('t', '${box.outside}/a.parquet')`, '42501');
    await box.fails("CALL register('t')", '42883');
    await box.fails(`BEGIN READ ONLY; ${register('bad/*')}; END`, '25006');
    const asWriter = 'CREATE ROLE writer; GRANT ALL ON t TO writer; SET ROLE writer';
    await box.fails(`${asWriter}; ${register('bad/*')}`, '42501', /superuser/);
    const inSpanner = 'DROP TABLE t; CREATE TABLE t (n int) USING spanner';
    await box.fails(`${inSpanner}; ${register('bad/*')}`, '0A000', /USING procella/);
  });

  it('takes a file that is longer than any segment of its own', async () => {
    const rows = `SELECT i >= ${MAX_SEGMENT_ROWS} AS late FROM range(${MAX_SEGMENT_ROWS + 3}) r(i)`;
    await write('long.parquet', rows);
    const count = 'SELECT count(*)::int FROM t WHERE late';
    await is(`${create('late bool')}; ${register('long.parquet')}; ${count}`, [[3]]);
  });
});
