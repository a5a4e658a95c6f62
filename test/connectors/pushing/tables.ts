/** For each source, three tables of values that it judges otherwise than we do. */
import { Random } from '../../generator/random.ts';

const LONG = 'x'.repeat(1100);

export const WORDS = [
  ...['', ' ', 'a', 'A', 'a ', 'a\t', 'á', 'ab', 'aB', 'B', 'b\\', "it's", 'a_b', 'a%', 'a!'],
  ...['ß', 'ss', 'Z', '10', '9', '09', '[a]', 'a*', '€', '\uff5e', '😀', '😁'],
];
const LATIN = WORDS.filter((word) => /^[ -ÿ]*$/.test(word));
const LABELS = ['low', 'High', 'mid', '1'];

export const quote = (text) => `'${text.replaceAll("'", "''")}'`;
const list = (text) => text.split('|');

export const INTEGERS = list('0|1|2|3|-1|-7|24|100|2147483647|-2147483648');
export const BIG = list(
  '0|1|3|-5|999999999|-1000000001|9007199254740993|9223372036854775807|9223372036854775806|-9223372036854775807',
);
export const DECIMALS = list('0|0.05|0.07|0.1|0.3|1|1.10|-1.1|2|3|-0.01|999999.99');
export const FLOATS = list('0|0.1|0.3|1|-1.5|3|0.30000000000000004|1e-300|1e300|123456.789');
export const DAYS = list('2020-01-01|2020-02-29|2019-12-31|1969-12-31|1000-01-01|9999-12-31');
export const MOMENTS = list(
  '2020-01-01 00:00:00|2020-01-01 00:00:00.5|2019-12-31 23:59:59.999999|2020-03-08 07:30:00|1975-06-01 12:00:00',
);

const texts = (words) => words.map(quote);

/** By name: the kind of value, the declared type, and the values as SQL. */
function commonColumns(types, text = texts) {
  return {
    k: ['integer', 'integer', list('0|1|2|3|4|5|6|7|24')],
    i: ['integer', 'integer', INTEGERS],
    big: ['integer', 'bigint', BIG],
    d: ['decimal', 'decimal(8,2)', DECIMALS],
    f: ['float', 'double precision', [...FLOATS, ...(types.floats ?? [])]],
    s: ['text', types.folded, text(WORDS)],
    t: ['text', 'text', text([...WORDS, `${LONG}a`, `${LONG}b`, `${LONG}a`, `${LONG}B`])],
    day: ['date', 'date', texts([...DAYS, ...(types.days ?? [])])],
    ts: ['moment', types.moment, texts([...MOMENTS, ...(types.moments ?? [])])],
  };
}

