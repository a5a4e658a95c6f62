/** Calls to compare with PostgreSQL. `$1`, `$2` and `$3` take each combination of the lists. */

const quoted = (text) => `'${text.replaceAll("'", "''")}'`;
const typed = (type, texts) => [...texts.map(quoted), 'NULL'].map((each) => `(${each}::${type})`);
const words = (type, list) => typed(type, list.split(' '));
const texts = (...list) => typed('text', list);
const each = (calls, ...operands) => calls.map((call) => ({ call, operands }));
const named = (names, parameters) => names.split(' ').map((name) => `${name}(${parameters})`);

const SMALL = words('int4', '-9 -2 -1 0 1 2 3 9');
const INT2 = words('int2', '-32768 -6 0 1 12 32767');
const INT4 = words('int4', '-2147483648 -6 -1 0 4 31 33 2147483647');
const INT8 = words('int8', '-9223372036854775808 -6 0 4 4294967296 9223372036854775807');
const DECIMAL = words('numeric(9,3)', '-12.555 -2 -0.5 0 0.001 1 1.001 2.5 10 64');
const FLOAT = words('float8', 'NaN Infinity -Infinity -8 -1 -0.5 0 0.3 1 2 27 1000 -1000');
const ANGLES = words('float8', 'NaN Infinity -450 -180 -45 0 30 45 60 90 135 180 270 330 720');
const TEXT = texts('', 'a', 'ab', 'a,b,,c', ',', "it's \\ é😀e\u0301", 'ßǆᾳİΣ hi_THERE 2nd');
const BYTES = typed('bytea', ['', 'a', 'abca', '\\x00ff5c0a', '\\xc3a9', 'x'.repeat(57)]);

const MATH = [
  ...each(named('sign trunc sqrt cbrt exp ln log degrees radians', '$1'), FLOAT),
  ...each(
    named('sin cos tan cot asin acos atan atand sinh cosh tanh asinh acosh atanh', '$1'),
    FLOAT,
  ),
  ...each(named('sind cosd tand cotd', '$1'), ANGLES),
  ...each(named('asind acosd', '$1'), words('float8', '-1 -0.5 0 0.5 1 2 NaN')),
  ...each(['$1 ^ $2', 'atan2($1, $2)', 'atan2d($1, $2)'], FLOAT, FLOAT),
  ...each(named('sign trunc exp ln log10 min_scale scale trim_scale', '$1'), DECIMAL),
  ...each(['@ $1', '|/ $1', 'trunc($1, 2)', 'trunc($1, 5)', 'trunc($1 / 3, 2)'], DECIMAL),
  ...each(['trunc($1, $2)', 'power($1, $2 + 9) > 2'], DECIMAL, SMALL),
  ...each(named('div gcd lcm log', '$1, $2'), DECIMAL, DECIMAL),
  ...each(['$1 ^ 2', '$1 ^ 0.5', 'factorial($1)', 'sign($1)', 'pi() * $1'], SMALL),
  ...[INT2, INT4, INT8].flatMap((integers) => [
    ...each(['($1 & $2) # (~ $1 | $2)'], integers, integers),
    ...each(['$1 << $2', '$1 >> $2'], integers, INT4),
  ]),
  ...each(['gcd($1, $2)', 'lcm($1, $2)'], INT8, INT4),
  ...each(['to_hex($1)', 'to_bin($1)'], INT4),
  ...each(['width_bucket($1, $2, 2, $3)'], FLOAT, FLOAT, words('int4', '0 5')),
  ...each(['width_bucket($1, $2, 10, 4)'], DECIMAL, DECIMAL),
  ...each(['width_bucket($1, ARRAY[-1, 2, 5])', "num_nulls($1, NULL, 'a')"], SMALL),
];

