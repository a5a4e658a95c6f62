/** A stream of bytes cut into records, each after its length in four bytes. */
import { sqlError } from '../../catalog/errors.ts';

const LENGTH_BYTES = 4;

export function recordOf(...parts: readonly Uint8Array[]): Buffer {
  const record = Buffer.concat([Buffer.alloc(LENGTH_BYTES), ...parts]);
  record.writeUInt32BE(record.length - LENGTH_BYTES);
  return record;
}

export async function* readRecords(chunks: AsyncIterable<Uint8Array>): AsyncGenerator<Buffer> {
  let waiting: Uint8Array[] = [];
  let [held, needed] = [0, LENGTH_BYTES];
  for await (const chunk of chunks) {
    waiting.push(chunk);
    if ((held += chunk.length) < needed) continue;
    let rest = Buffer.concat(waiting);
    for (;;) {
      needed = LENGTH_BYTES + (rest.length < LENGTH_BYTES ? 0 : rest.readUInt32BE());
      if (rest.length < needed) break;
      yield rest.subarray(LENGTH_BYTES, needed);
      rest = rest.subarray(needed);
    }
    [waiting, held] = [[rest], rest.length];
  }
  if (held > 0) throw sqlError('dataCorrupted', 'the data ends in the middle of a record');
}
