/** CSV as people save it, which `read_csv`, `COPY` and a foreign table must all read as a clean file. */
import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { sandbox } from './sandbox.ts';

const COLUMNS = 'zip text, full_name text, amount numeric(12,2), day date';
const CLEAN =
  'zip,full_name,amount,day\n01067,Müller €,1234.50,2024-01-31\n20095,Jörg,-7.25,2024-02-01\n';
const GERMAN =
  'Zip;Full Name;Amount;Day\r\n01067;Müller €;1.234,50;31.01.2024\r\n;;;\r\n20095;Jörg;-7,25;01.02.2024\r\n;;;\r\n';
const ROWS = [
  ['01067', 'Müller €', 1234.5, '2024-01-31'],
  ['20095', 'Jörg', -7.25, '2024-02-01'],
];

const western = (text) => Buffer.from(text.replace('€', '\x80'), 'latin1');
const dated = (first, second) => CLEAN.replace('2024-01-31', first).replace('2024-02-01', second);

const FORMS = {
  'a German spreadsheet': western(GERMAN),
  'a title above that': western(`Umsatz;;;\r\nStand: 2024;;;\r\n;;;\r\n${GERMAN}`),
  'Unicode text': Buffer.from(`\ufeff${CLEAN.replaceAll(',', '\t')}`, 'utf16le'),
  'UTF-16 with no mark': Buffer.from(CLEAN, 'utf16le'),
  'a title and blank lines': `\ufeff"Q1" report\n\n${CLEAN.replaceAll('\n', '\n\n')}  \n,,,\n`,
  'details of the export': `# from: shop\nAccount,17\n${CLEAN}`,
  'a line for Excel': `sep=|\n${CLEAN.replaceAll(',', '|')}`,
  'an untidy header': CLEAN.replace(/.*/, 'ZIP , Full_Name,\u00a0Amount,day '),
  'trailing delimiters': CLEAN.replaceAll('\n', ',\n'),
  'American spellings': dated('1/31/24', '2/1/24')
    .replace('1234.50', '"1,234.50"')
    .replace('-7.25', '(7.25)'),
  'the day first': dated('31/01/2024', '1/2/2024'),
  'names of months': dated('31-Jan-2024', '1-Feb-2024'),
};

