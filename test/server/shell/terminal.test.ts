/** `pitlane shell` in a pseudo-terminal, which util-linux's `script` provides. */
import assert from 'node:assert/strict';
import { spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { stripVTControlCharacters } from 'node:util';
import { BINARY, eventually, startServer } from '../../support/server.ts';

const [UP, CTRL_C, CTRL_D, CTRL_R, BACKSPACE] = ['\x1b[A', '\x03', '\x04', '\x12', '\x7f'];
const PROMPT = /pitlane=> $/;

describe('pitlane shell, at a terminal', () => {
  let server;
  let child;
  let screen;

  function start(url) {
    const command = `stty rows 24 cols 80; exec '${process.execPath}' '${BINARY}' ${url}`;
    const env = { ...process.env, HOME: server.root, PITLANE_PAGER: "sed 's/^/paged:/'" };
    child = spawn('script', ['-qec', command, '/dev/null'], { env });
    screen = '';
    child.stdout.setEncoding('utf8').on('data', (text) => (screen += text));
  }

  /** Waits until what the keys bring about matches each pattern. */
  async function type(keys, ...patterns) {
    if (keys) screen = '';
    child.stdin.write(keys);
    const shown = () => stripVTControlCharacters(screen).replaceAll('\r', '');
    const isShown = () => patterns.every((pattern) => pattern.test(shown()));
    await eventually(`the screen matched ${patterns}`, isShown).catch((error) =>
      assert.fail(`${error.message}:\n${shown()}`),
    );
  }

  before(async function () {
    if (!String(spawnSync('script', ['--version']).stdout).includes('util-linux')) this.skip();
    server = await startServer();
    await server.query(`CREATE TABLE drivers AS SELECT 'Senna' AS surname;
      CREATE USER ann PASSWORD 'sesame'`);
    start(server.pgUrl);
    await type('', PROMPT);
  });

  after(async () => {
    child?.kill();
    await server?.stop();
  });

  it('continues a statement, and edits its earlier lines', async () => {
    await type("SELECT 40 + 1\r, 'a;\r", /pitlane-> , 'a;\npitlane'> $/);
    await type(`b';${UP}${UP}\x05${BACKSPACE}2\r`, / 42 \| a; +\+\n +\| b\n\(1 row\)/, PROMPT);
  });

  it('completes keywords, tables and columns', () =>
    type("sel\t* fro\tdr\twhere sur\t> 'A';\r", /from drivers where surname >/, /Senna/, PROMPT));

  it('takes a paste as it stands', () =>
    type("\x1b[200~SELECT length('\t\r');\x1b[201~\r", / 2\n\(1 row\)/, PROMPT));

  it('shows the state of a transaction, and goes on after an error', async () => {
    await type('BEGIN;\r', /pitlane=\*> $/);
    await type('SELECT nope;\r', /LINE 1: SELECT nope;\n {15}\^/, /pitlane=!> $/);
    await type('ROLLBACK;\r', PROMPT);
  });

  it('shows progress, and cancels on Ctrl-C', async () => {
    const endless = 'SELECT count(*) FROM generate_series(1, 100000000000) g WHERE g % 7 = 9;\r';
    await type(endless, /Running for \d\.\d s/);
    await type(CTRL_C, /canceling statement/, PROMPT);
    await type(`SELECT '${CTRL_C}`, /\^C\n/, PROMPT);
  });

  it('pages what does not fit', () =>
    type('SELECT * FROM generate_series(1, 30);\r', /paged:\(30 rows\)/, PROMPT));

  it('reads the data of a COPY', async () => {
    await type('COPY drivers FROM STDIN;\r', />> $/);
    await type('Prost\r\\.\r', /COPY 1/, PROMPT);
  });

  it('asks for a password unseen, and keeps a history without passwords', async () => {
    await type("ALTER USER ann PASSWORD 'sésame';\r", /ALTER ROLE/, PROMPT);
    child.stdin.write(CTRL_D);
    assert.deepEqual(await once(child, 'exit'), [0, null]);
    assert.doesNotMatch(readFileSync(join(server.root, '.pitlane_history'), 'utf8'), /sésame/);

    start(server.pgUrl.replace('//pitlane', '//ann'));
    await type('', /Password for user ann: $/);
    await type('sésame\r', PROMPT);
    assert.doesNotMatch(screen, /sésame/);
    await type(`${CTRL_R}40 +\r`, / 42 \| a;/, PROMPT);
    await type(`${UP}${CTRL_C}`, /SELECT 40 \+ 2\n/, PROMPT);
  });

  it('fails when the server has gone for good', async () => {
    await server.kill();
    child.stdin.write('SELECT 1;\r');
    assert.deepEqual(await once(child, 'close'), [1, null]);
    assert.match(screen, /connection was lost/);
  });
});