const STRINGS = [
  ...each(
    named('upper lower initcap reverse ascii bit_length quote_ident quote_nullable', '$1'),
    TEXT,
  ),
  ...each(['normalize($1)', 'normalize($1, NFKD)', '$1 IS NFC NORMALIZED'], TEXT),
  ...each(['quote_ident($1)', 'quote_literal($1)'], texts('user', 'name', 'int', 'a$', 'A')),
  ...each(['chr($1)'], words('int4', '-1 0 65 233 55296 128512 1114112')),
  ...each(['unistr($1)'], texts('d\\0061\\+01F600\\\\', '\\ud83d\\ude00', '\\ud83d', '\\x')),
  ...each(named('left right lpad', '$1, $2'), TEXT, SMALL),
  ...each(['lpad($1, $3, $2)', 'rpad($1, $3, $2)', 'split_part($1, $2, $3)'], TEXT, TEXT, SMALL),
  ...each(["overlay($1 PLACING 'é' FROM $2 FOR $3)"], TEXT, SMALL, SMALL),
  ...each(['position($1 IN $2)', '$1 ^@ $2', "translate($1, $2, 'é')"], TEXT, TEXT),
  ...each(['string_to_array($1, $2)', "string_to_array($1, $2, 'a')"], TEXT, TEXT),
  ...each(["string_to_array($1, ',')"], TEXT),
  ...each(
    ['concat($1, $2 > 0, 1.50, ARRAY[$2])', "concat_ws($1, $2, NULL, '', true)"],
    TEXT,
    SMALL,
  ),
  ...each(
    ['format($1, $2, $3)'],
    texts('%s %L', '%2$I%%', '%-5s|%3s', '%2$*1$s|', '%*s|', '%s%s%s', '%', '%d', '%0$s', ''),
    words('int4', '-4 3'),
    texts('é', "A'b"),
  ),
  ...each(named('length bit_length bit_count md5 sha224 sha256 sha512', '$1'), BYTES),
  ...each(['position($1 IN $2)', 'btrim($1, $2)', 'overlay($1 PLACING $2 FROM 2)'], BYTES, BYTES),
  ...each(
    ['substr($1, $2, $3)', 'set_bit($1, $2, $3)', 'set_byte($1, $2, $3)'],
    BYTES,
    SMALL,
    SMALL,
  ),
  ...each(['get_byte($1, $2)', 'get_bit($1, $2)'], BYTES, SMALL),
  ...each(
    ['encode($1, $2)', 'decode(encode($1, $2), $2)'],
    BYTES,
    texts('hex', 'BASE64', 'escape'),
  ),
  ...each(
    ['decode($1, $2)'],
    texts('6', '61 62', 'YQ==', 'YQ', '\\x'),
    texts('hex', 'base64', 'x'),
  ),
  ...each(['convert_from($1, $2)'], BYTES, texts('UTF8', 'latin1', 'x')),
  ...each(['convert_to($1, $2)'], [...TEXT, "'é'"], texts('utf-8', 'latin1')),
];

const SUBJECTS = texts('', 'ab', 'abc01234xyz', 'aaa bAb', 'weeknights', 'a\nb', 'É é😀_1', 'abab');
const REGEXES = texts(
  ...String.raw`a|ab ^(a)(x)?(.*)$ (.*?)(\d+)(.*) (week|wee)(night|knights) (a*)* (a*)+ (a|b)* x*
    (ab)\1 (\w)\1+ \m\w \w\M \ya \Y. [[:upper:]]+ [^[:alpha:]\d] a.b (?n)^b (?n)a.b (?i)[é-ëA] (?=b). (?<!a)b
    (a{1,2}?)(a*) (?x)a#c ***=a\n []a-] \x61\u0062 (?:(a)|(b))+ \s+ [0-9]{2} ([a-z]+)([0-9]*) $ a{,2} 😀
    ( a) [a a** a{2,1} \q \2 [b-a] (?z)`.split(/\s+/),
);

/** The kernel sees only a constant pattern. */
const CONSTANT_REGEXES = String.raw`a|ab ^(a)(x)?(.*)$ \w+\y (?i)É (?n)^[^a] ([a-z]+)([0-9]*) x* a+?`;

const PATTERNS = [
  ...each(
    [
      '$1 ~ $2',
      '$1 !~* $2',
      'substring($1 FROM $2)',
      'regexp_match($1, $2)',
      "regexp_replace($1, $2, '<\\1\\&\\\\>', 'g')",
      "regexp_replace($1, $2, '-', 2, 2, 'i')",
      'regexp_split_to_array($1, $2)',
      'regexp_count($1, $2, 2)',
      "regexp_instr($1, $2, 1, 2, 1, 'n')",
      "regexp_substr($1, $2, 1, 1, '', 1)",
    ],
    SUBJECTS,
    REGEXES,
  ),
  ...CONSTANT_REGEXES.split(' ').flatMap((regex) =>
    each(
      [
        `concat($1 ~ '${regex}', substring($1, '${regex}'), regexp_replace($1, '${regex}', '-', 'g'))`,
      ],
      SUBJECTS,
    ),
  ),
  ...each(["regexp_like('a\nB', '^b', $1)"], texts('', 'i', 'in', 'g', 'z')),
  ...each(['regexp_instr($1, $1, $2, $3)'], texts('a'), SMALL, SMALL),
  ...each(
    ['substring($1 SIMILAR $2 ESCAPE $3)', '$1 LIKE $2 ESCAPE $3', 'similar_to_escape($2, $3)'],
    ['foobar', 'a%', 'a\\b'].map(quoted),
    texts('%#"o_b#"%', 'a#%', 'a\\b', '(f|g)[]o%]+.%', '#"#"#"a'),
    texts('#', '', '##'),
  ),
];

const NUMBER_TEMPLATES = texts(
  ...`999 0999 9,999.99 FM9,999.99 FM990.00 FM999.909 9G999D9S S999.9 FMS999 999MI MI999.9 FM999MI
    PL999 SG999 999PR FM999.9PR 999th FM0TH L999 $999.99 99V99 RN FMrn 9.99EEEE .99 "n="90.0% 99.9.9
    S9MI FM9999999999.999999999`.split(/\s+/),
  '',
);
const AMOUNTS = '0 0.004 -0.004 0.5 -0.1 1 2.5 12 -12.345 485 999.995 1234.5 -98765.4';