export const SOURCES = {
  postgres: {
    before: `
      CREATE EXTENSION IF NOT EXISTS citext;
      CREATE COLLATION folded (provider = icu, locale = 'und-u-ks-level1', deterministic = false);
      CREATE TYPE grade AS ENUM (${texts(LABELS)});`,
    after: 'ANALYZE',
    columns: {
      ...commonColumns({
        folded: 'varchar(9) COLLATE "en-x-icu"',
        moment: 'timestamp',
        floats: texts(['NaN', '-0', 'Infinity', '-Infinity']),
        days: ['0044-03-15 BC'],
      }),
      small: ['integer', 'smallint', list('0|1|2|32767|-32768')],
      n: ['decimal', 'numeric', [...DECIMALS, '0.123456789', '12345678901234567890.5']],
      r: ['float', 'real', [...list('0|0.1|0.3|1|16777217'), "'NaN'"]],
      nd: ['text', 'text COLLATE folded', texts(WORDS)],
      ci: ['text', 'citext', texts(WORDS)],
      ch: ['text', 'char(4)', texts(WORDS)],
      e: ['text', 'grade', texts(LABELS)],
      ip: ['text', 'inet', texts(['10.0.0.1', '9.0.0.1', '10.0.0.0/8'])],
      tz: ['moment', 'timestamptz', texts(MOMENTS.map((moment) => `${moment}+00`))],
      flag: ['bool', 'boolean', ['true', 'false']],
    },
  },
  mysql: {
    before: "SET sql_mode = 'NO_BACKSLASH_ESCAPES'; SET time_zone = '+00:00';",
    after: 'ANALYZE TABLE a, b, c',
    columns: {
      ...commonColumns({
        folded: 'varchar(9) CHARACTER SET utf8mb4 COLLATE utf8mb4_unicode_ci',
        moment: 'datetime(6)',
        days: ['0000-00-00'],
        moments: ['0000-00-00 00:00:00'],
      }),
      tiny: ['integer', 'tinyint(1)', list('0|1|2|-128')],
      u: ['integer', 'int unsigned', list('0|1|3|4294967295')],
      y: ['integer', 'year', list('2024|1999|2001')],
      n: ['decimal', 'bigint unsigned', list('0|1|3|18446744073709551615|9223372036854775808')],
      r: ['float', 'float', list('0|0.1|0.3|1|16777217')],
      fixed: ['float', 'double(6,1)', list('0|0.1|0.3|1')],
      lat: ['text', 'varchar(9) CHARACTER SET latin1', texts(LATIN)],
      bin: ['text', 'varchar(9) CHARACTER SET utf8mb3 COLLATE utf8mb3_bin', texts(LATIN)],
      ch: ['text', 'char(4)', texts(WORDS)],
      e: ['text', `enum(${texts(LABELS)})`, texts(LABELS)],
      tz: ['moment', 'timestamp(6) NULL', texts([...MOMENTS, '0000-00-00 00:00:00'])],
    },
  },
  sqlite: {
    before: '',
    after: 'ANALYZE',
    columns: {
      ...commonColumns({
        folded: 'varchar(9) COLLATE NOCASE',
        moment: 'datetime',
        days: ['2020-01-01 00:00:00', '2020-02-29T00:00:00Z', '1577836800', '2458849.5'],
        moments: list(
          '2020-01-01T00:00:00|2020-01-01|2020-01-01 00:00:00.500Z|' +
            '2019-12-31 19:00:00-05:00|2019-12-31 19:00 -05:00|2020-01-01 00:00:00.500 +00:00|' +
            '2020-01-01 01:59:59.999999+02:00|1577836800|2458849.75',
        ),
      }),
      n: ['decimal', 'decimal(8,2)', [...DECIMALS, '0.1 + 0.2']],
      wide: ['decimal', 'numeric', [...DECIMALS, '0.123456789', '0.1 + 0.2']],
      ch: ['text', 'text COLLATE RTRIM', [...texts(WORDS), "x'61'", "x'42'"]],
      loose: ['text', '', [...texts(['a', '9', '10']), '9', '10', '1.5', '0.1 + 0.2']],
      flag: ['bool', 'boolean', ['1', '0', "'t'", "'FALSE'"]],
    },
  },
};

export const SIZES = { a: 60, b: 30, c: 8 };

/** The statements that make a source's tables. */
export function setUp(kind) {
  const { before, after, columns } = SOURCES[kind];
  const random = new Random(7);
  const options = kind === 'mysql' ? ' CHARACTER SET utf8mb4' : '';
  const declared = Object.entries(columns).map(([name, [, type]]) => `${name} ${type}`);
  const cell = ([, , values]) => (random.oneIn(7) ? 'NULL' : random.pick(values));
  const tables = Object.entries(SIZES).map(([table, size]) => {
    const row = (_, id) => `(${id}, ${Object.values(columns).map(cell)})`;
    const indexed = table === 'c' ? [] : ['k', 's', 'ch', 'day', 'ts'];
    return `
      CREATE TABLE ${table} (id integer PRIMARY KEY, ${declared})${options};
      INSERT INTO ${table} VALUES ${Array.from({ length: size }, row)};
      ${indexed.map((name) => `CREATE INDEX ${table}_${name} ON ${table} (${name});`).join(' ')}`;
  });
  return `${before} ${tables.join('')} ${after};`;
}
