/** Workbooks: `read_xlsx`, and `COPY` both ways. */
import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { buffer } from 'node:stream/consumers';
import yazl from 'yazl';
import { sandbox } from './sandbox.ts';

const FORMATS = [0, 14, 22, 21, 46, 164, 165, 166];
const [DATE, TIMESTAMP, TIME, DURATION, CUSTOM_DATE, QUOTED_WORD, ZIP] = [1, 2, 3, 4, 5, 6, 7];

const number = (value, style = 0) => ({ xml: `s="${style}"><v>${value}</v>` });
const cell = (type, inside) => ({ xml: `t="${type}">${inside}` });

/** A string is an inline string, a number a number, and `null` no cell. */
function sheetXml(rows) {
  const spell = (value) =>
    value.xml ??
    (typeof value === 'number' ? number(value) : cell('inlineStr', `<is><t>${value}</t></is>`)).xml;
  const lines = rows.map((row, at) => {
    const cells = row.map((value, column) =>
      value === null ? '' : `<c r="${'ABCDEFGHIJ'[column]}${at + 1}" ${spell(value)}</c>`,
    );
    return `<row r="${at + 1}">${cells.join('')}</row>`;
  });
  return `<worksheet><sheetData>${lines.join('')}</sheetData></worksheet>`;
}

function workbook(sheets, { strings = '', is1904 = false, compress = true } = {}) {
  const names = Object.keys(sheets);
  const link = (id, type, target) =>
    `<Relationship Id="${id}" Type="x/${type}" Target="${target}"/>`;
  const list = names.map(
    (name) =>
      `<x:sheet name="${name}" r:id="${name}"${name === 'Secret' ? ' state="hidden"' : ''}/>`,
  );
  const links = [
    ...names.map((name) => link(name, 'worksheet', `/${name}.xml`)),
    link('s', 'sharedStrings', 's.xml'),
    link('t', 'styles', 't.xml'),
  ];
  const parts = {
    '_rels/.rels': `<r>${link('a', 'officeDocument', 'xl/book.xml')}</r>`,
    'xl/_rels/book.xml.rels': `<r>${links.join('')}</r>`,
    'xl/book.xml': `<x:workbook><x:workbookPr date1904="${is1904}"/><x:sheets>${list.join('')}</x:sheets></x:workbook>`,
    'xl/s.xml': `<sst>${strings}</sst>`,
    'xl/t.xml': `<s><numFmts><numFmt numFmtId="164" formatCode="[$-407]d/ mmm yy;@"/>
      <numFmt numFmtId="165" formatCode="0 &quot;days&quot;;[Red]0"/><numFmt numFmtId="166" formatCode="00000"/></numFmts>
      <cellStyleXfs><xf numFmtId="14"/></cellStyleXfs><cellXfs>${FORMATS.map((id) => `<xf numFmtId="${id}"/>`).join('')}</cellXfs></s>`,
    ...Object.fromEntries(
      names.map((name) => [
        `${name}.xml`,
        sheets[name].trim ? sheets[name] : sheetXml(sheets[name]),
      ]),
    ),
  };
  const zip = new yazl.ZipFile();
  for (const [name, xml] of Object.entries(parts))
    zip.addBuffer(Buffer.from(xml), name, { compress });
  zip.end();
  return buffer(zip.outputStream);
}