describe('files as people save them', () => {
  const box = sandbox();
  const load = (content, options = 'HEADER', columns = COLUMNS) =>
    `CREATE TEMP TABLE t (${columns}); COPY t FROM '${box.put('in.csv', content)}' (FORMAT csv, ${options}); TABLE t`;
  let tables = 0;
  async function foreign(name, content, columns = COLUMNS, options = '') {
    const path = box.put(name, content);
    await box.rows(
      `CREATE FOREIGN TABLE f${++tables} (${columns}) SERVER files OPTIONS (path '${path}'${options})`,
    );
    return `f${tables}`;
  }

  it('reads each form alike, in all three ways', async () => {
    const table = await foreign('in.csv', CLEAN);
    for (const [form, content] of Object.entries(FORMS)) {
      assert.deepEqual(await box.rows(load(content)), ROWS, `COPY: ${form}`);
      assert.deepEqual(
        await box.rows(`SELECT * FROM read_csv('${box.path('in.csv')}')`),
        ROWS,
        form,
      );
      assert.deepEqual(await box.rows(`TABLE ${table}`), ROWS, `foreign table: ${form}`);
    }
  });

  it('takes the Western languages for Windows-1252', async () => {
    const text =
      "Größe äöüß, São João, l'été «déjà», ¿Qué año?, Þórður, Søren, jäätelö, £5, 3 m³, 20 °C";
    const content = Buffer.from(`v\n"${text}"\n`, 'latin1');
    assert.deepEqual(await box.rows(load(content, 'HEADER', 'v text')), [[text]]);
  });

  it('says what it guessed or left out', async () => {
    const said = async (sql) =>
      ((await box.query(sql)).notices ?? [])
        .map(({ message, hint }) => `${message} ${hint}`)
        .join();
    const content = western(`Umsatz;;;\r\n${GERMAN}`);
    const table = await foreign('in.csv', content);
    const read = (options) => `SELECT * FROM read_csv('${box.path('in.csv')}'${options})`;
    for (const sql of [load(content), read(''), `TABLE ${table}`]) {
      assert.match(
        await said(sql),
        /line 3 .*Windows-1252.*option encoding.*line 1 .*"Umsatz".*skip/i,
      );
    }
    assert.equal(await said(read(", encoding => 'cp1252', skip => 1")), '');
    assert.match(await said(load('a,b\r\n,\r\n', 'HEADER', 'a int, b int')), /left out/);
    const long = western(`v\n${`${'x'.repeat(999)}\n`.repeat(300)}Jörg\n`);
    assert.match(await said(load(long, 'HEADER', 'v text')), /line 302 /);
  });

  it('takes no row for a title or a header, nor text for a delimiter', async () => {
    assert.deepEqual(await box.rows(load('a\n\na\n', 'HEADER', 'a text')), [[null], ['a']]);
    assert.deepEqual(
      await box.rows(load('"\\"\n1;2\n3;4\n",x\n', "ESCAPE '\\'", 'a text, b text')),
      [['"\n1;2\n3;4\n', 'x']],
    );
    const years = box.put('in.csv', 'item,2024,2023\nrent,5,7\n');
    await box.fails(`SELECT * FROM read_csv('${years}')`, '22P04', /may not be a header/);
  });

  it("does not read one country's file by the spellings of another's", async () => {
    box.put('mixed/de.csv', 'n;d\n1,5;31.01.2024\n');
    box.put('mixed/us.csv', 'n,d\n1.234,01/02/2024\n');
    const path = box.path('mixed/*.csv');
    await box.rows(
      `CREATE FOREIGN TABLE m (n float8, d date) SERVER files OPTIONS (path '${path}')`,
    );
    await box.fails(`SELECT n FROM read_csv('${path}')`, '22P02', /us\.csv.*thousands/);
    await box.fails('SELECT n FROM m', '22P02', /us\.csv.*thousands/);
    await box.fails('SELECT d FROM m', '22007', /us\.csv.*month first/);
  });

  it('takes options for what cannot be told', async () => {
    for (const [content, options] of [
      [`${CLEAN}Total,,1227.25,\n\nPage 1\n`, 'HEADER, FOOTER 2'],
      [`x\n${CLEAN}`, 'HEADER match, SKIP 1'],
      [CLEAN.replaceAll(',', ', '), 'HEADER, TRIM'],
      [`${CLEAN},,,\n`, 'HEADER, SKIP_EMPTY_ROWS'],
      [CLEAN.replace('zip,full_name', ' ZIP,Full Name'), 'HEADER match'],
      [dated('240131', '2024-02-01'), "HEADER, DATE_FORMAT 'YYMMDD'"],
    ]) {
      assert.deepEqual(await box.rows(load(content, options)), ROWS, options);
    }
    const read = (content, options = '') =>
      box.rows(`SELECT * FROM read_csv('${box.put('in.csv', content)}'${options})`);
    assert.deepEqual(await read(CLEAN.replaceAll(',', ', ')), ROWS);
    assert.deepEqual(await read(`${CLEAN}Total,,1,\n`, ', footer => 1'), ROWS);
    assert.deepEqual(await read('a,b\n,\n', ', skip_empty_rows => false'), [[null, null]]);
  });

  it('loads by position as PostgreSQL does, and by name where that cannot be meant', async () => {
    const columns = 'a int, b int';
    assert.deepEqual(await box.rows(load('b,a\n1,2\n,\n', 'HEADER', columns)), [
      [1, 2],
      [null, null],
    ]);
    assert.deepEqual(await box.rows(load('b,a\n1,2\n', 'HEADER names', columns)), [[2, 1]]);
    assert.deepEqual(await box.rows(load('B,note,A\n1,x,2\n', 'HEADER', columns)), [[2, 1]]);
    assert.deepEqual(await box.rows(load('b,a\nx,2\n', 'HEADER', 'a int, b text')), [[2, 'x']]);
    assert.deepEqual(await box.rows(load('1,""\n,\n', 'HEADER false', 'a int NOT NULL, b int')), [
      [1, null],
    ]);
    assert.deepEqual(await box.rows(load('1;1.234\n', "DELIMITER ';'", 'a int, b numeric')), [
      [1, 1.234],
    ]);
    assert.deepEqual(await box.rows(load('1;1.234\n', "DELIMITER ';'", columns)), [[1, 1234]]);
  });

  it('names the line, the column and the option of what it cannot load', async () => {
    const long = (row, last) => `n,v\n${`1,${row}\n`.repeat(500)}2,${last}\n`;
    for (const [content, type, code, message] of [
      [long('1', 'ten'), 'int', '22P02', /line 502 of file ".*in\.csv", column "v": .*"ten"/],
      [long('1', '99999'), 'smallint', '22003', /line 502 .*"v"/],
      [long('ab', 'abc'), 'varchar(2)', '22001', /line 502 .*"v"/],
      [long('{}', '{'), 'jsonb', '22P02', /line 502 .*"v"/],
      [long('1', ''), 'int NOT NULL', '23502', /line 502 .*"v"/],
      [long('1.5', '"1,5"'), 'numeric', '22P02', /line 502 .*decimal comma.*line 2 /],
      [long('"1,5"', '"1,2,3"'), 'numeric', '22P02', /line 502 .*"1,2,3"/],
      [long('1', '"1,234"'), 'numeric', '22P02', /line 502 .*DECIMAL_SEPARATOR ','/s],
      [
        long('2024-01-01', '01/02/2024'),
        'date',
        '22007',
        /line 502 .*month first.*DATE_FORMAT 'DD\/MM\/YYYY'/s,
      ],
      [long('1/13/2024', '13/1/2024'), 'date', '22007', /line 502 .*day first.*line 2 /],
      [long('13/1/2024', '30/2/2024'), 'date', '22008', /line 502 .*"v"/],
      ['n,v\n1,2\n3\n4,5\n', 'int', '22P04', /line 3 .*"v" is missing/],
    ]) {
      await box.fails(load(content, 'HEADER', `n int, v ${type}`), code, message);
    }
    await box.fails(
      load('a,b\n1,2\n', 'HEADER false', 'a int, b int'),
      '22P02',
      /line 1 .*HEADER/s,
    );
    const format = "HEADER, DATE_FORMAT 'DD/MM/YYYY'";
    await box.fails(load('v\n01/13/2024\n', format, 'v date'), '22007', /line 2 .*DD\/MM\/YYYY/);
  });

  it('gives a foreign table its columns by name, or else by position', async () => {
    const rows = async (...table) => box.rows(`TABLE ${await foreign(...table)}`);
    assert.deepEqual(await rows('a.csv', 'x, B ,a\n0,1.50,007\n', 'a text, b text'), [
      ['007', '1.50'],
    ]);
    assert.deepEqual(await rows('a.csv', '1,x\n2,y\n', 'n int, s text'), [
      [1, 'x'],
      [2, 'y'],
    ]);
    assert.deepEqual(await rows('a.csv', '', 'n int'), []);
    assert.deepEqual(await rows('n=5/k=6/a.csv', 'n\n1\n', 'n int, k int'), [[1, 6]]);
    assert.deepEqual(await rows('a.json', '{"N":1,"s":"x"}', 's text, n int'), [['x', 1]]);
    const json = '{"D":"31/01/2024","n":1.50}';
    assert.deepEqual(await rows('a.json', json, 'n text, d date, more int'), [
      ['1.50', '2024-01-31', null],
    ]);
    await box.rows(`COPY (SELECT 1 AS "A", 2 AS b) TO '${box.path('a.pq')}' (FORMAT parquet)`);
    assert.deepEqual(await rows('b.pq', readFileSync(box.path('a.pq')), 'b int, a text'), [
      [2, '1'],
    ]);

    const table = await foreign('a.csv', 'a,b\n1,2\n3,x\n', 'a int, b int');
    assert.deepEqual(await box.rows(`SELECT sum(a) FROM ${table}`), [[4]]);
    await box.fails(`TABLE ${table}`, '22P02', /line 3 .*column "b"/);
    await box.fails(
      `TABLE ${await foreign('a.csv', 'a,b\nx,y\n', 'c text')}`,
      '22P04',
      /no column "c"/,
    );
    for (const options of [
      "format 'csv'",
      "path 'a'",
      "path 'a.csv', sheet '1'",
      "path 'a.csv', skip 'x'",
    ]) {
      await box.fails(`CREATE FOREIGN TABLE g (a int) SERVER files OPTIONS (${options})`, '22023');
    }
  });

  it('keeps exported text from running as a formula, when asked', async () => {
    const query = `SELECT t AS "=h", -1 AS n FROM unnest(ARRAY['=1+1', ' @x', '-2', E'\\tx', 'a;=b', 'a-b']) t`;
    const written = async (options) => {
      await box.rows(`COPY (${query}) TO '${box.path('out')}' (HEADER, ${options})`);
      return readFileSync(box.path('out'), 'utf8').replace(/[,\t](?:-1|n)\n/g, '|');
    };
    assert.equal(await written('FORMAT csv'), '=h|=1+1| @x|-2|\tx|a;=b|a-b|');
    assert.equal(
      await written('FORMAT csv, ESCAPE_FORMULAS'),
      `"'=h"|"'=1+1"|"' @x"|"'-2"|"'\tx"|"a;=b"|a-b|`,
    );
    assert.equal(await written('ESCAPE_FORMULAS'), `'=h|'=1+1|' @x|'-2|'\\tx|a;'=b|a-b|`);
  });
});
