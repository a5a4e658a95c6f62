/**
 * Runs the golden scripts, `test/sql/**\/*.sql`, on Pitlane and on a real PostgreSQL.
 *
 * A script is blocks with blank lines between them. A block is comments, then SQL that is sent as
 * one request, then perhaps `----` and what it must give. With no `----` it need only succeed.
 *
 *     ann | NULL | (empty)     rows, in any order unless the query ends in ORDER BY
 *     UPDATE 2                 the command and its count, for a statement without rows
 *     ERROR 42703 at 8         an SQLSTATE; the position is optional,
 *     MESSAGE column "a"…      and so is this line,
 *     HINT Perhaps you…        and this
 *
 * A block that is one `SET` or `RESET` holds for the rest of the script. Comments may be directives:
 *
 *     -- @pitlane              not for PostgreSQL; in the opening comment, the whole script
 *     -- @file people.csv      the block is no SQL but the text of '{files}/people.csv'
 *     -- @params [1, "a"]      values for $1, $2 and so on
 *     -- @columns              expect the result's names and types instead of its rows
 *     -- @scanned              expect a last line with the count of rows scanned
 *
 * Each script runs from start to end under several `CONFIGURATIONS`, and must give the same answers.
 * `EXPLAIN` and `@scanned` are compared in the first alone, where the script's own settings hold.
 * The tables and files that a script made are removed after each run.
 *
 * `npm test -- --update --grep golden` rewrites what follows each `----` with Pitlane's answer. The
 * other runs still compare, so PostgreSQL objects to a wrong one. Read the diff for the rest.
 */
