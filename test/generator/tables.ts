/** The tables that generated queries read, and the values that fill them and serve as constants. */
import * as types from '../../catalog/types.ts';
import { Random } from './random.ts';

/**
 * For each type: its column, a few plain values, so that joins match and groups form, and values at
 * its edges. No two are equal yet spelled differently, or either could stand for their group.
 * Letters are ASCII, since the C locale that PostgreSQL runs in here changes the case of no others.
 */
const DOMAINS = {
  bool: ['b', types.BOOL, 'true|false', 'true'],
  int2: ['i2', types.INT2, '0|1|2|-3', '32767|-32768'],
  int4: ['i4', types.INT4, '0|1|2|3|-1', '2147483647|-2147483648|65'],
  int8: ['i8', types.INT8, '0|1|2|5|-2', '9223372036854775807|-9223372036854775808|4294967296'],
  numeric: ['n', types.numeric(12, 2), '0.00|1.00|2.50|-0.75|3.10', '9999999999.99|-0.01'],
  float4: ['f4', types.FLOAT4, '0|1|2.5|-0.5', 'NaN|Infinity|16777216|0.1'],
  float8: ['f8', types.FLOAT8, '0|1|1.5|-2.25', 'NaN|-Infinity|1e15|0.1|1e-7'],
  text: ['s', types.TEXT, 'a|b|ab|Ab c||1', '€🙂| a |%_|it\'s|a,"b"|NULL|a\\b'],
  bytea: ['y', types.BYTEA, '\\x|\\x61|\\x6162', '\\x00|\\xff80'],
  uuid: [
    'u',
    types.UUID,
    '00000000-0000-0000-0000-000000000001|80000000-0000-4000-8000-00000000000a',
    'ffffffff-ffff-ffff-ffff-ffffffffffff',
  ],
  date: ['d', types.DATE, '2024-01-31|2024-02-29|2023-12-31', 'infinity|0001-01-01 BC|1969-12-31'],
  time: ['t', types.TIME, '00:00|12:30:00.5|01:00', '24:00|23:59:59.999999'],
  timestamp: [
    'ts',
    types.TIMESTAMP,
    '2024-01-31 00:00|2024-02-29 12:30:00.5|2024-02-01 01:00',
    '-infinity|1969-12-31 23:59:59.999999|0044-03-15 12:00 BC',
  ],
  timestamptz: [
    'tz',
    types.TIMESTAMPTZ,
    '2024-01-31 00:00+00|2024-03-10 02:30-05|2024-02-01 01:00+00',
    'infinity|1900-01-01 00:00+05:30',
  ],
  interval: [
    'iv',
    types.INTERVAL,
    '0|1 day|1 mon 2 days|01:30|1 day -1 hour',
    '-1 year -0.000001 seconds|100 hours',
  ],
  json: ['j', types.JSON_TYPE, '{"a": 1,  "b": [2]}|[1, "a", null]|"a"', 'null|{"a":1,"a":2}|[]'],
  jsonb: [
    'jb',
    types.JSONB,
    '{"a": 1, "b": {"a": [2]}}|[1, "a", null]|2|{"a": "b"}',
    'null|{}|"€"',
  ],
  'int4[]': ['ia', types.arrayOf(types.INT4), '{}|{1}|{1,2}|{2,NULL,1}', '{NULL}|{0,0,-1}'],
  'text[]': ['sa', types.arrayOf(types.TEXT), '{}|{a}|{b,a}|{a,NULL}', '{"","NULL","a b"}'],
};

export const TYPES = Object.keys(DOMAINS);

/** The types that can be sorted and grouped. */
export const ORDERED_TYPES = TYPES.filter((type) => type !== 'json');

export const COLUMNS = [
  { name: 'id', type: 'int4', declared: types.INT4 },
  ...Object.entries(DOMAINS).map(([type, [name, declared]]) => ({ name, type, declared })),
];

/** Each table of segments is filled in two parts, so that two tasks each have one. */
export const TABLES = [
  { name: 'keyed', method: 'spanner', rows: 5 },
  { name: 'columnar', method: 'procella', rows: 6 },
  { name: 'edges', method: 'procella', rows: 7, hasEdges: true },
];

export function quote(text) {
  return `'${text.replaceAll("'", "''")}'`;
}

export function constant(random, type, atEdge = false) {
  if (random.oneIn(7)) return `NULL::${type}`;
  const [, , plain, edges] = DOMAINS[type];
  const text = random.pick(atEdge ? edges : plain);
  const isBare = ['bool', 'int4', 'numeric'].includes(type) && !text.startsWith('-');
  return isBare ? text : `${quote(text)}::${type}`;
}

/** The statements that make the tables. PostgreSQL has no use for the access methods. */
export function setUp({ withMethods }) {
  const random = new Random(1);
  const columns = COLUMNS.map(({ name, declared }) => `${name} ${types.fullTypeName(declared)}`);
  return TABLES.flatMap(({ name, method, rows, hasEdges }) => {
    const cell = (type, id) => {
      const edge = hasEdges && DOMAINS[type][3].split('|')[id];
      return edge ? `${quote(edge)}::${type}` : constant(random, type);
    };
    const row = (id) => `(${id}, ${TYPES.map((type) => cell(type, id)).join(', ')})`;
    const all = Array.from({ length: rows }, (_, id) => row(id));
    const key = method === 'spanner' ? ', PRIMARY KEY (id)' : '';
    return [
      `CREATE TABLE ${name} (${columns.join(', ')}${key})${withMethods ? ` USING ${method}` : ''}`,
      ...[all.slice(0, 3), all.slice(3)].map((part) => `INSERT INTO ${name} VALUES ${part}`),
    ];
  });
}
