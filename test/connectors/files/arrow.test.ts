/** Arrow files and streams. The fixtures were written by pyarrow 25, each with a row of values and one of NULLs. */
import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { RecordBatchReader, tableFromIPC } from 'apache-arrow';
import { sandbox } from './sandbox.ts';

const VALUES = {
  i8: '-128',
  u64: '18446744073709551615',
  f16: '1.5',
  dec: '-1234567890123456789012.345',
  dec64: '-1.25',
  big: 'é'.repeat(40),
  view: 'a view of more than twelve bytes',
  dict: 'red',
  day: '1969-12-31',
  clock: '01:02:03',
  nanos: '2024-01-02 03:04:05.678901',
  zoned: '2024-01-02 03:04:05+00',
  span: '25:01:01',
  list: '{1,NULL}',
  pair: '{1.5,2}',
  struct: '(1,"[[""x""]]")',
  map: '{"k":1}',
  id: '00000000-0000-0000-0000-000000000001',
  nothing: null,
};

describe('Arrow', () => {
  const box = sandbox();
  const from = (name, bytes) => `read_arrow('${bytes ? box.put(name, bytes) : box.path(name)}')`;

  it('maps each type exactly, from a compressed file or stream', async () => {
    const columns = Object.keys(VALUES).map((name) => `"${name}"::text`);
    for (const name of ['lz4.arrow', 'zstd.arrows']) {
      const source = from(name, readFileSync(`${import.meta.dirname}/fixtures/${name}`));
      const rows = await box.rows(`SELECT ${columns.join(', ')} FROM ${source}`);
      assert.deepEqual(rows, [Object.values(VALUES), columns.map(() => null)]);
      await box.fails(`SELECT wide FROM ${source}`, '0A000', /column "wide"/);
    }
  });

  it('refuses a buffer that claims or unpacks to another size than is sound', async () => {
    for (const [name, magic, damage, code, message] of [
      ['lz4.arrow', '04224d18', (bytes, at) => bytes.writeUInt8(1, at - 4), '54000', /too large/],
      ['lz4.arrow', '04224d18', (bytes, at) => bytes.writeUInt8(1, at - 6), '22000', /claims/],
      ['zstd.arrows', '28b52ffd', (bytes, at) => bytes.writeUInt8(1, at - 6), '22000', /claims/],
      // The frame's own header asks for a window of 1 GB.
      [
        'zstd.arrows',
        '28b52ffd',
        (bytes, at) => bytes.writeUInt16BE(0xa0, at + 4),
        '54000',
        /too large/,
      ],
    ]) {
      const bytes = readFileSync(`${import.meta.dirname}/fixtures/${name}`);
      damage(bytes, bytes.indexOf(magic, 'hex'));
      await box.fails(`SELECT i8 FROM ${from(name, bytes)}`, code, message);
    }
  });

  it('refuses metadata that claims more fields than it has room for', async () => {
    const bytes = readFileSync(`${import.meta.dirname}/fixtures/zstd.arrows`);
    const count = bytes.indexOf(Buffer.from([Object.keys(VALUES).length + 1, 0, 0, 0]));
    bytes.writeInt32LE(2 ** 30, count);
    await box.fails(`SELECT i8 FROM ${from('damaged', bytes)}`, '22000', /metadata is damaged/);
  });

  it('writes a file or a stream by its name, and refuses either once it is cut short', async () => {
    for (const name of ['n.arrow', 'n.arrows']) {
      await box.rows(
        `COPY (SELECT n FROM generate_series(1, 5000) s (n)) TO '${box.path(name)}' (FORMAT arrow)`,
      );
      const bytes = readFileSync(box.path(name));
      assert.equal(RecordBatchReader.from(bytes).isFile(), name === 'n.arrow');
      assert.equal(tableFromIPC(bytes).getChild('n').get(4999), 5000);
      assert.deepEqual(await box.rows(`SELECT count(*) FROM ${from(name)}`), [[5000]]);
      assert.deepEqual(await box.rows(`SELECT sum(n) FROM ${from(name)}`), [[12_502_500]]);
      await box.fails(
        `SELECT count(*) FROM ${from('cut', bytes.subarray(0, -8))}`,
        '22000',
        /end is missing/,
      );
    }
    const holed = readFileSync(box.path('n.arrow'));
    const { offset } = RecordBatchReader.from(holed).open().footer.getRecordBatch(1);
    await box.fails(
      `SELECT sum(n) FROM ${from('holed', holed.fill(0, offset, offset + 8))}`,
      '22000',
    );
    await box.fails(`SELECT * FROM ${from('text', 'a,b\n1,2\n')}`, '22000', /"[^"]*text".*IPC/);
  });
});