describe('xlsx', () => {
  const box = sandbox();
  const select = async (bytes, options = '', what = '*') =>
    `SELECT ${what} FROM read_xlsx('${box.put('book.xlsx', await bytes)}'${options && `, ${options}`})`;
  const read = async (...query) => box.rows(await select(...query));
  const column = async (cells, book) =>
    (await read(workbook({ S: [['v'], ...cells.map((each) => [each])] }, book))).flat();

  it('reads what another library wrote', async () => {
    const [first] = await read(readFileSync(`${import.meta.dirname}/fixtures/openpyxl.xlsx`));
    assert.deepEqual(first, [
      1,
      'Ann Lee',
      'shop',
      1234.5,
      '2024-01-31',
      '2024-01-31T09:30:00',
      true,
    ]);
  });

  it('reads each kind of cell', async () => {
    const dates = [
      number(45322, DATE),
      number(59, CUSTOM_DATE),
      number(61, DATE),
      cell('d', '<v>2024-02-01T00:00:00Z</v>'),
    ];
    assert.deepEqual(await column(dates), ['2024-01-31', '1900-02-28', '1900-03-01', '2024-02-01']);
    assert.deepEqual(await column([number(43860, DATE), number(0, DATE)], { is1904: true }), [
      '2024-01-31',
      '1904-01-01',
    ]);
    assert.deepEqual(await column([number(45322.395833333336, TIMESTAMP)]), [
      '2024-01-31T09:30:00',
    ]);
    assert.deepEqual(await column([number(0.5, TIME)]), ['12:00:00']);
    assert.deepEqual(await column([number(1.5, DURATION)]), ['36:00:00']);
    assert.deepEqual(
      await column([number(3, QUOTED_WORD), 0.1 + 0.2, '4', cell('n', '<f>1+1</f><v>2</v>')]),
      [3, 0.3, 4, 2],
    );
    assert.deepEqual(await column([number(1067, ZIP), 20095]), ['01067', '20095']);
    const strings =
      '<si><r><t>a </t></r><r><t>&amp; b</t></r><rPh><t>x</t></rPh></si><si><t>c_x000D__x005F_x0041_</t></si>';
    const texts = [cell('s', '<v>1</v>'), cell('s', '<v>0</v>'), cell('str', '<f>A1</f><v>d</v>')];
    assert.deepEqual(await column(texts, { strings }), ['c\r_x0041_', 'a & b', 'd']);
  });

  it('refuses an error cell in a query that uses its column, unless told what to do', async () => {
    const rows = [
      ['a', 'b', 'c'],
      [1, cell('e', '<v>#DIV/0!</v>'), cell('n', '<f>1</f><v/>')],
      [cell('e', '<v>#N/A</v>'), 2, 3],
    ];
    const book = await workbook({ S: rows });
    assert.deepEqual(await read(book, '', 'a'), [[1], [null]]);
    await box.fails(
      await select(book, '', 'b'),
      '22P02',
      /cell B2 of sheet "S" .*#DIV\/0!.*error_cells/s,
    );
    await box.fails(await select(book, '', 'c'), '22P02', /cell C2 .*never saved/);
    assert.deepEqual(await read(book, "error_cells => 'null'", 'sum(b), sum(c)'), [[2, 3]]);
    assert.deepEqual(await read(book, "error_cells => 'text'", 'b'), [['#DIV/0!'], ['2']]);
  });

  it('finds the sheet and the table in it', async () => {
    const table = [
      ['Report'],
      [],
      [null, 'Name ', 'N'],
      [null, 'a', 1],
      [],
      [null, 'b', 2],
      [null, 'Total', 3],
    ];
    const book = await workbook({
      Secret: [['s'], [0]],
      Empty: [],
      Data: table,
      Other: [['x'], [9]],
    });
    const rows = [
      ['a', 1],
      ['b', 2],
    ];
    await box.fails(await select(book), '22P04', /row 7 of sheet "Data" .*totals/);
    assert.deepEqual(await read(book, 'footer => 1', 'name, n'), rows);
    assert.deepEqual(await read(book, "range => 'B3:C6'"), rows);
    assert.deepEqual(await read(book, 'skip => 3, header => false, footer => 1'), rows);
    assert.deepEqual(await read(book, "sheet => 'other'"), [[9]]);
    assert.deepEqual(await read(book, 'sheet => 4, all_text => true'), [['9']]);
    assert.deepEqual(await read(book, "sheet => 'Empty'", 'count(*)'), [[0]]);
    await box.fails(await select(book, "sheet => 'Nope'"), '22023', /"Data", "Other"/);
    const copy = (columns) =>
      `CREATE TEMP TABLE t (${columns}); COPY t FROM '${box.path('book.xlsx')}' (FORMAT xlsx, FOOTER 1); TABLE t`;
    assert.deepEqual(await box.rows(copy('n int, name text')), [
      [1, 'a'],
      [2, 'b'],
    ]);
    await box.fails(copy('name int, n int'), '22P02', /row 4 of sheet "Data" .*column "name"/);
    const wide = workbook({ S: [['a'], ...Array(200).fill([1]), [1, 'note']] });
    await box.fails(await select(wide), '22P04', /cell B202 .*range/s);
  });

  it('reads back what it writes', async () => {
    const query = `SELECT * FROM (VALUES ('=1+1 <&>' || chr(1) || chr(13) || '_x0041_', 9007199254740993, 1.5, true,
      date '2024-01-31', timestamp '2024-01-31 01:02:03.004', time '23:59:59'),
      ('007', NULL, -0.25, false, date '1850-01-01', timestamp '2024-01-31 01:02:03.000004', NULL)) v (a, b, c, d, e, f, g)`;
    await box.rows(`COPY (${query}) TO '${box.path('out.xlsx')}' (FORMAT xlsx, SHEET 'R&D')`);
    const asText = (from) => box.rows(`SELECT a, b::text, c, d, e, f, g FROM ${from}`);
    assert.deepEqual(
      await asText(`read_xlsx('${box.path('out.xlsx')}', sheet => 'R&D')`),
      await asText(`(${query}) q`),
    );
    const file = `'${box.path('out.xlsx')}' (FORMAT xlsx)`;
    assert.deepEqual(
      await box.rows(`COPY (SELECT 0.1::float8 + 0.2::float8 AS a) TO ${file};
        CREATE TEMP TABLE t (a float8); COPY t FROM ${file}; TABLE t`),
      [[0.1 + 0.2]],
    );
  });

  it('refuses what is damaged, or would unpack beyond all proportion', async () => {
    const stored = await workbook({ S: [['v'], [12345]] }, { compress: false });
    const shared = Array(9000).fill([cell('s', '<v>0</v>')]);
    for (const [bytes, code, message] of [
      ['a,b\n', '22P04', /not a valid xlsx/],
      [Buffer.from('d0cf11e0a1b11ae1', 'hex'), '0A000', /xls workbook/],
      [
        Buffer.from(stored.toString('latin1').replace('12345', '12346'), 'latin1'),
        '22P04',
        /damaged/,
      ],
      [workbook({ S: '<worksheet><row>' }), '22P04', /unclosed/],
      [workbook({ S: '<!DOCTYPE a [<!ENTITY b "c">]><a>&b;</a>' }), '22P04', /entity/],
      [workbook({ S: [[cell('s', '<v>5</v>')]] }), '22P04', /cell A1/],
      [workbook({ S: `<a>${' '.repeat(17 << 20)}</a>` }), '54000', /200 times/],
      [workbook({ S: '<a>'.repeat(100) }), '54000', /nested/],
      [
        workbook({ S: shared }, { strings: `<si><t>${'x'.repeat(32_000)}</t></si>` }),
        '54000',
        /in text/,
      ],
    ]) {
      await box.fails(await select(bytes), code, message);
    }
  });
});
