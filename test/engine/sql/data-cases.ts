/** Cases for the functions on arrays, dates and JSON, and the operands that they need. */
import fc from 'fast-check';

const among = (...texts) => fc.constantFrom(...texts);
const words = (list) => among(...list.split(' '));
const quoted = (list) => list.split(' ').map((word) => `'${word}'`);

const KEYS = ['a', 'b', 'é', '0', 'long key'];

/** Spaced irregularly, with repeated keys, and with numbers that no double holds. */
const { document } = fc.letrec((tie) => ({
  document: fc.oneof(
    { maxDepth: 2 },
    among(
      ...'null true 1 1.0 -2 1e2 0.10 123456789012345678901234567890 "a" "\\u00e9\\n"'.split(' '),
    ),
    fc.array(tie('document'), { maxLength: 3 }).map((elements) => `[${elements.join(' ,')}]`),
    {
      weight: 2,
      arbitrary: fc
        .array(fc.tuple(among(...KEYS), tie('document')), { maxLength: 4 })
        .map((members) => `{ ${members.map(([key, value]) => `"${key}":${value}`).join(',')}}`),
    },
  ),
}));

const paths = fc.array(words('a a b 0 1 -1 -4 5'), { maxLength: 2 }).map((steps) => `{${steps}}`);

const PERIODS = 'us ms sec Minutes hour day week mon qtr year decade century millennium';

export const DATA_OPERANDS = {
  json: { texts: document },
  jsonb: { texts: document },
  fragment: {
    type: 'jsonb',
    texts: words('{} [] 1 "a" [1.00] [[]] {"a":1} {"a":{}} {"b":[]} [null]'),
  },
  key: { type: 'text', texts: among(...KEYS) },
  path: { type: 'text[]', texts: fc.oneof({ weight: 9, arbitrary: paths }, among('{a,NULL}')) },
  'text[]': { texts: words('{} {a} {NULL} {a,NULL,b} {b,a,a,""}') },
  'interval[]': { texts: among('{}', '{1 day,NULL}', '{24 hours,23 hours}', '{1 day -1 hour}') },
  period: { type: 'text', texts: words(`${PERIODS} epoch timezone never`) },
  field: { type: 'text', texts: words(`${PERIODS} dow isodow doy isoyear epoch timezone never`) },
  zone: {
    type: 'text',
    texts: words('UTC America/New_York asia/kolkata PST CET UTC+3 -03:30 5 Nowhere'),
  },
  offset: { type: 'text', texts: words('+03 -0330 +5:45 3 +16 EST Europe/Paris') },
  stride: { type: 'interval', texts: among('15 min', '7 days', '1 day -1 hour', '0', '1 mon') },
  year: { type: 'int4', texts: words('-44 0 1 1900 2023 2024 12024') },
  count: { type: 'int4', texts: words('0 1 2 2 11 12 24 29 31 60') },
  seconds: { type: 'float8', texts: words('0 1.5 59.9999995 60 -1 1700000000 1700000000.123456') },
};

