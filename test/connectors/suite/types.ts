// Each source's types arrive exactly, go back exactly, or fail with the column's name.
import assert from 'node:assert/strict';
import fc from 'fast-check';
import Database from 'libsql';
import { startSqliteSource } from '../../support/sources.ts';

/** Each is the source's type, a value in its SQL, our type, and our text for the value. */
const EXACT = {
  postgres: [
    ['numeric', '12345678901234567890.123456789', 'numeric', '12345678901234567890.123456789'],
    ['numeric', '1.500000000000', 'numeric', '1.5'],
    ['numeric(50,10)', '-0.0000000001', 'numeric', '-0.0000000001'],
    ['numeric(3,-2)', '12300', 'numeric', '12300'],
    ['price', '7.5', 'numeric', '7.50'],
    ['price[]', "'{1,2.5}'", 'numeric[]', '{1.00,2.50}'],
    ['real', '1.0000001', 'real', '1.0000001'],
    ['float8', '0.30000000000000004', 'double precision', '0.30000000000000004'],
    ['float8', "'-Infinity'", 'double precision', '-Infinity'],
    ['real', "'NaN'", 'real', 'NaN'],
    ['bigint', '-9223372036854775808', 'bigint', '-9223372036854775808'],
    ['oid', '4294967295', 'bigint', '4294967295'],
    ['bool', 'false', 'boolean', 'false'],
    ['char(5)', "'ab'", 'character', 'ab'],
    ['bytea', "'\\x005cff'", 'bytea', '\\x005cff'],
    ['bytea', "''", 'bytea', '\\x'],
    [
      'uuid',
      "'a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11'",
      'uuid',
      'a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11',
    ],
    ['date', "'0044-03-15 BC'", 'date', '0044-03-15 BC'],
    ['date', "'infinity'", 'date', 'infinity'],
    ['time', "'24:00'", 'time without time zone', '24:00:00'],
    [
      'timestamp',
      "'12024-02-29 01:02:03.000004'",
      'timestamp without time zone',
      '12024-02-29 01:02:03.000004',
    ],
    [
      'timestamptz',
      "'0044-03-15 12:00+02 BC'",
      'timestamp with time zone',
      '0044-03-15 10:00:00+00 BC',
    ],
    [
      'timestamptz',
      "'2024-06-01 00:30:00.5+02'",
      'timestamp with time zone',
      '2024-05-31 22:30:00.5+00',
    ],
    ['timestamptz', "'-infinity'", 'timestamp with time zone', '-infinity'],
    [
      'interval',
      "'P-1Y-2M3DT-100H-5M-6.000007S'",
      'interval',
      '-1 years -2 mons +3 days -100:05:06.000007',
    ],
    ['interval[]', "ARRAY[interval '0', '1 day']", 'interval[]', '{00:00:00,"1 day"}'],
    ['json', `E'{"a":\\n"\\\\n"}'`, 'json', '{"a":\n"\\n"}'],
    ['jsonb', `'{"b":1.10,"a":[]}'`, 'jsonb', '{"a": [], "b": 1.10}'],
    ['text[]', "ARRAY['NULL', NULL, '', 'a\"\\,']", 'text[]', '{"NULL",NULL,"","a\\"\\\\,"}'],
    ['bytea[]', "ARRAY['\\x00ff'::bytea]", 'bytea[]', '{"\\\\x00ff"}'],
    ['bool[]', "'{t,f}'", 'boolean[]', '{t,f}'],
    ['int[]', "'{}'", 'integer[]', '{}'],
    ['mood', "'sad'", 'text', 'sad'],
    ['inet', "'192.0.2.1'", 'text', '192.0.2.1'],
    ['bit(3)', "'101'", 'text', '101'],
    ['point', "'(1,2)'", 'text', '(1,2)'],
  ],
  mysql: [
    ['bigint unsigned', '18446744073709551615', 'numeric', '18446744073709551615'],
    ['int unsigned zerofill', '42', 'bigint', '42'],
    ['tinyint(1)', '2', 'smallint', '2'],
    ['decimal(65,30)', '1.25', 'numeric', '1.25'],
    ['decimal(6,2) zerofill', '1.5', 'numeric', '1.50'],
    ['float', '1.0000001', 'real', '1.0000001'],
    ['double', '0.30000000000000004e0', 'double precision', '0.30000000000000004'],
    ['bit(9)', "b'100000001'", 'bigint', '257'],
    ['bit(64)', '18446744073709551615', 'numeric', '18446744073709551615'],
    ['year', '2024', 'smallint', '2024'],
    ['char(5)', "'ab'", 'character', 'ab'],
    ['varchar(5) CHARSET latin1', "'é€ '", 'character varying', 'é€ '],
    ['mediumtext', "repeat('é\\n', 200000)", 'text', 'é\n'.repeat(200000)],
    ["enum('z','a')", "'a'", 'text', 'a'],
    ["set('x','y')", "'y,x'", 'text', 'x,y'],
    ['varbinary(4)', "x'005c0aff'", 'bytea', '\\x005c0aff'],
    ['date', "'0000-00-00'", 'date', null],
    ['datetime', "'2024-00-10 01:00:00'", 'timestamp without time zone', null],
    [
      'datetime(6)',
      "'9999-12-31 23:59:59.999999'",
      'timestamp without time zone',
      '9999-12-31 23:59:59.999999',
    ],
    [
      'timestamp(3) NULL',
      "'2024-06-01 00:30:00.5'",
      'timestamp with time zone',
      '2024-06-01 00:30:00.5+00',
    ],
    ['time(2)', "'23:59:59.25'", 'time without time zone', '23:59:59.25'],
  ],
  sqlite: [
    ['int', '-9223372036854775807', 'bigint', '-9223372036854775807'],
    ['real', '0.1 + 0.2', 'double precision', '0.30000000000000004'],
    ['real', '9e999', 'double precision', 'Infinity'],
    ['decimal(10,2)', '0.1 + 0.2', 'numeric', '0.30'],
    ['decimal(10,2)', "'7'", 'numeric', '7.00'],
    ['numeric', '12345678.12', 'numeric', '12345678.12'],
    ['numeric', '0.000000025', 'numeric', '0.000000025'],
    ['numeric', '9223372036854775807', 'numeric', '9223372036854775807'],
    ['boolean', 'true', 'boolean', 'true'],
    ['boolean', "'f'", 'boolean', 'false'],
    ['varchar(2)', "'longer'", 'text', 'longer'],
    ['', '1.5', 'text', '1.5'],
    ['blob', "x'005c0aff'", 'bytea', '\\x005c0aff'],
    ['blob', "x''", 'bytea', '\\x'],
    ['json', `'{"a": 1}'`, 'json', '{"a": 1}'],
    ['date', "'2024-02-29 00:00:00'", 'date', '2024-02-29'],
    ['date', "julianday('2024-02-29')", 'date', '2024-02-29'],
    [
      'datetime',
      "'2024-02-29T01:02:03.456Z'",
      'timestamp without time zone',
      '2024-02-29 01:02:03.456',
    ],
    ['datetime', "'2024-02-29 01:02+02:00'", 'timestamp without time zone', '2024-02-28 23:02:00'],
    ['date', "'2024-02-29 00:00:00.000 +00:00'", 'date', '2024-02-29'],
    [
      'timestamptz',
      "'2024-02-29 01:02 -05:00'",
      'timestamp with time zone',
      '2024-02-29 06:02:00+00',
    ],
    ['datetime', '1700000000', 'timestamp without time zone', '2023-11-14 22:13:20'],
    ['timestamptz', "'2024-02-29 01:02'", 'timestamp with time zone', '2024-02-29 01:02:00+00'],
    ['time', "'01:02'", 'time without time zone', '01:02:00'],
  ],
};

