/** `pitlane demo` as a real process, and the table printer it uses. */
import assert from 'node:assert/strict';
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, readdirSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { DuckDBInstance } from '@duckdb/node-api';
import { formatTable } from '../../server/shell/table.ts';
import { BINARY } from '../support/server.ts';

const DATA = fileURLToPath(new URL('../../node_modules/vega-datasets/data', import.meta.url));

describe('pitlane demo', () => {
  let scratch;
  beforeEach(() => (scratch = mkdtempSync(join(tmpdir(), 'pitlane-test-'))));
  afterEach(() => rmSync(scratch, { recursive: true, force: true }));

  /** Calls `onLoading` as the first statement starts. */
  async function runDemo(onLoading) {
    const env = { ...process.env, TMPDIR: scratch };
    const child = spawn(process.execPath, [BINARY, 'demo'], { cwd: scratch, env });
    let [output, errors] = ['', ''];
    child.stderr.on('data', (text) => (errors += text));
    child.stdout.on('data', (text) => {
      output += text;
      if (String(text).includes('CREATE TABLE flights')) onLoading?.(child);
    });
    const [code] = await once(child, 'close');
    assert.equal(errors, '');
    assert.deepEqual(readdirSync(scratch), []);
    return { code, output };
  }

  it('answers its query as DuckDB does, with credits and a distributed plan', async () => {
    const { code, output } = await runDemo();
    assert.equal(code, 0);
    assert.match(output, /Bureau of Transportation Statistics/);
    assert.match(output, /Federal Aviation Administration/);
    assert.match(output, /^SELECT 3000000$/m);
    assert.match(output, /^Fragment 1: /m);
    for (const kind of ['procella', 'spanner', 'files']) assert.ok(output.includes(`Scan ${kind}`));

    const instance = await DuckDBInstance.create();
    const duckdb = await instance.connect();
    await duckdb.run(`SET file_search_path = '${DATA}';
      CREATE VIEW flights AS FROM 'flights-3m.parquet'; CREATE VIEW airports AS FROM 'airports.csv'`);
    const expected = await duckdb.runAndReadAll(/^SELECT o\.city[^;]*/m.exec(output)[0]);
    duckdb.closeSync();
    instance.closeSync();
    const shown = output.split('\n').filter((line) => /\| +\d+$/.test(line));
    assert.equal(shown.length, 10);
    assert.deepEqual(
      shown.map((line) => line.split('|').map((cell, at) => (at < 2 ? cell.trim() : Number(cell)))),
      expected.getRows().map((row) => row.map((cell, at) => (at < 2 ? cell : Number(cell)))),
    );
  });

  it('removes its directory on Ctrl-C, even if pressed twice', async () => {
    const { code, output } = await runDemo((child) => {
      child.kill('SIGINT');
      setTimeout(() => child.kill('SIGINT'), 5);
    });
    assert.ok(code === 130 || code === null, `the exit code was ${code}`);
    assert.doesNotMatch(output, /Fragment/);
  });

  it('removes its directory when its reader goes away', async () => {
    assert.equal((await runDemo((child) => child.stdout.destroy())).code, 1);
  });
});

describe('formatTable', () => {
  const columns = [
    { name: 'city', align: 'left' },
    { name: 'n', align: 'right' },
  ];
  const linesOf = (...rows) => formatTable(columns, rows).split('\n');

  it('aligns by the width on screen', () => {
    assert.deepEqual(linesOf(['東京都', '1'], ['e\u0301', '100'], [null, null]), [
      '  city  |  n',
      '--------+-----',
      ' 東京都 |   1',
      ' e\u0301      | 100',
      '        |',
    ]);
  });

  it('continues lines, expands tabs and escapes control characters', () => {
    assert.deepEqual(linesOf(['a\tb\n\u001b[2J\r', '1']).slice(2), [
      ' a       b+| 1',
      ' \\x1B[2J\\r |',
    ]);
  });

  it('shows the header of an empty result', () => {
    assert.deepEqual(linesOf(), [' city | n', '------+---']);
  });
});
