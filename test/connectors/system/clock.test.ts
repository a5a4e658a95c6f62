/** `sys.clock` on real servers whose clocks are skewed. */
import assert from 'node:assert/strict';
import { setTimeout as sleep } from 'node:timers/promises';
import { startCluster } from '../../support/cluster.ts';

const PRELOAD = new URL('../../support/skewed-clock.js', import.meta.url);
const HOUR_MS = 3_600_000;

const skewed = (skew) => ({ env: { CLOCK_SKEW: skew, NODE_OPTIONS: `--import ${PRELOAD}` } });

async function clocksOnce(server, isReady) {
  for (;;) {
    const { columns, rows } = await server.query('SELECT * FROM sys.clock ORDER BY server');
    const named = (row) => Object.fromEntries(columns.map(({ name }, at) => [name, row[at]]));
    if (isReady(rows.map(named))) return rows.map(named);
    await sleep(50);
  }
}

describe('sys.clock in a cluster', () => {
  let cluster;

  before(async () => {
    cluster = await startCluster({ servers: 0, flags: ['--workers', '1'] });
    await cluster.add(skewed(`${HOUR_MS},40`));
    await cluster.add(skewed(`${-HOUR_MS},-40`));
  });

  after(() => cluster.stop());

  it('shows the root’s time on every server, which goes on when the root dies', async () => {
    const [first, second] = cluster.servers;
    const isSettled = (rows) =>
      rows.every((row) => row.may_commit) && new Set(rows.map((row) => row.role)).size === 2;
    const rows = await clocksOnce(second, isSettled);
    assert.deepEqual(
      rows.map((row) => row.is_self),
      [false, true],
    );
    const [root, backup] = ['root', 'backup root'].map((role) =>
      rows.find((row) => row.role === role),
    );
    assert.deepEqual([root.parent, root.bound_ms, backup.parent], [null, 0, root.server]);
    assert.ok(backup.bound_ms > 0);
    for (const { earliest } of rows) assert.ok(new Date(earliest) - Date.now() > HOUR_MS / 2);

    await first.kill();
    const isHeir = (row) => row.is_self && row.role === 'root' && row.may_commit;
    const heir = (await clocksOnce(second, (all) => all.some(isHeir))).find(isHeir);
    for (const { earliest } of rows) assert.ok(new Date(heir.latest) >= new Date(earliest));
  });
});
