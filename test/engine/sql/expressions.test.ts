/** An expression means the same folded in JavaScript, run by the kernel, and in PostgreSQL. */
import assert from 'node:assert/strict';
import fc from 'fast-check';
import pg from 'pg';
import { askPitlane, askPostgres, sameCell } from '../../sql/answers.ts';
import { effort } from '../../support/effort.ts';
import { startPostgres } from '../../support/postgres.ts';
import { startServer } from '../../support/server.ts';
import { dataFamilies } from './data-cases.ts';
import { OPERANDS } from './operands.ts';

const { NUMERIC, INTERVAL } = pg.types.builtins;

const SEED = Number(process.env.SEED ?? 1);
const SAMPLES = effort(25);

/** Each failing sample needs a query to itself. */
const FAILING_SAMPLES = effort(1);

const INTEGERS = ['int2', 'int4', 'int8'];
const DECIMALS = ['numeric(6,2)', 'numeric(18,4)'];
const FLOATS = ['float4', 'float8'];
const NUMBERS = [...INTEGERS, ...DECIMALS, 'numeric(30,10)', ...FLOATS];
const INSTANTS = ['date', 'timestamp', 'timestamptz'];
const OTHERS = ['bool', 'time', 'interval', 'uuid', 'bytea', 'int4[]'];

/** Every expression over every list of types. `a`, `b` and `c` are the operands. */
function each(expressions, ...choices) {
  const lists = choices.reduce(
    (heads, types) => heads.flatMap((head) => types.map((type) => [...head, type])),
    [[]],
  );
  return expressions.flatMap((expression) => lists.map((types) => ({ expression, types })));
}

const alike = (expressions, types) => types.flatMap((type) => each(expressions, [type], [type]));
const castsTo = (types) => types.map((type) => `a::${type}`);

const DATE_CASES = [
  ...each([...castsTo([...INSTANTS, 'text']), 'a::text::timestamptz'], INSTANTS),
  ...each(['a::time'], ['timestamp', 'timestamptz', 'interval']),
  ...each(['a + b', 'a - b'], [...INSTANTS, 'time', 'interval'], ['interval']),
  ...alike(['a - b'], ['timestamp', 'timestamptz']),
  ...each(['a < b'], INSTANTS, ['timestamptz']),
  ...each(
    ['year', 'week', 'dow', 'doy'].map((unit) => `extract(${unit} FROM a)`),
    INSTANTS,
  ),
  ...each(
    ['year', 'week', 'day', 'hour'].map((unit) => `date_trunc('${unit}', a)`),
    ['timestamp', 'timestamptz'],
  ),
];

const FAMILIES = {
  ...dataFamilies(each),
  'exact arithmetic': [
    ...alike(['a + b', 'a - b', 'a * b', 'a % b'], [...INTEGERS, ...DECIMALS]),
    ...alike(['a / b'], [...INTEGERS, 'numeric(6,2)']),
    ...each(['a + b', 'a * b', 'a % b'], DECIMALS, ['int8']),
    ...each(['-a', 'abs(a)'], NUMBERS),
    ...each(['round(a)', 'floor(a)', 'ceil(a)'], ['numeric(6,2)', 'numeric(30,10)', 'float8']),
    ...each(['round(a, 1)', 'round(a, -1)', 'round(a / 8, 2)'], ['numeric(6,2)']),
    ...each(['round(a, b)'], DECIMALS, ['small']),
  ],
  'float arithmetic': [
    ...each(['a + b', 'a * b', 'a / b'], FLOATS, FLOATS),
    ...each(['sqrt(a)'], FLOATS),
  ],
  comparisons: [
    ...alike(['a < b', 'a = b', 'greatest(a, b)'], ['float8', 'text', ...OTHERS]),
    ...each(
      ['a < b', 'a IS DISTINCT FROM b'],
      ['int8', 'numeric(6,2)'],
      ['numeric(30,10)', 'float4'],
    ),
    ...each(['a IN (b, c)', 'a NOT BETWEEN b AND c'], ['small'], ['small'], ['numeric(6,2)']),
    ...alike(['a AND b', 'a OR NOT b'], ['bool']),
  ],
  'casts of numbers': each(castsTo([...NUMBERS, 'text']), NUMBERS),
  'casts of text': [
    ...each(castsTo([...INTEGERS, 'numeric(6,2)', ...FLOATS, 'bool']), ['numeral']),
    ...each(castsTo([...INSTANTS, 'time']), ['moment']),
    ...OTHERS.flatMap((type) => each(['a::text', `a::text::${type}`], [type])),
    ...each(['a::varchar(2)'], ['text', 'int4', 'bool']),
  ],
  text: [
    ...alike(['a || b', 'a LIKE b', 'btrim(a, b)', 'rtrim(a, b)', "replace(a, b, '-')"], ['text']),
    ...each(['length(a)', 'trim(a)', 'md5(a)'], ['text']),
    ...each(['substr(a, b)', 'repeat(a, b)'], ['text'], ['small']),
    ...each(['substr(a, b, c)'], ['text'], ['small'], ['small']),
    ...each(['(a)[b]'], ['int4[]'], ['small']),
  ],
  dates: [
    ...DATE_CASES,
    ...each(['a + b', 'a - b'], ['date'], ['int4']),
    ...alike(['a - b'], ['date', 'time']),
    ...each(['a * b'], ['interval'], ['numeric(6,2)']),
  ],
  'dates in a zone with summer time': DATE_CASES.filter(({ expression, types }) =>
    `${expression} ${types}`.includes('timestamptz'),
  ).map((each) => ({ ...each, timezone: 'America/New_York' })),
};

