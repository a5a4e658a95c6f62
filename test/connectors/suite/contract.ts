// The same cases for every connector. What each can do is declared, and decides which apply.
import assert from 'node:assert/strict';
import fc from 'fast-check';
import { functionServer, table } from 'pitlane-sql/functions';
import { effort } from '../../support/effort.ts';
import { listen } from '../../support/function-server.ts';
import { filter, ROWS, rowsQuery } from './filters.ts';

const COLUMNS = 'a smallint, b varchar(60), c int, d decimal(8,2), f double precision, day date';

export const SPLIT = { settings: { execution_mode: 'distributed', task_rows: '1000' } };

function own(kind, key = '') {
  return ({ server }, name, columns, rows) =>
    server.query(`CREATE TABLE ${name} (${columns}${key && `, PRIMARY KEY (${key})`}) USING ${kind};
      INSERT INTO ${name} ${rows}`);
}

function remote(wrapper) {
  return async ({ server, sources }, name, columns, rows) => {
    const { run, schema } = sources[wrapper];
    await run(`CREATE TABLE ${name} (${columns}, PRIMARY KEY (c))`);
    await server.query(`IMPORT FOREIGN SCHEMA ${schema} LIMIT TO (${name}) FROM SERVER ${wrapper} INTO public;
      INSERT INTO ${name} ${rows}`);
  };
}

function file({ server }, name, columns, rows) {
  const path = `${server.files}/${name}.parquet`;
  return server.query(`COPY (${rows}) TO '${path}' (FORMAT parquet);
    CREATE FOREIGN TABLE ${name} () SERVER files OPTIONS (path '${path}')`);
}

/** The rows go to a function server of the table's own, which narrows them by `a` and cuts them up. */
async function served(world, name, columns, query) {
  const { columns: fields, rows } = await world.server.query(query);
  const names = fields.map((field) => field.name);
  const all = rows.map((row) => {
    const cells = Object.fromEntries(names.map((each, place) => [each, row[place]]));
    return { ...cells, d: cells.d?.toString(), f: Number(cells.f) };
  });
  const types = {
    a: 'smallint',
    b: 'text',
    c: 'integer',
    d: 'numeric(8,2)',
    f: 'double precision',
    day: 'date',
  };
  const passes = (row, { column, operator, values }) =>
    operator === '<' ? row[column] < values[0] : values.includes(row[column]);
  const source = table({
    columns: Object.fromEntries(names.map((each) => [each, types[each]])),
    rows: all.length,
    filters: { a: { '=': 'exact', in: 'exact', '<': 'inexact' }, b: { '=': 'exact' } },
    splits: () => ['0', '1', '2'],
    scan: ({ split, filters }) =>
      all.filter(
        (row) => row.c % 3 === Number(split) && filters.every((each) => passes(row, each)),
      ),
  });
  const server = await listen(functionServer({ schemas: { main: { [name]: source } } }));
  world.functionServers.push(server);
  await world.server.query(`${server.definition(name)};
    IMPORT FOREIGN SCHEMA main FROM SERVER ${name} INTO public`);
}

/** `refuse` is of duplicate keys, `skip` of rows that a filter rules out, and `specials` are NaN and infinity. */
const CONNECTORS = {
  spanner: { create: own('spanner', 'a, b, c'), can: ['insert', 'refuse', 'skip', 'specials'] },
  mesa: { create: own('mesa', 'a, b, c'), can: ['insert', 'skip', 'specials'] },
  napa: { create: own('napa'), can: ['insert', 'skip', 'specials'] },
  procella: { create: own('procella'), can: ['insert', 'skip', 'specials'] },
  files: { create: file, can: ['specials'] },
  postgres: { create: remote('postgres'), can: ['insert', 'refuse', 'skip', 'specials', 'remote'] },
  mysql: { create: remote('mysql'), can: ['insert', 'refuse', 'skip', 'remote'] },
  sqlite: { create: remote('sqlite'), can: ['insert', 'refuse', 'skip', 'remote'] },
  remote: { create: served, can: ['skip', 'specials', 'remote'] },
};

const TEXTS = [
  '',
  ' ',
  'N',
  '\\N',
  '\\\\n',
  'a\tb\r\nc',
  '"q\'',
  '\ufeffé😀',
  '\b\f\v\x1a',
  '\\.',
  '?',
];

