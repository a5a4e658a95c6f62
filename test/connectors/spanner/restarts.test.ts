/** Scans that go on from their last key, on a real server whose workers are made to fail. */
import assert from 'node:assert/strict';
import { existsSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { startServer } from '../../support/server.ts';

const ROWS = 40_000;
const PADDING = 'x'.repeat(100);

describe('a scan of a Spanner table', () => {
  let server, faults;
  const ids = Array.from({ length: ROWS }, (_, place) => place + 1);

  async function despite(fault, sql, mode) {
    writeFileSync(join(faults, fault), '');
    const result = await server.query(sql, {
      settings: { execution_mode: mode, task_rows: 1_200_000 },
    });
    assert.ok(!existsSync(join(faults, fault)), 'the fault did not strike');
    return result;
  }

  before(async () => {
    faults = mkdtempSync(join(tmpdir(), 'pitlane-test-'));
    const preload = `--import ${new URL('faults.js', import.meta.url)}`;
    const env = { FAULTS: faults, NODE_OPTIONS: preload };
    server = await startServer({ flags: ['--workers', '1'], env });
    await server.query(`CREATE TABLE t (id int PRIMARY KEY, s text);
      INSERT INTO t SELECT i, '${PADDING}' FROM generate_series(1, ${ROWS}) i`);
  });

  after(async () => {
    await server.stop();
    rmSync(faults, { recursive: true });
  });

  it('reads each row once when a read fails', async () => {
    const { rows, stats } = await despite('read', 'SELECT count(*), sum(id) FROM t', 'central');
    assert.deepEqual(rows, [[ROWS, (ROWS * (ROWS + 1)) / 2]]);
    assert.equal(stats.rowsScanned, ROWS);
  });

  for (const mode of ['central', 'distributed']) {
    it(`sends each row once when its worker dies partway, in ${mode} mode`, async () => {
      const sql = `DELETE FROM t WHERE id IN (2, ${ROWS - 1}); SELECT -id, s FROM t WHERE id % 5 > 0`;
      const { rows, rowCount, stats } = await despite('exit', sql, mode);
      const expected = ids.filter((id) => id % 5 > 0 && id !== 2 && id !== ROWS - 1);
      assert.deepEqual(
        rows.map(([id]) => -id),
        expected,
      );
      assert.equal(rowCount, expected.length);
      assert.ok(stats.rowsScanned < ROWS - 1000, 'the second attempt read the first leg again');
    });
  }
});
