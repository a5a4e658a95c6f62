/** `read_json`: its columns, their types, and every digit. */
import assert from 'node:assert/strict';
import { gzipSync } from 'node:zlib';
import { sandbox } from './sandbox.ts';

describe('read_json', () => {
  const box = sandbox();
  const select = (columns, content) =>
    `SELECT ${columns} FROM read_json('${box.put('file.json', content)}')`;

  it('reads the same rows from every layout', async () => {
    const objects = [
      { id: 1, name: 'é"\n', tags: ['a', null], day: '2024-01-31', more: { a: [1] }, ok: true },
      { id: 2, name: '007', tags: [], day: null, price: 1.5 },
    ];
    const lines = objects.map((object) => JSON.stringify(object)).join('\n');
    for (const content of [
      lines,
      `\ufeff${lines.replace('}\n', '}\r\n\r\n')}`,
      gzipSync(lines),
      Buffer.from(`\ufeff${lines}`, 'utf16le'),
      JSON.stringify(objects),
      JSON.stringify(objects, null, 2),
      objects.map((object) => JSON.stringify(object, null, 2)).join(''),
    ]) {
      assert.deepEqual(await box.rows(select('*', content)), [
        [1, 'é"\n', ['a', null], '2024-01-31', { a: [1] }, true, null],
        [2, '007', [], null, null, null, 1.5],
      ]);
    }
    assert.deepEqual(
      Object.fromEntries(await box.types(select('id, name, tags, day, more, ok', lines))),
      {
        id: 'bigint',
        name: 'text',
        tags: 'text[]',
        day: 'date',
        more: 'record',
        ok: 'boolean',
      },
    );
  });

  it('keeps every digit', async () => {
    const [integer, fraction] = ['123456789012345678901234567890', '0.12345678901234567890123'];
    const content = `{"a":${integer},"b":${fraction},"c":[${fraction}],"d":{"x":${fraction}},"e":1.50}\n{"e":"x"}`;
    const expected = {
      a: integer,
      b: fraction,
      c: `{${fraction}}`,
      d: `(${fraction})`,
      e: '1.50',
    };
    for (const [key, text] of Object.entries(expected)) {
      assert.deepEqual((await box.rows(select(`${key}::text`, content)))[0], [text]);
    }
  });

  it('finds a key or a wider value far down the file', async () => {
    const content = `${'{"n":1}\n'.repeat(100_000)}{"n":0.5,"late":"x"}\n`;
    const rows = await box.rows(select('sum(n), max(late), count(*)', content));
    assert.deepEqual(rows, [[100_000.5, 'x', 100_001]]);
  });

  it('tells apart keys that differ in letter case, and takes the last of a repeated key', async () => {
    assert.deepEqual(await box.rows(select('*', '{"a":1,"A":2,"":3}')), [[1, 2, 3]]);
    assert.deepEqual(await box.rows(select('*', '{"a":1,"a":2}')), [[2]]);
  });

  it('has no rows for an empty file or array', async () => {
    for (const content of ['', '[]']) {
      assert.deepEqual(await box.rows(select('count(*)', content)), [[0]]);
    }
  });

  it('refuses what is not a series of objects, naming the line', async () => {
    for (const content of [
      '{"a":1}\n{"a":}\n{"a":2}',
      '{"a":1}\n{"a":2',
      '{"a":1}\n{"a":[1,]}',
      '{"a":1}\n7',
      '[{"a":1},\n{"a":2}',
      '[{"a":1},\n]',
      '[{"a":1}]\n[{"a":2}]',
    ]) {
      await box.fails(select('count(*)', content), '22P04', /line 2 of file ".*file\.json"/);
    }
    await box.fails(select('*', '{"a":"\\u0000"}'), '22021');
  });
});
