/** `read_parquet`, on files that DuckDB writes by itself. */
import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { parquetWriter, sandbox } from './sandbox.ts';

describe('read_parquet', () => {
  const box = sandbox();
  const write = parquetWriter(box);

  it('maps each type exactly', async () => {
    const timestamp = 'timestamp without time zone';
    for (const [value, type, text] of [
      ['(-128)::TINYINT', 'smallint', '-128'],
      ['255::UTINYINT', 'smallint', '255'],
      ['65535::USMALLINT', 'integer', '65535'],
      ['4294967295::UINTEGER', 'bigint', '4294967295'],
      ['18446744073709551615::UBIGINT', 'numeric', '18446744073709551615'],
      ['12.50::DECIMAL(30,2)', 'numeric', '12.50'],
      ["'2024-01-02 03:04:05.678'::TIMESTAMP_MS", timestamp, '2024-01-02 03:04:05.678'],
      ["'2024-01-02 03:04:05.6789012'::TIMESTAMP_NS", timestamp, '2024-01-02 03:04:05.678901'],
      ["'b'::ENUM('a', 'b')", 'text', 'b'],
      ['INTERVAL 3 DAY', 'interval', '3 days'],
      ['[200, NULL]::UTINYINT[]', 'smallint[]', '{200,NULL}'],
      ['[[1], [2, 3]]', 'json', '[[1],[2,3]]'],
      ["MAP {'k': 1}", 'json', '{"k":1}'],
      ["MAP {'k': {a: 'NaN'::DOUBLE, b: 'a \"NaN'}}", 'json', '{"k":{"a":"NaN","b":"a \\"NaN"}}'],
      ['[{a: 1}]', 'record[]', '{(1)}'],
      [`{"a, ""b)": 1.5, "select": {m: MAP {'k': 1}}}`, 'record', '(1.5,"(""{""""k"""":1}"")")'],
    ]) {
      const source = await write('type.parquet', `SELECT ${value} AS v`);
      assert.equal((await box.types(`SELECT v FROM ${source}`)).get('v'), type);
      assert.deepEqual(await box.rows(`SELECT v::text FROM ${source}`), [[text]]);
    }
  });

  it('fails on an unsupported column only when it is used', async () => {
    const source = await write('map.parquet', "SELECT 1 AS id, 'POINT(1 2)'::GEOMETRY AS place");
    assert.deepEqual(await box.rows(`SELECT id FROM ${source}`), [[1]]);
    await box.fails(`SELECT * FROM ${source}`, '0A000', /column "place"/);
  });

  it('does not read a decimal of more than 38 digits as a double', async () => {
    const source = await write('wide.parquet', 'SELECT 1::DECIMAL(38,0) AS n');
    // In the footer, 15 4c is a field with the value 38, and 15 4e is one with 39.
    const hex = readFileSync(box.path('wide.parquet'), 'hex');
    box.put('wide.parquet', Buffer.from(hex.replaceAll('1500154c', '1500154e'), 'hex'));
    await box.fails(`SELECT n FROM ${source}`, '0A000', /column "n".*39 digits/);
  });

  it('widens across files, and never rounds to the first one’s type', async () => {
    await write('set/year=1/a.parquet', 'SELECT 1 AS id, 2 AS amount, 3 AS mixed');
    await write('set/year=2/b.parquet', "SELECT 'x' AS mixed, 2.5 AS amount, 5000000000 AS id");
    const source = `read_parquet('${box.path('set/*/*.parquet')}')`;
    const rows = await box.rows(`SELECT id, amount FROM ${source} ORDER BY id`);
    assert.deepEqual(rows.flat(), [1, 2, 5_000_000_000, 2.5]);
    await box.fails(`SELECT mixed FROM ${source}`, '42804', /"mixed" of file ".*b\.parquet"/);
  });

  it('reads each row once when row groups are spread over workers', async () => {
    const query = 'SELECT n, 0 AS file_row_number FROM range(50000) t(n)';
    const source = await write('groups.parquet', query, ', ROW_GROUP_SIZE 4096');
    for (const execution_mode of ['central', 'distributed']) {
      const totals = `SELECT count(*), sum(n), max(file_row_number) FROM ${source}`;
      assert.deepEqual(await box.rows(totals, { execution_mode }), [[50_000, 1_249_975_000, 0]]);
    }
  });

  it('reads INT96 timestamps, and refuses one that its writer overflowed', async () => {
    // DuckDB cannot write this type. The file has one required column, `t`, and one row.
    const page = '1500151815182c15021500150615060000';
    const schema = '1502192c48017215020015062500180174001602';
    const group = '191c191c26081c15061915001918017415001602163a163a26080000163a16020000';
    const source = (julianDay) => {
      const [value, footer] = [Buffer.alloc(12), Buffer.from(schema + group, 'hex')];
      value.writeInt32LE(julianDay, 8);
      const parts = [
        'PAR1',
        Buffer.from(page, 'hex'),
        value,
        footer,
        [footer.length, 0, 0, 0],
        'PAR1',
      ];
      const file = Buffer.concat(parts.map((part) => Buffer.from(part)));
      return `SELECT t::text FROM read_parquet('${box.put(`day${julianDay}.parquet`, file)}')`;
    };
    assert.deepEqual(await box.rows(source(2_440_588)), [['1970-01-01 00:00:00']]);
    await box.fails(source(-105_862_232), '22008', /column "t" has an INT96/);
  });

  it('names a file that is damaged or is not Parquet', async () => {
    await write('whole.parquet', 'SELECT 1 AS n');
    const whole = readFileSync(box.path('whole.parquet'));
    const scrambled = Buffer.from(whole).fill(0xff, 4, whole.length - 8);
    for (const content of ['', 'a,b\n1,2\n3,4\n5,6\n', whole.subarray(0, -5), scrambled]) {
      const query = `SELECT * FROM read_parquet('${box.put('broken.parquet', content)}')`;
      await box.fails(query, '22000', /could not read Parquet file ".*broken\.parquet"/);
    }
  });
});