/** Values that nothing of ours can hold. */
const UNREADABLE = {
  postgres: [
    ['numeric', '0.1234567891'],
    ['numeric', '1e30'],
    ['numeric(5,2)', "'NaN'"],
    ['numeric[]', "'{Infinity}'"],
    ['int[]', "'{{1},{2}}'"],
    ['int[]', "'[0:1]={1,2}'"],
    ['timestamp', "'294276-01-01'"],
    ['interval', "'infinity'"],
  ],
  mysql: [
    ['time', "'25:00:00'"],
    ['time', "'-00:00:01'"],
    ['text', "concat('a', char(0))"],
    ['text', "x'eda080'"],
    ['decimal(65,30)', '0.1234567891'],
    ['point', 'point(1, 2)'],
  ],
  sqlite: [
    ['int', '1.5'],
    ['int', "'many'"],
    ['real', "x'00'"],
    ['decimal(10,2)', '1.005'],
    ['decimal(10,2)', '1e-30'],
    ['decimal(4,2)', '100'],
    ['decimal(20,3)', '1234567890123.456'],
    ['boolean', '2'],
    ['boolean', "'maybe'"],
    ['text', "CAST(x'ff' AS text)"],
    ['text', "'a' || char(0)"],
    ['json', "'{'"],
    ['date', "'2024-02-30'"],
    ['date', "'2024-02-03 04:05'"],
    ['datetime', "'2024-02-03 04:05:06.1234567'"],
    ['datetime', '20240203'],
  ],
};

