/** Arrow's file format: a stream between two marks, with a footer that says where each batch is. */
import { MetadataVersion, RecordBatchReader } from 'apache-arrow';
import { FileBlock, Footer } from 'apache-arrow/ipc/metadata/file';
import type { ResultEncoder } from '../../../engine/results/encoder.ts';

const MARK = Buffer.from('ARROW1');
/** A message begins with a marker and the length of its metadata. */
const PREFIX_BYTES = 8;

/** `stream` must make one message of each batch. */
export function asArrowFile(stream: ResultEncoder): ResultEncoder {
  const schema = stream.start();
  const start = Buffer.concat([MARK, Buffer.alloc(2), schema]);
  const blocks: FileBlock[] = [];
  let offset = start.length;
  return {
    start: () => start,
    encode(batch) {
      const message = stream.encode(batch);
      const metadata =
        PREFIX_BYTES + new DataView(message.buffer, message.byteOffset).getInt32(4, true);
      blocks.push(new FileBlock(metadata, message.length - metadata, offset));
      offset += message.length;
      return message;
    },
    end() {
      const described = RecordBatchReader.from(schema).open().schema;
      const footer = Footer.encode(new Footer(described, MetadataVersion.V5, blocks, []));
      const length = Buffer.alloc(4);
      length.writeInt32LE(footer.length);
      return Buffer.concat([stream.end(), footer, length, MARK]);
    },
  };
}
