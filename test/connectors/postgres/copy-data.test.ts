// However the stream is cut into chunks, COPY's rows and the other messages come out whole.
import assert from 'node:assert/strict';
import fc from 'fast-check';
import { copyDataFilter } from '../../../connectors/postgres/copy-data.ts';

function message([type, body]) {
  const header = Buffer.from(`${type}....`);
  header.writeUInt32BE(4 + body.length, 1);
  return Buffer.concat([header, body]);
}

describe("PostgreSQL's stream of COPY data", () => {
  it('is taken apart at any boundary', () => {
    const body = fc.uint8Array({ maxLength: 100, size: 'max' });
    const messages = fc.array(fc.tuple(fc.constantFrom('d', 'd', 'N'), body));
    const property = fc.property(messages, fc.integer({ min: 1, max: 150 }), (all, size) => {
      const [data, others] = [[], []];
      const filter = copyDataFilter(
        (bytes) => data.push(bytes),
        (bytes) => others.push(bytes),
      );
      const stream = Buffer.concat(all.map(message));
      for (let at = 0; at < stream.length; at += size) filter(stream.subarray(at, at + size));
      const ofType = (wanted) => all.filter(([type]) => type === wanted);
      assert.deepEqual(Buffer.concat(data), Buffer.concat(ofType('d').map(([, bytes]) => bytes)));
      assert.deepEqual(Buffer.concat(others), Buffer.concat(ofType('N').map(message)));
    });
    fc.assert(property, { seed: 5 });
  });
});