import assert from 'node:assert/strict';
import { readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { isDeepStrictEqual } from 'node:util';
import { crc32 } from 'node:zlib';
import { IS_LONG, IS_SLOW } from '../support/effort.ts';
import { startPostgres } from '../support/postgres.ts';
import { startServer } from '../support/server.ts';
import { askPitlane, askPostgres, sameCell } from './answers.ts';
import { readScript, showError, showRow, writeScript } from './script.ts';

const FOLDER = fileURLToPath(new URL('.', import.meta.url));
const UPDATE = process.argv.includes('--update');

/**
 * With the defaults that come first, any two of the first four settings meet in all four ways. A
 * task of a row or two makes small tables take the plans of large ones.
 */
const VARIED = [
  ...['execution_mode', 'pushdown', 'reuse', 'default_table_access_method'],
  ...['join_strategy', 'sort_method', 'task_rows', 'shredding'],
];
const CONFIGURATIONS = [
  [],
  ['central', 'off', 'off', 'procella', 'merge', 'ovc'],
  ['distributed', 'on', 'off', 'procella', 'lookup', 'ovc'],
  ['distributed', 'off', 'on', 'procella', 'shuffle', 'auto', '2', 'on'],
  ['distributed', 'off', 'off', 'spanner', 'auto', 'auto', '1'],
];

/**
 * `npm test` takes the defaults and one of the next two, by the script's name. The slow tests take
 * one of the last two.
 */
function configurationsFor(name) {
  const bits = crc32(name);
  const places = IS_SLOW ? [3 + ((bits >> 1) & 1)] : [0, 1 + (bits & 1)];
  return CONFIGURATIONS.filter((_, place) => IS_LONG || places.includes(place));
}

function paramsOf({ directives }) {
  return directives.params && JSON.parse(directives.params);
}

/** PostgreSQL's driver keeps only the first word of a command. */
function showCommand({ command, rowCount }) {
  const [word] = command.split(' ');
  return /^(INSERT|UPDATE|DELETE|COPY|SELECT)$/.test(word) ? `${word} ${rowCount}` : word;
}

async function pitlaneAnswer(server, block, settings) {
  const { directives } = block;
  const body = block.body.replaceAll('{files}', server.files);
  const extra = { settings, params: paramsOf(block) };
  const whole = async (request = extra) => (await server.post(body, request)).json();
  const wantsRows = block.returnsRows && !directives.columns;
  const result = await (wantsRows ? askPitlane(server, body, extra) : whole());
  if (result.error) return result;
  if (directives.columns)
    return { lines: result.columns.map(({ name, type }) => `${name} ${type}`) };
  if (!wantsRows) return { lines: [showCommand(result)] };
  const lines = result.rows.map((row) =>
    showRow(row)
      .replace(/\b[\d.]+ ms$/, '… ms')
      .replace(/\d+ bytes exchanged/, '… bytes exchanged'),
  );
  if (!block.isOrdered) lines.sort();
  if (directives.scanned) {
    // Serving scans less, from the moment that a table has become resident in the background.
    const planned = { ...extra, settings: { execution_mode: 'central', ...settings } };
    lines.push(`scanned ${(await whole(planned)).stats.rowsScanned}`);
  }
  return { lines };
}

async function postgresAnswer(client, block) {
  // Blanks keep the positions of errors.
  const sql = block.body.replace(/USING (spanner|procella)/g, (text) => ' '.repeat(text.length));
  const result = await askPostgres(client, sql, paramsOf(block));
  if (result.error) return result;
  if (block.directives.columns) {
    const names = 'SELECT unnest($1::oid[])::regtype::text AS type';
    const { rows } = await client.query(names, [result.fields.map((field) => field.dataTypeID)]);
    return { lines: result.fields.map(({ name }, index) => `${name} ${rows[index].type}`) };
  }
  if (!block.returnsRows) return { lines: [showCommand(result)] };
  const expected = (block.expected ?? []).map((line) => line.split(' | '));
  const respell = (cell, at) =>
    expected.find((row) => sameCell(row[at], cell, result.fields[at]))?.[at] ?? cell;
  return { lines: result.rows.map((row) => showRow(row.map(respell))) };
}

/** Describes how the answer departs from what is expected, if it does. */
function departure(block, { error, lines }, expected) {
  if (!expected && !error) return undefined;
  const actual = error ? showError(error, expected) : lines;
  const arrange = (rows) => (block.isOrdered || block.directives.columns ? rows : rows.toSorted());
  if (expected && isDeepStrictEqual(arrange(actual), arrange(expected))) return undefined;
  const got = error ? [...actual, error.message] : actual;
  const report = [`line ${block.line}:`, block.body, '-- expected', ...(expected ?? ['success'])];
  return [...report, '-- got', ...got].join('\n');
}

async function runOnPitlane(server, blocks, configuration) {
  const imposed = Object.fromEntries(configuration.map((value, index) => [VARIED[index], value]));
  const isFirst = configuration.length === 0;
  const own = {};
  const departures = [];
  try {
    for (const block of blocks.filter(({ body }) => body)) {
      if (block.directives.file) {
        writeFileSync(join(server.files, block.directives.file), `${block.body}\n`);
        continue;
      }
      const answer = await pitlaneAnswer(server, block, { ...own, ...imposed });
      if (block.setting && !answer.error) own[block.setting.name] = block.setting.value;
      if (UPDATE && isFirst && block.expected) {
        block.expected = answer.error ? showError(answer.error, block.expected) : answer.lines;
      }
      let { expected } = block;
      if (block.isPlan && !isFirst) {
        if (!block.directives.scanned) continue;
        expected = expected.slice(0, -1);
        answer.lines?.pop();
      }
      departures.push(departure(block, answer, expected));
    }
  } finally {
    for (const name of new Set(blocks.flatMap(({ creates }) => creates))) {
      await server.query(`DROP TABLE IF EXISTS "${name.replaceAll('"', '""')}" CASCADE`);
    }
    for (const name of readdirSync(server.files)) rmSync(join(server.files, name));
  }
  return departures;
}

async function runOnPostgres(client, blocks) {
  const departures = [];
  await client.query('RESET ALL; DROP SCHEMA public CASCADE; CREATE SCHEMA public');
  for (const block of blocks) {
    const { body, directives, setting, isPlan } = block;
    if (!body || directives.pitlane || directives.file || VARIED.includes(setting?.name)) continue;
    if (isPlan && !directives.scanned) continue;
    const expected = block.expected?.filter((line) => !/^(MESSAGE|HINT|scanned) /.test(line));
    departures.push(departure(block, await postgresAnswer(client, block), expected));
  }
  return departures;
}

function assertNone(departures) {
  const found = departures.filter(Boolean);
  if (found.length > 0) assert.fail(found.join('\n\n'));
}

describe('golden scripts', () => {
  let server;
  let postgres;

  before(async () => {
    server = await startServer({ flags: ['--workers', '2'] });
    postgres = await startPostgres();
  });

  after(() => Promise.all([server?.stop(), postgres?.stop()]));

  const names = readdirSync(FOLDER, { recursive: true }).filter((name) => name.endsWith('.sql'));
  for (const name of names.sort()) {
    const path = join(FOLDER, name);
    const text = readFileSync(path, 'utf8');

    describe(name, () => {
      let blocks;

      before(async () => {
        blocks = await readScript(text);
      });

      for (const configuration of configurationsFor(name)) {
        const settings = configuration.map((value, index) => `${VARIED[index]}=${value}`);
        it(`holds with ${settings.join(' ') || 'its own settings'}`, async () => {
          const departures = await runOnPitlane(server, blocks, configuration);
          if (UPDATE) writeFileSync(path, writeScript(blocks));
          assertNone(departures);
        });
      }

      if (IS_SLOW || /^(--.*\n)*-- @pitlane\n(--.*\n)*\n/.test(text)) return;
      it('holds in PostgreSQL', async () =>
        assertNone(await runOnPostgres(postgres.client, blocks)));
    });
  }
});
