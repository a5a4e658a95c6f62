/** Math, string, pattern and formatting functions give PostgreSQL's values, types and errors. */
import assert from 'node:assert/strict';
import fc from 'fast-check';
import pg from 'pg';
import { sameCell } from '../../../sql/answers.ts';
import { startPostgres } from '../../../support/postgres.ts';
import { startServer } from '../../../support/server.ts';
import { FAMILIES } from './scalar-cases.ts';

const SEED = Number(process.env.SEED ?? 1);
const TIMEZONE = 'America/New_York';
const MAX_CONSTANTS = 12;

/** Its classes and case mapping are Unicode's, as ours are. */
const CREATE_DATABASE = `CREATE DATABASE unicode TEMPLATE template0
  LOCALE_PROVIDER builtin BUILTIN_LOCALE 'C.UTF-8'`;

const CREATE_ATTEMPT = `
  CREATE FUNCTION attempt(call text, OUT value text, OUT type text, OUT code text) AS $$
  BEGIN
    EXECUTE format('SELECT v::text, pg_typeof(v) FROM (SELECT %s) s (v)', call) INTO value, type;
  EXCEPTION WHEN others THEN code = SQLSTATE;
  END $$ LANGUAGE plpgsql`;

function combinations(lists) {
  return lists.reduce((rows, list) => rows.flatMap((row) => list.map((x) => [...row, x])), [[]]);
}

const filled = (call, operands) =>
  call.replace(/'[^']*'|\$(\d)/g, (whole, place) => (place ? operands[place - 1] : whole));

/** A list of one row would be folded, so the first is repeated at the end. */
function overColumns(call, samples) {
  const rows = [...samples, samples[0]].map(({ operands }, k) => `(${k}, ${operands.join(', ')})`);
  const expression = filled(call, ['column2', 'column3', 'column4']);
  return `SELECT (${expression})::text, ${expression} FROM (VALUES ${rows}) v ORDER BY column1`;
}

describe('scalar functions', () => {
  let server;
  let postgres;
  let client;

  before(async () => {
    [server, postgres] = await Promise.all([startServer(), startPostgres()]);
    await postgres.client.query(CREATE_DATABASE);
    client = new pg.Client(postgres.url.replace(/\w+$/, 'unicode'));
    await client.connect();
    await client.query(`${CREATE_ATTEMPT}; SET timezone = '${TIMEZONE}'`);
  });

  after(async () => {
    await client?.end();
    await Promise.all([server?.stop(), postgres?.stop()]);
  });

  const ask = async (sql) => (await server.post(sql, { settings: { timezone: TIMEZONE } })).json();

  async function differences({ call, operands, rows = combinations(operands) }) {
    const calls = rows.map((row) => filled(call, row));
    const answers = await client.query('SELECT a.* FROM unnest($1::text[]) c, attempt(c) a', [
      calls,
    ]);
    const samples = answers.rows.map((row, at) => ({ ...row, operands: rows[at], sql: calls[at] }));
    const passing = samples.filter(({ code }) => !code);
    const found = [];
    const check = ({ sql, value, type, code }, ours, way) => {
      const field = { dataTypeID: type === 'numeric' ? pg.types.builtins.NUMERIC : 0 };
      if (sameCell(ours, code ?? value, field)) return;
      found.push(`${sql} over ${way} is [${ours}], not [${code ?? value}]`);
    };
    async function overRows(group) {
      const { error, rows: ours, columns } = await ask(overColumns(call, group));
      if (error && group.length > 1) for (const sample of group) await overRows([sample]);
      else group.forEach((sample, at) => check(sample, error?.code ?? ours[at][0], 'columns'));
      return columns?.[1].type.replace(/\(.*\)/, '');
    }

    const type = await overRows(passing);
    if (type && type !== passing[0].type) found.push(`${call} is ${type}, not ${passing[0].type}`);
    const some = fc.sample(fc.constantFrom(...passing), { seed: SEED, numRuns: MAX_CONSTANTS });
    const { error, rows: folded } = await ask(`SELECT ${some.map(({ sql }) => `(${sql})::text`)}`);
    some.forEach((sample, at) => check(sample, error?.code ?? folded[0][at], 'constants'));
    // Each failure needs a query to itself, so one of each SQLSTATE must do.
    const failing = samples.filter(({ code }) => code);
    const distinct = new Map(failing.map((sample) => [sample.code, sample])).values();
    for (const sample of process.env.EVERY_ERROR ? failing : distinct) await overRows([sample]);
    return found;
  }

  async function agree(cases) {
    const found = [];
    for (const each of cases) found.push(...(await differences(each)).slice(0, 20));
    assert.ok(found.length === 0, found.join('\n'));
  }

  for (const [family, cases] of Object.entries(FAMILIES)) {
    it(`agree on ${family.toLowerCase()}`, () => agree(cases));
  }

  it('agree on random regular expressions', () => {
    const { regex } = fc.letrec((tie) => ({
      atom: fc.oneof(
        { maxDepth: 3 },
        fc.constantFrom('a', 'b', 'c', '.', '[ab]'),
        tie('regex').map((inner) => `(${inner})`),
      ),
      piece: fc.tuple(tie('atom'), fc.constantFrom('', '', '', '*', '+', '?', '*?', '{1,2}')),
      branch: fc.array(tie('piece'), { minLength: 1, maxLength: 3 }),
      regex: fc
        .array(tie('branch'), { minLength: 1, maxLength: 2 })
        .map((branches) => branches.map((pieces) => pieces.flat().join('')).join('|')),
    }));
    const text = fc.string({ unit: fc.constantFrom('a', 'b', 'c'), maxLength: 7 });
    const rows = fc
      .sample(fc.tuple(text, regex), { seed: SEED, numRuns: 400 })
      .map((pair) => pair.map((each) => `'${each}'`));
    return agree([{ call: 'regexp_match($1, $2)', rows }]);
  });

  it('return sets', async () => {
    for (const call of [
      "regexp_matches('a1 b22', '(\\w)(\\d+)', 'g')",
      "regexp_matches('a1 b22', 'x')",
      "regexp_split_to_table('a b  c', '\\s+')",
      "string_to_table('a,,b', ',')",
      "string_to_table('a,,b', ',', '')",
    ]) {
      const text = `SELECT * FROM ${call}`;
      const { rows } = await client.query({ text, rowMode: 'array' });
      assert.deepEqual(await server.rows(text), rows, call);
    }
  });

  it('draw a random value for each row', async () => {
    const rows = await server.rows(`
      SELECT count(DISTINCT gen_random_uuid()), min(random(1, 3)), max(random(1, 3)),
        count(DISTINCT random(0.1, 0.5)), round(avg(random_normal(10, 1)))
      FROM generate_series(1, 3000)`);
    assert.deepEqual(rows, [[3000, 1, 3, 5, 10]]);
  });

  it('match nested quantifiers without backtracking', async () => {
    const rows = await server.rows("SELECT regexp_match(repeat('a', 5000) || '!', '^(a+)+$')");
    assert.deepEqual(rows, [[null]]);
  });

  it('follow back references through a long text', async () => {
    const text = "repeat('one two ', 2000) || 'the the end'";
    const rows = await server.rows(`SELECT substring(${text}, '\\m(\\w+) \\1\\M')`);
    assert.deepEqual(rows, [['the']]);
  });

  it('give up on back references that take too long', async () => {
    const { code } = await server.error(
      "SELECT repeat('a', 301) ~ '^(a*)(a*)(a*)(a*)\\1\\2\\3\\4$'",
    );
    assert.equal(code, '54000');
  });
});
