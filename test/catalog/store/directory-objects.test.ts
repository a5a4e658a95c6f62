/** The object store in a directory. */
import assert from 'node:assert/strict';
import { existsSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { TestServer } from '../../support/server.ts';
import { objectsSuite, openHost } from './objects-suite.ts';
import { useScratch } from './scratch.ts';

describe('directory objects', () => {
  const scratch = useScratch();
  const newLocation = () => join(scratch.directory(), 'objects');
  objectsSuite(scratch, newLocation);

  it('stays out of any data directory', async () => {
    const { layout } = await openHost(scratch, undefined);
    for (const inside of [layout.root, layout.objects, join(layout.root, 'new')])
      await assert.rejects(openHost(scratch, inside), /is part of the data directory/);
    assert.equal(existsSync(join(layout.root, 'new')), false);
  });

  it("is out of users' reach, even inside an allowed directory", async () => {
    const server = new TestServer();
    scratch.defer(() => server.stop());
    const shared = join(server.files, 'shared');
    server.options.flags = ['--objects', shared, '--workers', '1'];
    await server.start();
    await server.query('CREATE TABLE t USING procella AS SELECT g FROM generate_series(1, 9000) g');
    assert.deepEqual(await server.rows('SELECT sum(g % 2) FROM t'), [[4500]]);
    const segment = join(
      shared,
      readdirSync(shared).find((name) => name.endsWith('.parquet')),
    );
    for (const [sql, code] of [
      [`SELECT * FROM read_parquet('${segment}')`, '42501'],
      [`COPY t TO '${segment}'`, '42501'],
      [`SELECT * FROM read_parquet('${server.files}/**/*.parquet')`, '58P01'],
    ])
      assert.equal((await server.error(sql)).code, code, sql);
  });
});
