/** A backup's files as one stream, for the way from a server to the command that writes them. */
import { crc32 } from 'node:zlib';
import { type ErrorFields, SqlError, sqlError, toSqlError } from '../../catalog/errors.ts';
import type { BackupFile } from './format.ts';
import { readRecords, recordOf } from './records.ts';

export const BACKUP_ROUTE = '/v1/backup';
export const STREAM_TYPE = 'application/vnd.pitlane.backup.1';

/** A frame's first byte. A file is a name, chunks and a checksum. The last frame is one of the rest. */
const FRAMES = { name: 1, chunk: 2, checksum: 3, end: 4, error: 5 };

function frame(kind: keyof typeof FRAMES, body: Uint8Array | string = ''): Buffer {
  return recordOf(Uint8Array.of(FRAMES[kind]), typeof body === 'string' ? Buffer.from(body) : body);
}

/** A failure travels as a frame too, since the status has long been sent. */
export async function* framesOf(files: AsyncIterable<BackupFile>): AsyncGenerator<Buffer> {
  try {
    for await (const { name, chunks } of files) {
      yield frame('name', name);
      let checksum = 0;
      for await (const chunk of chunks) {
        checksum = crc32(chunk, checksum);
        yield frame('chunk', chunk);
      }
      yield frame('checksum', String(checksum));
    }
    yield frame('end');
  } catch (error) {
    yield frame('error', JSON.stringify(toSqlError(error)));
  }
}

export async function* filesIn(
  stream: AsyncIterable<Uint8Array>,
): AsyncGenerator<BackupFile, void> {
  const records = readRecords(stream);
  const garbled = () => sqlError('protocolViolation', 'the backup was damaged on its way');
  const next = async () => {
    const { value: record } = (await records.next().catch(() => ({}))) as { value?: Buffer };
    if (!record) throw sqlError('connectionFailure', 'the server went away during the backup');
    const [kind, body] = [record[0], record.subarray(1)];
    if (kind === FRAMES.error) throw new SqlError(JSON.parse(body.toString()) as ErrorFields);
    return { kind, body };
  };
  async function* chunks() {
    let checksum = 0;
    let last = await next();
    for (; last.kind === FRAMES.chunk; last = await next()) {
      checksum = crc32(last.body, checksum);
      yield last.body;
    }
    if (last.kind !== FRAMES.checksum || last.body.toString() !== String(checksum)) throw garbled();
  }
  for (let first = await next(); first.kind !== FRAMES.end; first = await next()) {
    if (first.kind !== FRAMES.name) throw garbled();
    yield { name: first.body.toString(), chunks: chunks() };
  }
}
