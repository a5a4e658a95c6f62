/** Writers on two servers of a cluster, while stores come and go and files are damaged. */
import assert from 'node:assert/strict';
import { mkdtempSync, readdirSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import fc from 'fast-check';
import { startCluster } from '../../support/cluster.ts';
import { IS_LONG } from '../../support/effort.ts';
import { startS3 } from '../../support/s3.ts';

const SEED = Number(process.env.SEED ?? 1);
const ROUNDS = Number(process.env.RUNS ?? 16);

const rounds = fc.record({
  sizes: fc.array(fc.constantFrom(1, 3, 50, 9000), { minLength: 1, maxLength: 3 }),
  deleted: fc.integer({ min: 0, max: 60 }),
  trouble: fc.constantFrom('none', 'primary', 'primary', 'east', 'away'),
  pick: fc.nat(),
});

(IS_LONG ? describe : describe.skip)('replicas in a cluster, one of them in S3', () => {
  let cluster, s3, root, east;
  before(async () => {
    root = mkdtempSync(join(tmpdir(), 'pitlane-replica-'));
    east = join(root, 'east');
    [s3, cluster] = await Promise.all([startS3(), startCluster({ servers: 0 })]);
    const replicas = ['--replica', `east=${east}`, '--replica', `west=${s3.location('west')}`];
    const flags = [...replicas, '--workers', '1', '--cache-size', '0', '--serving-memory', '0'];
    await Promise.all([0, 1].map(() => cluster.add({ flags, env: s3.env })));
  });
  after(async () => {
    await Promise.all([cluster.stop(), s3.stop()]);
    rmSync(root, { recursive: true, force: true });
  });

  it('loses no row, and the stores agree', async function () {
    this.timeout(600_000);
    const on = (turn) => cluster.servers[turn % 2];
    const options = "replicas = 'east, west'";
    await on(0).query(`
      CREATE TABLE m (k int PRIMARY KEY, n bigint) USING mesa WITH (${options});
      CREATE TABLE n (k int, n bigint) USING napa WITH (${options}, order_by = 'k', max_deltas = 4)`);
    const sums = { m: new Map(), n: new Map() };
    const spoil = (directory, names, pick) => {
      if (names.length > 0) writeFileSync(join(directory, names[pick % names.length]), 'spoiled');
    };
    for (const { sizes, deleted, trouble, pick } of fc.sample(rounds, {
      seed: SEED,
      numRuns: ROUNDS,
    })) {
      if (trouble === 'away') renameSync(east, `${east}.away`);
      const insert = async (table, size, turn) => {
        await on(turn).query(`INSERT INTO ${table} SELECT g, g FROM generate_series(1, ${size}) g`);
        for (let k = 1; k <= size; k++) sums[table].set(k, (sums[table].get(k) ?? 0) + k);
      };
      await Promise.all(
        sizes.flatMap((size, turn) => ['m', 'n'].map((t) => insert(t, size, turn))),
      );
      await on(pick).query(`DELETE FROM n WHERE k = ${deleted}`);
      sums.n.delete(deleted);
      await on(pick).query("CALL catch_up('n')");
      if (trouble === 'away') renameSync(`${east}.away`, east);
      if (trouble === 'east')
        spoil(
          east,
          readdirSync(east)
            .filter((name) => name.endsWith('.parquet'))
            .slice(-4),
          pick,
        );
      if (trouble === 'primary') {
        const names = await on(0).rows('SELECT name FROM sys.segments WHERE is_live ORDER BY 1');
        spoil(cluster.objects, names.flat(), pick);
      }
      for (const [table, own] of Object.entries(sums)) {
        const expected = [own.size, [...own.values()].reduce((sum, n) => sum + n, 0)];
        const sql = `SELECT count(DISTINCT k)::int, sum(n)::float8 FROM ${table}`;
        assert.deepEqual(await Promise.all([0, 1].map((turn) => on(turn).rows(sql))), [
          [expected],
          [expected],
        ]);
        await on(pick + 1).query(`CALL verify('${table}')`);
      }
    }
    await on(1).query("CALL catch_up('m'); CALL catch_up('n')");
    const sound = "SELECT count(*)::int FROM sys.replicas WHERE lag = '0' AND error IS NULL";
    assert.deepEqual(await on(0).rows(sound), [[4]]);
  });
});