/** Values of ours that the source would change. */
const UNWRITABLE = {
  mysql: [
    ['double', "'NaN'"],
    ['double(6,2)', '1.005'],
    ['date', "'infinity'"],
    ['year', '24'],
    ['tinyint', '200'],
    ['varchar(5) CHARSET latin1', "'😀'"],
  ],
  sqlite: [
    ['real', "'NaN'"],
    ['decimal(30,2)', '12345678901234567.89'],
    ['date', "'0044-03-15 BC'"],
    ['string', "'007'"],
  ],
};

async function create(source, table, cases, hasRow = true) {
  await source.run(
    `CREATE TABLE ${table} (id int, ${cases.map(([type], place) => `c${place} ${type}`)})`,
  );
  if (hasRow)
    await source.run(`INSERT INTO ${table} VALUES (1, ${cases.map(([, value]) => value)})`);
}

export function typeCases({ each }) {
  each(
    'postgres mysql sqlite',
    'arrive exactly, and go back so',
    async ({ source, name, at, server }) => {
      const cases = EXACT[name];
      if (name === 'postgres')
        await source.run("CREATE DOMAIN price AS numeric(6,2); CREATE TYPE mood AS ENUM ('sad')");
      await create(source, 'exact', cases);
      await source.run(
        'INSERT INTO exact (id) VALUES (2); CREATE VIEW seen AS SELECT * FROM exact',
      );
      const list = (spell) => cases.map((_, place) => spell(`c${place}`));
      await server.query(`INSERT INTO ${at}.exact SELECT id + 2, ${list(String)} FROM ${at}.exact`);
      // A view takes no COPY.
      const target = name === 'postgres' ? 'seen' : 'exact';
      await server.query(
        `INSERT INTO ${at}.${target} SELECT 5, ${list(String)} FROM ${at}.exact WHERE id = 1`,
      );
      const { columns } = await server.query(`SELECT ${list(String)} FROM ${at}.seen WHERE false`);
      assert.deepEqual(
        columns.map(({ type }) => type.replace(/\(.*\)/, '')),
        cases.map((each) => each[2]),
      );
      const [texts, nulls] = [cases.map((each) => each[3]), cases.map(() => null)];
      const sql = `SELECT ${list((column) => `${column}::text`)} FROM ${at}.exact ORDER BY id`;
      assert.deepEqual(await server.rows(sql), [texts, nulls, texts, nulls, texts]);
    },
  );

  each(
    'postgres mysql sqlite',
    'fail by name, and hide no other column',
    async ({ source, name, at, server }) => {
      await create(source, 'odd', UNREADABLE[name]);
      assert.deepEqual(await server.rows(`SELECT id FROM ${at}.odd`), [[1]]);
      for (const [place, odd] of UNREADABLE[name].entries()) {
        const { message } = await server.error(`SELECT id, c${place} FROM ${at}.odd`);
        assert.match(
          message,
          new RegExp(`^server "${name}": column "c${place}" `),
          `${odd}: ${message}`,
        );
      }
    },
  );

  each('mysql sqlite', 'are not written inexactly', async ({ source, name, at, server }) => {
    await create(source, 'narrow', UNWRITABLE[name], false);
    for (const [place, [, value]] of UNWRITABLE[name].entries()) {
      const { code, message } = await server.error(
        `INSERT INTO ${at}.narrow (c${place}) VALUES (${value})`,
      );
      assert.match(`${code} ${message}`, new RegExp(`^22.*\\bc${place}\\b`));
    }
    await server.query(`INSERT INTO ${at}.narrow DEFAULT VALUES`);
    assert.deepEqual(await source.run('SELECT count(*) FROM narrow'), [[1]]);
  });

  each('postgres mysql sqlite', 'keep every bit of a float', async ({ source, at, server }) => {
    const finite = fc
      .double({ noNaN: true, noDefaultInfinity: true })
      .filter((value) => value !== 0);
    const values = fc.sample(finite, { seed: 3, numRuns: 300 });
    await source.run('CREATE TABLE floats (id int, x double precision)');
    await server.query(
      `INSERT INTO ${at}.floats SELECT id, x FROM unnest('{${values}}'::float8[]) WITH ORDINALITY AS t(x, id)`,
    );
    assert.deepEqual((await server.rows(`SELECT x FROM ${at}.floats ORDER BY id`)).flat(), values);
  });

  each('sqlite', 'may be in UTF-16', async ({ server }) => {
    const path = `${server.files}/wide #1?.db`;
    new Database(path).exec(
      "PRAGMA encoding = 'UTF-16le'; CREATE TABLE t (s text, n int); INSERT INTO t VALUES ('é😀', 1)",
    );
    await server.query(startSqliteSource(server.files, 'wide #1?.db').definition('wide'));
    assert.deepEqual(await server.rows('SELECT * FROM wide.main.t'), [['é😀', 1]]);
  });
}