function constantOf(name) {
  const { type = name, texts } = OPERANDS[name];
  const quote = (text) => (text === null ? 'NULL' : `'${text.replaceAll("'", "''")}'`);
  return fc.option(texts, { freq: 12 }).map((text) => `(${quote(text)}::${type})`);
}

function overConstants(expression, operands) {
  return expression.replace(/\b[abc]\b/g, (name) => operands['abc'.indexOf(name)]);
}

/** A list of one row would be folded, so the first is repeated at the end. */
function overColumns(expression, samples) {
  const rows = [...samples, samples[0]].map(({ operands }, k) => `(${k}, ${operands.join(', ')})`);
  const names = ['k', 'a', 'b', 'c'].slice(0, samples[0].operands.length + 1);
  return `SELECT ${expression} FROM (VALUES ${rows.join(', ')}) v (${names.join(', ')}) ORDER BY k`;
}

describe('expressions', () => {
  let server;
  let postgres;

  before(async () => {
    server = await startServer();
    postgres = await startPostgres();
  });

  after(() => Promise.all([server?.stop(), postgres?.stop()]));

  async function differences({ expression, types, timezone = 'UTC' }) {
    await postgres.client.query(`SET timezone = '${timezone}'`);
    const samples = [];
    const tuples = fc.tuple(...types.map(constantOf));
    for (const operands of fc.sample(tuples, { seed: SEED, numRuns: SAMPLES })) {
      const sql = overConstants(expression, operands);
      samples.push({ operands, sql, ...(await askPostgres(postgres.client, `SELECT ${sql}`)) });
    }
    // Our numerics and intervals are always finite.
    const isNonFinite = ({ fields, rows }) =>
      [NUMERIC, INTERVAL].includes(fields[0].dataTypeID) && /NaN|inf/i.test(rows[0][0]);
    const failing = samples.filter(({ error, sql }) => error && !/Infinity.*numeric/.test(sql));
    const passing = samples.filter((sample) => !sample.error && !isNonFinite(sample));
    assert.ok(passing.length > 0, `${expression} over ${types} never has a value`);

    const found = [];
    async function compare(group) {
      const ask = (sql) => askPitlane(server, sql, { settings: { timezone } });
      const answers = {
        constants: await ask(`SELECT ${group.map(({ sql }) => sql).join(', ')}`),
        columns: await ask(overColumns(expression, group)),
      };
      if (group.length > 1 && (answers.constants.error || answers.columns.error)) {
        for (const sample of group) await compare([sample]);
        return;
      }
      for (const [way, { error, rows }] of Object.entries(answers)) {
        group.forEach((sample, index) => {
          const ours = error ? `ERROR ${error.code}` : rows.flat()[index];
          const theirs = sample.error ? `ERROR ${sample.error.code}` : sample.rows[0][0];
          if (sameCell(ours, theirs, sample.fields?.[0] ?? {})) return;
          found.push(`${sample.sql} over ${way} is ${ours}, not ${theirs}`);
        });
      }
    }
    await compare(passing);
    for (const sample of failing.slice(0, FAILING_SAMPLES)) await compare([sample]);
    return found;
  }

  for (const [family, cases] of Object.entries(FAMILIES)) {
    it(`agree on ${family}`, async () => {
      const found = [];
      for (const each of cases) found.push(...(await differences(each)).slice(0, 4));
      assert.ok(found.length === 0, found.join('\n'));
    });
  }
});
