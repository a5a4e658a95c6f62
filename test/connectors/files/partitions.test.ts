/** Hive partitions, in every format. */
import assert from 'node:assert/strict';
import { IS_LONG } from '../../support/effort.ts';
import { sandbox } from './sandbox.ts';

const DIRECTORIES = [
  'day=2024-01-31/month=01/zip=01067',
  'day=2024-02-01/month=02/zip=a%2Fb',
  'day=2024-11-01/month=11/zip=__HIVE_DEFAULT_PARTITION__',
];

describe('files: partitions', () => {
  const box = sandbox();

  for (const format of ['csv', 'parquet', ...(IS_LONG ? ['json', 'arrow', 'xlsx'] : [])]) {
    it(`gives typed columns, and passes over ${format} files by them`, async () => {
      const copies = DIRECTORIES.map((directory, n) => {
        const path = box.put(`${format}/${directory}/part.${format}`, '');
        const options = format === 'csv' ? 'csv, HEADER' : `'${format}'`;
        return `COPY (SELECT ${n} AS n FROM generate_series(0, ${n})) TO '${path}' (FORMAT ${options})`;
      });
      await box.rows(copies.join(';'));
      const source = `read_${format}('${box.path(`${format}/**/*.${format}`)}')`;
      const rows = [
        [0, '2024-02-01', 2, '01067'],
        [1, '2024-02-02', 3, 'a/b'],
        [2, '2024-11-02', 12, null],
      ];
      const all = `SELECT DISTINCT n, day + 1, month + 1, zip FROM ${source} ORDER BY n`;
      assert.deepEqual(await box.rows(all), rows);
      const counts = `SELECT month, count(*) FROM ${source} WHERE extract(month FROM day) > 1 GROUP BY 1 ORDER BY 1`;
      const expected = [
        [2, 2],
        [11, 3],
      ];
      assert.deepEqual(await box.rows(counts, { pushdown: 'off' }), expected);

      box.put(`${format}/day=2024-01-01/month=01/zip=x/part.${format}`, '{\0');
      assert.deepEqual(await box.rows(counts, { execution_mode: 'distributed' }), expected);
      await assert.rejects(box.rows(all), /zip=x/);
    });
  }

  it('serves a foreign table, shows in the plan, and can be turned off', async () => {
    for (const n of [1, 2, 3])
      box.put(`set/Year=200${n}/a.csv`, n === 2 ? 'N\r\n2\r\n2\r\n' : `n\n${n}\n`);
    const path = box.path('set/*/*.csv');
    await box.rows(
      `CREATE FOREIGN TABLE f (year int, n int) SERVER files OPTIONS (path '${path}')`,
    );
    const query = 'SELECT * FROM f WHERE year IN (2001, 2003)';
    assert.deepEqual(await box.rows(query), [
      [2001, 1],
      [2003, 3],
    ]);
    assert.deepEqual(await box.rows('SELECT count(*) FROM f WHERE year < 2000'), [[0]]);
    assert.match((await box.rows(`EXPLAIN ${query}`)).join('\n'), /2 of 3 files/);
    const plain = await box.rows(`SELECT * FROM read_csv('${path}', hive_partitioning => false)`);
    assert.deepEqual(plain.flat(), [1, 2, 2, 3]);
  });
});