const MOMENTS =
  '2024-02-29T13:04:05.678901 2021-01-03T00:00:00 1999-12-31T12:00:59.5 0044-03-15BC 0900-07-01 infinity';
const DATETIME_TEMPLATES = [
  'YYYY-MM-DD HH24:MI:SS.MS US Mon Dy DDD YY HH12 %',
  'FMDay, FMDD FMMonth FMMM',
  'Day DAY dy Month MON month TMMonth|',
  'Y,YYY YYY Y CC Q WW W D J RM rm BC a.d.',
  'IYYY-IW-ID IDDD IYY I',
  'HH AM p.m. SSSS FF1 FF4 FMHH24 FMMI FMSS FMYYYY',
  'DDth DDTH FMDDDth "Year \\"Q\\"" $1 x',
  'OF TZH:TZM',
];

const READINGS = [
  ['2024-02-29 13:04:05.67', 'YYYY-MM-DD HH24:MI:SS.MS'],
  ['20240229', 'YYYYMMDD'],
  ['2024022', 'YYYYMMDDHH24'],
  ['2023-02-29', 'YYYY-MM-DD'],
  ['2023-13-01', 'YYYY-MM-DD'],
  ['05 Dec 2000', 'DD Mon YYYY'],
  ['Friday, MARCH 1st 69', 'Day, Month DDth YY'],
  ['  2000    JUN', 'YYYY MON'],
  ['2000  JUN', 'FXYYYY MON'],
  ['2000//JUN', 'YYYY/MON'],
  ['2000y6m1d', 'yyyy"y"MM"m"DD"d"'],
  ['1/2/995', 'MM/DD/YYY'],
  ['2006-42-4', 'IYYY-IW-ID'],
  ['2006-42-4', 'IYYY-IW-DD'],
  ['2006 291', 'IYYY IDDD'],
  ['2024 366', 'YYYY DDD'],
  ['2023 366', 'YYYY DDD'],
  ['2024 10', 'YYYY WW'],
  ['2024 XI 3', 'YYYY RM W'],
  ['2460000', 'J'],
  ['44 BC', 'YYYY BC'],
  ['20 05', 'CC YY'],
  ['21', 'CC'],
  ['2,024', 'Y,YYY'],
  ['2024 12:30 am', 'YYYY HH:MI AM'],
  ['2024 13:30', 'YYYY HH:MI'],
  ['2024 24:00', 'YYYY HH24:MI'],
  ['2024 3661', 'YYYY SSSS'],
  ['2024 1.987654', 'YYYY SS.FF2'],
  ['2024 10 -05:30', 'YYYY HH24 TZH:TZM'],
  ['2024 10:00+02', 'YYYY HH24:MIOF'],
  ['2024 10 EST', 'YYYY HH24 TZ'],
  ['2024 2025', 'YYYY YYYY'],
  ['2024-03-10 02:30', 'YYYY-MM-DD HH24:MI'],
  ['2024-05', 'YYYY-MM-DD'],
  ['abc', 'YYYY'],
  ['', 'YYYY'],
];

const FORMATTING = [
  ...each(['to_char($1, $2)'], words('numeric(12,3)', AMOUNTS), NUMBER_TEMPLATES),
  ...each(['to_char($1, $2)'], words('float8', AMOUNTS), NUMBER_TEMPLATES),
  ...each(["to_char($1, '999.9')"], FLOAT),
  ...each(['to_char($1, $2)'], words('int4', '0 -7 11 22 3999'), NUMBER_TEMPLATES),
  ...each(["to_char($1 / 3, 'FM990.00')"], DECIMAL),
  ...each(
    ['to_number($1, $2)'],
    texts('12,454.8-', '-12.345', '<12>', '$1,234.50', ' 42', '1234', '12-', 'x'),
    texts('99G999D9S', 'S99.99', '99PR', 'L9,999.99', '999', '99V99', '99MI', '9999th', ''),
  ),
  ...['timestamp', 'timestamptz', 'date'].flatMap((type) => [
    ...each(['to_char($1, $2)'], words(type, MOMENTS), texts(...DATETIME_TEMPLATES, '')),
    ...each(
      [...DATETIME_TEMPLATES.slice(0, 2), 'YYYY"Q"MM'].map(
        (each) => `to_char($1, ${quoted(each)})`,
      ),
      words(type, MOMENTS),
    ),
  ]),
  ...each(["to_char($1, 'TZ tz')"], words('timestamptz', '2024-01-01 2024-07-01')),
  ...each(
    ['to_char($1, $2)'],
    typed('interval', ['0', '1 year 2 mons 3 days 27:04:05.6', '-14 mons -3 days -01:02:03.4']),
    texts('YYYY MM DD HH24 HH12 MI SS MS US', 'DDD SSSS FMHH24 Q RM AM', 'Day'),
  ),
  ...each(["to_char($1, 'HH12:MI AM')"], words('time', '00:05 13:30')),
  ...['to_date', 'to_timestamp'].map((name) => ({
    call: `${name}($1, $2)`,
    rows: READINGS.map((pair) => pair.map(quoted)),
  })),
];

export const FAMILIES = { MATH, STRINGS, PATTERNS, FORMATTING };
