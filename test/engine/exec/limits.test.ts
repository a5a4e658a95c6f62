/** Queries that outgrow `--memory` or the disk. */
import assert from 'node:assert/strict';
import { spawnSync } from 'node:child_process';
import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { eventually, startServer } from '../../support/server.ts';

const FLAGS = ['--workers', '1', '--memory', '128MB'];
const DISTRIBUTED = { execution_mode: 'distributed', join_strategy: 'shuffle', task_rows: '50000' };

/** About 200 MB in the kernel, from a table that takes little disk. */
const ROWS = 400_000;
const TABLE = `CREATE TABLE seeds USING procella AS
  SELECT (n::bigint * 7919) % ${ROWS} AS id FROM generate_series(1, ${ROWS}) AS n;
  CREATE VIEW wide AS SELECT id, repeat(md5(id::text), 16) AS filler FROM seeds`;
const SORT = `SELECT id FROM (SELECT * FROM wide ORDER BY id DESC OFFSET ${ROWS - 2}) last WHERE filler > ''`;
const JOIN =
  'SELECT count(*) FROM wide a JOIN wide b ON a.id = b.id + 1 WHERE a.filler <> b.filler';

function filesIn(directory) {
  const entries = readdirSync(directory, { recursive: true, withFileTypes: true });
  return entries.filter((entry) => entry.isFile());
}

describe('a query that needs more than --memory', () => {
  let server;

  before(async () => {
    server = await startServer({ flags: FLAGS });
    await server.query(TABLE);
  });

  afterEach(() =>
    eventually('no temporary file is left', () => filesIn(join(server.data, 'temp')).length === 0),
  );
  after(() => server.stop());

  it('spills and finishes', async () => {
    assert.deepEqual(await server.rows(SORT), [[1], [0]]);
    assert.deepEqual(await server.rows(JOIN, { settings: DISTRIBUTED }), [[ROWS - 1]]);
  });

  it('fails clearly if it cannot spill, and fails no other', async () => {
    let isOver = false;
    const hog = server
      .error("SELECT length(string_agg(filler, '' ORDER BY id)) FROM wide")
      .finally(() => (isOver = true));
    const other = async () => {
      while (!isOver)
        assert.deepEqual(await server.rows('SELECT count(DISTINCT id) FROM seeds'), [[ROWS]]);
    };
    const [{ code, message }] = await Promise.all([hog, other(), other()]);
    assert.equal(code, '53200');
    assert.match(message, /--memory/);
  });
});

describe('a query that fills the disk', () => {
  let server;

  before(async function () {
    // The server gets a small volume of its own, which takes a private mount namespace.
    if (spawnSync('unshare', ['-rm', 'true']).status !== 0) this.skip();
    const mount = 'mkdir -p "$0" && mount -t tmpfs -o size=24m none "$0" && exec "$@"';
    const launcher = ({ data }) => ['unshare', '-rm', 'sh', '-c', mount, data];
    server = await startServer({ flags: FLAGS, launcher });
    await server.query(TABLE);
  });

  after(() => server?.stop());

  it('fails clearly, leaves no file, and lets writes go on', async () => {
    const temporary = `/proc/${server.child.pid}/root${server.data}/temp`;
    for (const [sql, settings] of [[SORT], [SORT, { sort_method: 'ovc' }], [JOIN, DISTRIBUTED]]) {
      const { code, message } = await server.error(sql, { settings });
      assert.equal(code, '53100', message);
      assert.doesNotMatch(message, /\//);
      await eventually('no temporary file is left', () => filesIn(temporary).length === 0);
    }
    assert.equal((await server.query('INSERT INTO seeds SELECT * FROM seeds')).rowCount, ROWS);
  });
});
