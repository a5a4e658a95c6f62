/** The parts of the shell that work on text alone. */
import assert from 'node:assert/strict';
import fc from 'fast-check';
import { complete } from '../../../server/shell/completion.ts';
import { Draft } from '../../../server/shell/draft.ts';
import { formatterFor } from '../../../server/shell/formats.ts';
import { split } from '../../../server/shell/splitter.ts';
import { formatMessage } from '../../../server/shell/messages.ts';

describe("the shell's lexer", () => {
  const HIDING_A_SEMICOLON = [
    "'a;''\n;'",
    "'\\'",
    "E'\\';''\\';'",
    '"x;""y"',
    '$$;\n\\q\n$$',
    '$é$ $$; $e$ $é$',
    '/* ; /* ; */\n; */',
    "-- ; '\n",
    '(a; (b);\n c)',
    'a$$',
    "date'\\'",
    '$1',
  ];

  it('ends statements only at their own semicolons', () => {
    const statement = fc
      .array(fc.constantFrom(...HIDING_A_SEMICOLON), { maxLength: 5 })
      .map((parts) => `x ${parts.join(' ')};`);
    const holds = (statements, gap) => {
      const { items, unfinished } = split(statements.join(gap));
      assert.deepEqual([items.map(({ text }) => text), unfinished], [statements, undefined]);
    };
    const gaps = fc.constantFrom('', '\n', ' -- ;\n', '/*\n;*/');
    fc.assert(fc.property(fc.array(statement), gaps, holds), { seed: 1, numRuns: 300 });
  });

  it('says what is unfinished', () => {
    const texts = ['x', 'x (', "x '", 'x "', 'x $a$ $$', '/* /* */', '-- x', 'x\n\\q'];
    assert.equal(texts.map((text) => split(text).unfinished ?? '=').join(''), `-('"$*=-`);
  });
});

describe("the shell's caret", () => {
  const linesOf = (sql, position) =>
    formatMessage({ message: 'm', position }, sql).split('\n').slice(1, 3);

  it('counts code points, and allows for their width', () => {
    assert.deepEqual(linesOf("SELECT\n'😀東', x\nFROM t", '14'), [
      "LINE 2: '😀東', x",
      `${' '.repeat(16)}^`,
    ]);
  });

  it('shows part of a long line', () => {
    const [line, caret] = linesOf(`${'a'.repeat(500)}X${'b'.repeat(500)}`, '501');
    assert.match(line, /^LINE 1: \.\.\.a{50}Xb{19}\.\.\.$/);
    assert.equal(caret.indexOf('^'), line.indexOf('X'));
  });
});

describe("the shell's completion", () => {
  const relations = async () => [
    { schema: 'public', name: 'orders', isVisible: true, columns: ['total', 'order', 'Tax'] },
    { schema: 'sales', name: 'shops', isVisible: false, columns: ['town'] },
  ];

  for (const [text, choices] of [
    ['sel|', ['select']],
    ['SELECT 1; INS|', ['INSERT']],
    ['SELECT * FROM or|', ['orders']],
    ['SELECT * FROM s|', ['sales.']],
    ['SELECT * FROM sales.|', ['shops']],
    ['SELECT tot| FROM orders', ['total']],
    ['SELECT o.| FROM orders AS o, sales.shops s', ['"Tax"', '"order"', 'total']],
    ['SELECT 1 FROM orders o, sales.shops s WHERE s.t|', ['town']],
    ['SELECT * FROM orders WH|', ['WHEN', 'WHERE']],
    ['\\ti|', ['\\timing']],
    ['\\d o|', ['orders']],
    ['select * from cr|', ['crm.']],
    ['drop server |', ['crm', 'files']],
    ['\\i package.j|', ['package.json']],
  ]) {
    it(text, async () =>
      assert.deepEqual(
        (await complete(...text.split('|'), relations, async () => ['crm', 'files'])).choices,
        choices,
      ),
    );
  }
});

describe('an aligned result', () => {
  it('comes in parts when it is too large to hold', () => {
    const formatter = formatterFor('expanded', [{ name: 't', dataTypeID: 25 }]);
    assert.equal(formatter.row(['x'.repeat(2 ** 26)]), '');
    assert.ok(formatter.row(['y']).startsWith('-[ RECORD 1 ]'));
    assert.equal(formatter.end(), '-[ RECORD 2 ]\nt | y\n\n');
  });
});

describe('a draft', () => {
  it('moves by characters as they are seen, and keeps its column between lines', () => {
    const draft = new Draft('abcdef\n東e\u0301👨‍👩‍👧');
    draft.cutTo(draft.previous);
    assert.equal(draft.text, 'abcdef\n東e\u0301');
    assert.deepEqual(
      [draft.changeLine(-1), draft.before, draft.changeLine(-1)],
      [true, 'abc', false],
    );
  });
});