function casesOf(world, kind, { create, can }) {
  const [table, small] = [`large_${kind}`, `small_${kind}`];
  const model = `model_${can.includes('specials')}`;
  const rows = (sql, extra) => world.server.rows(sql, extra);
  const itIf = (capability, ...rest) => can.includes(capability) && it(...rest);

  before(async function () {
    if (kind === 'mysql' && !world.sources[kind]) this.skip();
    await world.server.query(
      `CREATE TABLE IF NOT EXISTS ${model} USING procella AS ${rowsQuery(can.includes('specials'))}`,
    );
    await create(world, table, COLUMNS, `SELECT * FROM ${model}`);
    const texts = TEXTS.map((text, c) => `(0, '${text.replaceAll("'", "''")}', ${c})`);
    const values = `SELECT * FROM (VALUES ${texts}) AS texts(a, b, c)`;
    await create(world, small, 'a smallint, b varchar(60), c int', values);
    if (kind === 'napa') await rows(`CALL catch_up('${table}'); CALL catch_up('${small}')`);
  });

  it('gives back its rows, in one task or in many', async () => {
    const digest = (from) => `SELECT count(*), sum(c), count(d), sum(d), max(f), max(day),
      sum((a + length(b) + right(b, 3)::int) * c), sum(f) FILTER (WHERE c > 9000) FROM ${from}`;
    const expected = await rows(digest(model));
    for (const settings of [{ execution_mode: 'central' }, SPLIT.settings]) {
      const result = await world.server.query(digest(table), {
        settings: { ...settings, pushdown: 'off' },
      });
      assert.deepEqual(result.rows, expected);
      assert.equal(result.stats.sourceRows, can.includes('remote') ? ROWS : 0);
    }
    assert.deepEqual(await rows(`SELECT count(*) FROM ${table}`), [[ROWS]]);
  });

  it('keeps awkward text as it is', async () => {
    assert.deepEqual((await rows(`SELECT b FROM ${small} ORDER BY c`)).flat(), TEXTS);
    assert.deepEqual((await rows(`SELECT b FROM ${small}`)).flat().sort(), TEXTS.toSorted());
  });

  it('lets no filter change an answer', async () => {
    const filters = ['a = 3', ...fc.sample(filter, { seed: 7, numRuns: effort(8, 200) })];
    const measures = filters.map(
      (where) => `ARRAY[count(*) FILTER (WHERE ${where}), sum(c) FILTER (WHERE ${where})]`,
    );
    const [expected] = await rows(`SELECT ${measures} FROM ${model}`);
    for (const [place, where] of filters.entries()) {
      const settings = { execution_mode: place % 3 === 2 ? 'distributed' : 'central' };
      const sql = `SELECT count(*), sum(c) FROM ${table} WHERE ${where}`;
      const { rows: found, stats } = await world.server.query(sql, { settings });
      assert.deepEqual(found, [expected[place]], sql);
      if (place === 0 && can.includes('skip'))
        assert.ok(stats.rowsScanned + stats.sourceRows < ROWS);
    }
  });

  itIf('remote', 'is cut into splits, and streams to the client', async () => {
    const plan = (await rows(`EXPLAIN SELECT * FROM ${table}`, SPLIT)).join('\n');
    assert.match(plan, /Fragment 0: ([2-9]|\d\d) tasks[^]*(SELECT .* FROM |splits: 3)/);
    const found = await rows(`SELECT c, b FROM ${table}`, {
      settings: { execution_mode: 'central' },
    });
    assert.deepEqual([found.length, new Set(found.map(([c]) => c)).size], [ROWS, ROWS]);
  });

  itIf('insert', 'adds no row of an insert whose query fails', async () => {
    const sql = `INSERT INTO ${small} SELECT 1, 'x', c + 100 + 0 / (${ROWS} - c) FROM ${model}`;
    assert.equal((await world.server.error(sql)).code, '22012');
    assert.deepEqual(await rows(`SELECT count(*) FROM ${small}`), [[TEXTS.length]]);
  });

  itIf('refuse', 'adds no row of an insert that ends in a duplicate', async () => {
    const sql = `INSERT INTO ${small} SELECT 0, CASE WHEN c = 6000 THEN '' ELSE b END, (c + 100) % 6100
      FROM ${model} WHERE c <= 6000`;
    assert.match((await world.server.error(sql)).code, kind === 'mysql' ? /^23000/ : /^23505/);
    assert.deepEqual(await rows(`SELECT count(*) FROM ${small}`), [[TEXTS.length]]);
  });

  itIf('insert', 'takes rows that come from itself', async () => {
    const sql = `INSERT INTO ${small} SELECT a, b, c + 100 FROM ${small}`;
    assert.equal((await world.server.query(sql, SPLIT)).rowCount, TEXTS.length);
    if (kind === 'napa') await rows(`CALL catch_up('${small}')`);
    assert.deepEqual(await rows(`SELECT count(*) FROM ${small}`), [[2 * TEXTS.length]]);
  });
}

export function contractCases(world) {
  for (const [kind, connector] of Object.entries(CONNECTORS))
    describe(kind, () => casesOf(world, kind, connector));
}
