/** `read_csv`: what it detects, and what it refuses to guess. */
import assert from 'node:assert/strict';
import { gzipSync } from 'node:zlib';
import fc from 'fast-check';
import { sandbox } from './sandbox.ts';

describe('read_csv', () => {
  const box = sandbox();
  const from = (content, options = '') =>
    `read_csv('${box.put('file.csv', content)}'${options && `, ${options}`})`;
  const all = (content, options) => `SELECT * FROM ${from(content, options)}`;
  const read = (content, options) => box.rows(all(content, options));
  const names = async (content, options) => [...(await box.types(all(content, options))).keys()];

  async function column(values, options) {
    const source = from(`v,k\n${values.map((value) => `${value},k\n`).join('')}`, options);
    const rows = await box.rows(`SELECT v::text FROM ${source}`);
    return [(await box.types(`SELECT v FROM ${source}`)).get('v'), ...rows.flat()];
  }

  const COLUMNS = [
    [['1', ' -2 ', '"3"', '', '""'], 'bigint', '1', '-2', '3', null, null],
    [['9223372036854775807'], 'bigint', '9223372036854775807'],
    [['1', '9223372036854775808'], 'numeric', '1', '9223372036854775808'],
    [['12.50', '0.10'], 'numeric', '12.50', '0.10'],
    [['1', '.25'], 'numeric', '1', '0.25'],
    [['0.12345678901234567890123'], 'numeric', '0.12345678901234567890123'],
    [['0.10000000000000001'], 'numeric', '0.10000000000000001'],
    [['12345678901234.56'], 'numeric', '12345678901234.56'],
    [['0.30000000000000004', '2'], 'double precision', '0.30000000000000004', '2'],
    [['1e-3', 'NaN'], 'double precision', '0.001', 'NaN'],
    [['1e3', '9007199254740993'], 'text', '1e3', '9007199254740993'],
    [['1e400'], 'text', '1e400'],
    [['9'.repeat(39)], 'text', '9'.repeat(39)],
    [['12', '007'], 'text', '12', '007'],
    [['+4930123'], 'text', '+4930123'],
    [['1_000', '0x10'], 'text', '1_000', '0x10'],
    [['true', 'FALSE'], 'boolean', 'true', 'false'],
    [['2024-02-29'], 'date', '2024-02-29'],
    [['2023-02-29'], 'text', '2023-02-29'],
    [['01.02.2024', '31.01.2024'], 'date', '2024-02-01', '2024-01-31'],
    [['1/2/2024', '1/31/2024'], 'date', '2024-01-02', '2024-01-31'],
    [['2024-01-02T03:04'], 'timestamp without time zone', '2024-01-02 03:04:00'],
    [['2024-01-02 03:04:05+01'], 'timestamp with time zone', '2024-01-02 02:04:05+00'],
    [['2024-01-02 03:04:05.123456789'], 'text', '2024-01-02 03:04:05.123456789'],
    [['03:04:05.6'], 'time without time zone', '03:04:05.6'],
    [['"1,234.50"', '(7.25)', '\u22123', '4.5-'], 'numeric', '1234.5', '-7.25', '-3', '-4.5'],
    [['"1.234,50"', '"-0,05"'], 'numeric', '1234.50', '-0.05'],
    [['"1,234,567"', '1\u00a0000', "2'000"], 'bigint', '1234567', '1000', '2000'],
    [['"1,2"', '"3,4"'], 'text', '1,2', '3,4'],
    [['612 345 678', '(1)'], 'text', '612 345 678', '(1)'],
    [['10.100.120.200'], 'text', '10.100.120.200'],
    [['1.2.10'], 'text', '1.2.10'],
    [['01/01/2020', '02/02/2021'], 'date', '2020-01-01', '2021-02-02'],
    [['31.01.24'], 'date', '2024-01-31'],
    [['5 May 2024', '31 JAN 2024'], 'date', '2024-05-05', '2024-01-31'],
    [['"January 5, 2024"'], 'date', '2024-01-05'],
    [
      ['1/31/24 1:05 PM', '2/1/24', '2/1/24 0:00:01.5'],
      'timestamp without time zone',
      '2024-01-31 13:05:00',
      '2024-02-01 00:00:00',
      '2024-02-01 00:00:01.5',
    ],
    [['', '""', ' a '], 'text', null, '', ' a '],
  ];
  for (const [values, ...expected] of COLUMNS) {
    it(`reads ${JSON.stringify(values)} as ${expected[0]}`, async () => {
      assert.deepEqual(await column(values), expected);
    });
  }

  it('finds the same type and values wherever in the file a value is', async () => {
    const value = fc.constantFrom(...COLUMNS.flatMap(([values]) => values));
    const summary = (values) =>
      column(values).then(
        ([type, ...texts]) => [type, ...new Set(texts.sort())],
        (error) => error.message,
      );
    await fc.assert(
      fc.asyncProperty(value, value, async (usual, odd) => {
        const body = Array(450).fill(usual);
        assert.deepEqual(await summary([...body, odd]), await summary([odd, ...body]));
      }),
      { seed: 1, numRuns: 25 },
    );
  });

  it('does not guess whether the day or the month comes first', async () => {
    const content = 'id,day\n1,01/02/2024\n';
    await box.fails(all(content), '22007', /"day".*date_format => 'DD\/MM\/YYYY'/s);
    assert.deepEqual(await box.rows(`SELECT id FROM ${from(content)}`), [[1]]);
    assert.deepEqual(await read(content, "date_format => 'DD/MM/YYYY'"), [[1, '2024-02-01']]);
    assert.deepEqual(await read(content, "date_format => '%m/%d/%Y'"), [[1, '2024-01-02']]);
    assert.deepEqual(await column(['20240201'], "date_format => 'YYYYMMDD'"), [
      'date',
      '2024-02-01',
    ]);
    assert.deepEqual(await column(['1-Feb-24'], "date_format => 'DD-Mon-YY'"), [
      'date',
      '2024-02-01',
    ]);
  });

  it('does not guess whether 1.234 among semicolons is over a thousand', async () => {
    const body = `k;n\n${'a;1.234\nb;56\n'.repeat(300)}`;
    await box.fails(all(body), '22P02', /"n".*thousands.*decimal_separator => ','/s);
    assert.deepEqual((await read(body, "decimal_separator => ','"))[0], ['a', 1234]);
    assert.deepEqual((await read(`${body}c;0,5\n`))[0], ['a', 1234]);
    assert.deepEqual(await read('n;price\n1.200;3,50\n'), [[1200, 3.5]]);
    assert.deepEqual(await read('k;n\na;1,234\n'), [['a', 1.234]]);
    await box.fails(all('k,n\na,"1,234"\n'), '22P02', /thousands/);
    assert.deepEqual((await read(`${body}c;0.5\n`))[0], ['a', 1.234]);
    assert.deepEqual((await read(body.replaceAll(';', ',')))[0], ['a', 1.234]);
  });

  it('widens for a number far down, and is text for any other odd value', async () => {
    const body = `note,n\n"two\nlines",0\n${'x,1\n'.repeat(30_000)}`;
    const select = (what, last, options) =>
      box.rows(`SELECT ${what} FROM ${from(body + last, options)}`);
    assert.deepEqual(await select('sum(n)', 'x,0.5\n'), [[30_000.5]]);
    assert.deepEqual(await select('max(n), count(n)', 'x,n/a\n'), [['n/a', 30_002]]);
    assert.deepEqual(await select("count(*) FILTER (WHERE n = '007')", 'x,007\n'), [[1]]);
    assert.deepEqual(await select('sum(n)', 'x,n/a\n', "null_string => 'n/a'"), [[30_000]]);
  });

  it('reads the same rows however the file was saved', async () => {
    const text = 'city,n\n"Köln, €",1\nGraz,2\n';
    const utf16 = Buffer.from(`\ufeff${text}`, 'utf16le');
    const forms = [
      [text.trimEnd()],
      [`\ufeff${text}`],
      [text.replaceAll('\n', '\r\n')],
      [text.replaceAll('\n', '\r')],
      [text.replace('\n', '\r\n')],
      [`\n${text.replaceAll('\n', '\n\n')}  \n`],
      [text.replace('2', '2,')],
      ...[';', '\t', '|'].map((delimiter) => [text.replace(/,(?! )/g, delimiter)]),
      [text.replace(/,(?! )/g, '§'), "delimiter => '§'"],
      [text.replaceAll('"', "'"), "quote => ''''"],
      [`Report "1\n\n${text}`, 'skip => 1'],
      [gzipSync(text)],
      [utf16],
      [Buffer.from(utf16).swap16()],
      [gzipSync(utf16)],
      [Buffer.from(text.replace('€', '\x80'), 'latin1'), "encoding => 'WIN1252'"],
    ];
    for (const [content, options] of forms) {
      const rows = await box.rows(`SELECT city, n FROM ${from(content, options)}`);
      const expected = [
        ['Köln, €', 1],
        ['Graz', 2],
      ];
      assert.deepEqual(rows, expected, JSON.stringify(content));
    }
  });

  it('reads records that straddle its buffers, or outgrow the kernel’s', async () => {
    const value = 'é😀"\r\n,';
    const quoted = `"${value.replace('"', '""')}"`;
    const content = `v,n\r\n${`${quoted},1\r\n`.repeat(60_000)}${'x'.repeat(3e6)},1\r\n`;
    for (const tail of ['', 'y,0\n']) {
      const totals = `count(*) FILTER (WHERE v = '${value}'), sum(n), max(length(v))`;
      const rows = await box.rows(`SELECT ${totals} FROM ${from(content + tail)}`);
      assert.deepEqual(rows, [[60_000, 60_001, 3e6]]);
    }
  });

  it('finds the header, and names every column', async () => {
    assert.deepEqual(await names(' a ,,a,A\n1,2,3,4\n'), ['a', 'column2', 'a_2', 'A']);
    assert.deepEqual(await names('1,x\n2,y\n'), ['column1', 'column2']);
    assert.deepEqual(await read('a,b\n', 'header => false'), [['a', 'b']]);
    assert.deepEqual(await read('a,b\n'), []);
    assert.deepEqual(await box.rows(`SELECT count(*) FROM ${from('')}`), [[0]]);
    const years = 'country,2019,2020\nFR,1,2\n';
    await box.fails(all(years), '22P04', /header => true/);
    assert.deepEqual(await names(years, 'header => true'), ['country', '2019', '2020']);
  });

  it('keeps stray quotes, and undoes escapes', async () => {
    assert.deepEqual(await read('a,b\n5" disk, "x,y"\n'), [['5" disk', 'x,y']]);
    assert.deepEqual(await read('a,b\n"x\\"y",c:\\d\n', "escape => '\\'"), [['x"y', 'c:\\d']]);
    assert.deepEqual(await read('a,b\n"x,y\n', "quote => ''"), [['"x', 'y']]);
  });

  it('refuses a malformed file, even when only counting', async () => {
    const long = `a,b\n${'1,2\n'.repeat(50_000)}`;
    const packed = gzipSync(`a\n${Array.from({ length: 50_000 }, (_, n) => n).join('\n')}`);
    for (const [content, code, message] of [
      [`${long}3\n`, '22P04', /line 50002 of file ".*file\.csv" has 1 column instead of 2/],
      [`${long}3,4,5\n`, '22P04', /line 50002 .* 3 columns/],
      ['a,b\n1,"x\n2,y\n', '22P04', /line 2 .* never closed/],
      ['a,b\n1,"x"y\n', '22P04', /line 2 .* after a closing quote/],
      [`a,b\n${','.repeat(20_000)}\n`, '54011', /line 2 .* 16384 columns/],
      ['tags\na;b\nc;d\n', '22P04', /line 2 .*skip/s],
      ['a,b\nx,y,z\nu,v,w\n', '22P04', /line 2 .* more after column "b"/],
      ['Report,\na,b\nc,d\n', '22P04', /title.*skip/s],
      ['a,b\nx,1\ny,2\nTotal,3\n', '22P04', /line 4 .*totals.*footer => 1/s],
      ['a;b\n1;2;3\n4\n5\n', '22P04', /line 2 /],
      ['a;b,c\n1;2,3\n', '22P04', /delimiter =>/],
      [
        Buffer.from(`${long}\xcc\xee\xf1\xea\xe2\xe0,1\n`, 'latin1'),
        '22021',
        /line 50002 .*encoding/s,
      ],
      [Buffer.from('a,b\n\xa3\xf3d\x9f,1\n', 'latin1'), '22021', /line 2 .*encoding/s],
      [Buffer.from('a,b\n\xc3\xa9,1\n\xe9,2\n', 'latin1'), '22021', /line 3 .*UTF-8/],
      ['a,b\n1,2\0\n', '22021', /zero byte/],
      [packed.subarray(0, packed.length >> 1), '22000', /decompress file ".*file\.csv"/],
    ]) {
      await box.fails(`SELECT count(*) FROM ${from(content)}`, code, message);
    }
  });

  it('lists the options when one is unknown, and checks their values', async () => {
    await box.fails(all('a\n', "sep => ';'"), '22023', /"sep".*delimiter.*header.*date_format/);
    for (const options of [
      "delimiter => 'ab'",
      "delimiter => '\"'",
      "header => 'maybe'",
      'skip => -1',
      "encoding => 'klingon'",
      "date_format => 'DD/MM'",
    ]) {
      await box.fails(all('a\n', options), '22023');
    }
  });

  it('matches the columns of several files by name, in a type that suits all', async () => {
    box.put('many/1.csv', 'id,amount\n1,2\n');
    box.put('many/2.csv', gzipSync('amount;id\n2.5;2\n'));
    box.put('many/3.csv', '');
    box.put('many/4.csv', 'id,amount\n3,4\n');
    const query = `SELECT id, amount FROM read_csv('${box.path('many/*.csv')}') ORDER BY id`;
    for (const execution_mode of ['central', 'distributed']) {
      assert.deepEqual((await box.rows(query, { execution_mode })).flat(), [1, 2, 2, 2.5, 3, 4]);
    }
    box.put('many/5.csv', 'id,total\n4,5\n');
    await box.fails(query, '22P04', /5\.csv" lacks the column "amount"/);
  });
});
