/** Rows as messages of PostgreSQL's protocol, ready for the socket. */
import { copyBytes } from '../../catalog/store/slab.ts';
import type { Field } from '../../catalog/types.ts';
import { ByteWriter } from '../../catalog/values/byte-writer.ts';
import { textFormatter } from '../../catalog/values/format.ts';
import type { TextSettings, Value } from '../../catalog/values/value.ts';
import { delimitedLines } from './delimited.ts';
import type { DelimitedLayout, ResultEncoder } from './encoder.ts';
import { binaryEncoder } from './postgres-binary.ts';

const DATA_ROW = 'D'.charCodeAt(0);
const COPY_DATA = 'd'.charCodeAt(0);
const NOTHING = new Uint8Array(0);

/** Below this length, copying ASCII by hand is faster than a call into the runtime. */
const SHORT_TEXT = 32;

/** Shared by every result on a thread, since a batch is encoded without a pause. */
const writer = new ByteWriter();

function writeText(text: string): void {
  if (text.length > SHORT_TEXT) return writer.utf8(text);
  const start = writer.extend(text.length);
  const { bytes } = writer;
  for (let index = 0; index < text.length; index++) {
    const code = text.charCodeAt(index);
    if (code > 0x7f) {
      writer.length = start;
      return writer.utf8(text);
    }
    bytes[start + index] = code;
  }
}

function collect(write: () => void): Uint8Array {
  try {
    write();
    return copyBytes(writer.bytes, writer.length);
  } finally {
    writer.reset();
  }
}

export function isBinaryAt(binary: readonly boolean[], column: number): boolean {
  return binary[binary.length === 1 ? 0 : column] ?? false;
}

export function dataRowEncoder(
  binary: readonly boolean[],
  fields: readonly Field[],
  settings: TextSettings,
): ResultEncoder {
  const cells = fields.map(({ type }, column): ((value: NonNullable<Value>) => void) => {
    if (isBinaryAt(binary, column)) {
      const encode = binaryEncoder(type);
      return (value) => writer.raw(encode(value));
    }
    const format = textFormatter(type, settings);
    return (value) => writeText(format(value));
  });
  return {
    start: () => NOTHING,
    encode: ({ rowCount, columns }) =>
      collect(() => {
        for (let row = 0; row < rowCount; row++) {
          writer.byte(DATA_ROW);
          const start = writer.extend(6);
          writer.bytes.writeUInt16BE(cells.length, start + 4);
          for (let column = 0; column < cells.length; column++) {
            const value = columns[column]![row] as Value;
            const at = writer.extend(4);
            if (value !== null) cells[column]!(value);
            writer.bytes.writeInt32BE(value === null ? -1 : writer.length - at - 4, at);
          }
          writer.bytes.writeInt32BE(writer.length - start, start);
        }
      }),
    end: () => NOTHING,
  };
}

export function copyDataEncoder(
  layout: DelimitedLayout,
  fields: readonly Field[],
  settings: TextSettings,
): ResultEncoder {
  const { header, rows } = delimitedLines(layout, fields, settings);
  const frame = (lines: readonly string[]) =>
    collect(() => {
      for (const line of lines) {
        writer.byte(COPY_DATA);
        const start = writer.extend(4);
        writeText(line);
        writer.bytes.writeInt32BE(writer.length - start, start);
      }
    });
  return { start: () => frame(header), encode: (batch) => frame(rows(batch)), end: () => NOTHING };
}