/** `each` is every expression over every list of types. */
export function dataFamilies(each) {
  const ZONED = ['timestamp', 'timestamptz'];
  const JSONS = ['json', 'jsonb'];
  const reading = (fields) => [
    `json_build_array(${quoted(fields).map((field) => `extract(${field} FROM a)`)})`,
    `ARRAY[${quoted(fields).map((field) => `date_part(${field}, a)`)}]`,
  ];
  const ofBoth = (expressions, ...types) =>
    JSONS.flatMap((kind) =>
      each(
        expressions.map((text) => text.replaceAll('JSON', kind)),
        [kind],
        ...types,
      ),
    );

  const zoned = [
    ...each(reading('ms second minute hour day isodow quarter'), ZONED),
    ...each(
      ["date_part('epoch', a)", "date_part('isoyear', a)", 'extract(epoch FROM a)'],
      ['date', ...ZONED],
    ),
    ...each(reading('timezone timezone_hour timezone_minute'), ['timestamptz']),
    ...each(['pg_catalog.extract(a, b)'], ['field'], ['date', 'time', 'interval', ...ZONED]),
    ...each(['date_trunc(a, b)'], ['period'], ['interval', ...ZONED]),
    ...each(
      [`ARRAY[${quoted('quarter month minute second').map((unit) => `date_trunc(${unit}, a)`)}]`],
      ZONED,
    ),
    ...ZONED.flatMap((type) => each(['age(a, b)', "date_bin('90 min', a, b)"], [type], [type])),
    ...each(['make_timestamptz(a, b, c, 2, 30, 0)'], ['year'], ['count'], ['count']),
  ];

  return {
    arrays: [
      ...['int4[]', 'interval[]'].flatMap((type) =>
        each(['a || b', 'a @> b', 'a && b'], [type], [type]),
      ),
      ...each(
        [
          'a || b',
          'b || a',
          'array_position(a, b)',
          'array_positions(a, b)',
          'array_remove(a, b)',
          'array_replace(a, b, 9)',
          'trim_array(a, b)',
          'ARRAY[array_length(a, b), array_lower(a, b), array_upper(a, b), array_ndims(a)]',
        ],
        ['int4[]'],
        ['small'],
      ),
      ...each(['array_position(a, 1, b)', 'array_fill(a[1], ARRAY[b])'], ['int4[]'], ['small']),
      ...each(
        [
          'array_dims(a)',
          "array_to_string(a, ', ')",
          "array_to_string(a, '', '*')",
          'array_remove(a, NULL)',
          'array_to_json(a, true)',
        ],
        ['text[]', 'interval[]'],
      ),
      ...each(['a || b', 'array_to_string(a, b)'], ['text[]'], ['key']),
    ],
    'date functions': [
      ...zoned,
      ...each(reading('us ms second minute hour'), ['time', 'interval']),
      ...each(['extract(epoch FROM a)'], ['time', 'interval']),
      ...each(reading('day month quarter year decade'), ['interval']),
      ...each(['extract(julian FROM a)', 'isfinite(a)'], ['date']),
      ...each(['-a', 'justify_days(a)', 'justify_hours(a)', 'justify_interval(a)'], ['interval']),
      ...each(['a / b'], ['interval'], ['numeric(6,2)']),
      ...each(['a + b'], ['date'], ['time']),
      ...each(['a AT TIME ZONE b'], ZONED, ['zone', 'stride']),
      ...each(["a AT TIME ZONE 'UTC'"], ZONED),
      ...each(['date_trunc(a, b, c)'], ['period'], ['timestamptz'], ['zone']),
      ...each(['date_bin(a, b, c)'], ['stride'], ['timestamp'], ['timestamp']),
      ...each(['make_date(a, b, c)'], ['year'], ['count'], ['count']),
      ...each(
        ['make_time(a, b, c)', 'make_interval(a, b, a, b, a, b, c)'],
        ['count'],
        ['count'],
        ['seconds'],
      ),
      ...each(['make_timestamptz(2024, 7, 1, 0, 0, 0, a)'], ['offset']),
      ...each(['to_timestamp(a)'], ['seconds', 'float8']),
      ...each(
        ["(a, b) OVERLAPS (c, TIME '01:00')", "(a, INTERVAL '1 hour') OVERLAPS (b, c)"],
        ['time'],
        ['time'],
        ['time'],
      ),
    ],
    'date functions in a zone with summer time': zoned
      .filter(({ expression, types }) => `${expression} ${types}`.includes('timestamptz'))
      .map((zonedCase) => ({ ...zonedCase, timezone: 'America/New_York' })),
    JSON: [
      ...ofBoth(['a -> b', 'a ->> b'], ['key', 'small']),
      ...ofBoth(['a #> b', 'a #>> b'], ['path']),
      ...ofBoth([
        "a ->> 'long key'",
        "a ->> '0'",
        'JSON_typeof(a)',
        'JSON_array_length(a)',
        'JSON_strip_nulls(a)',
        "JSON_extract_path_text(a, '0', '0')",
      ]),
      ...ofBoth(
        ['JSON_build_object(b, a, 1.50, ARRAY[b])', 'JSON_build_array(a, b, true)'],
        ['key'],
      ),
      ...each(['to_json(a)', 'to_jsonb(a)'], ['float8', 'timestamptz', 'text[]', 'json']),
      ...each(['json_object(a)', 'jsonb_object(a, a)'], ['text[]']),
      ...each(['a @> b', 'a || b'], ['jsonb'], ['fragment']),
      ...each(['a ? b'], ['jsonb'], ['key']),
      ...each(['a - b'], ['jsonb'], ['key', 'small', 'path']),
      ...each(
        [
          'a ?| b',
          'a ?& b',
          'a #- b',
          ...['true', 'false'].flatMap((flag) => [
            `jsonb_set(a, b, '7', ${flag})`,
            `jsonb_insert(a, b, '7', ${flag})`,
          ]),
        ],
        ['jsonb'],
        ['path'],
      ),
      ...each(['jsonb_pretty(a)'], ['jsonb']),
    ],
  };
}
