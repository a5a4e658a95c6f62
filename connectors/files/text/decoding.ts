/** Turns a file's bytes into text: gzip, byte-order marks and character encodings. */
import { isUtf8 } from 'node:buffer';
import { createReadStream } from 'node:fs';
import { open } from 'node:fs/promises';
import { pipeline } from 'node:stream';
import { TextDecoder } from 'node:util';
import { createGunzip } from 'node:zlib';
import { sqlError } from '../../../catalog/errors.ts';

const CHUNK_BYTES = 1 << 18;

/** PostgreSQL's names and loose spellings, without punctuation, that `TextDecoder` lacks. */
const ALIASES: Readonly<Record<string, string>> = {
  unicode: 'utf-8',
  utf8sig: 'utf-8',
  utf16: 'utf-16le',
  utf16le: 'utf-16le',
  utf16be: 'utf-16be',
  latin7: 'iso-8859-13',
  latin8: 'iso-8859-14',
  latin9: 'iso-8859-15',
  win866: 'ibm866',
  koi8r: 'koi8-r',
  koi8u: 'koi8-u',
  eucjp: 'euc-jp',
  euckr: 'euc-kr',
  cp932: 'shift_jis',
  macroman: 'macintosh',
};

/** The standard name of the encoding that a user named. */
export function encodingName(label: string): string {
  const bare = label.toLowerCase().replace(/[-_ ]/g, '');
  const codePage = bare.replace(/^(?:win|windows|cp)(\d+)$/, 'windows-$1');
  for (const candidate of [ALIASES[bare] ?? codePage, label]) {
    try {
      return new TextDecoder(candidate).encoding;
    } catch {
      continue;
    }
  }
  throw sqlError('invalidParameterValue', `"${label}" is not a valid encoding name`, {
    hint: 'Common ones are utf-8, utf-16, latin1 and windows-1252.',
  });
}

/** Thrown after all the text before the fault has been yielded, so that its line is known. */
export class EncodingFault extends Error {}

/** `plain` and `marked` are UTF-8 on disk, without and with a byte-order mark. */
export type Storage = 'plain' | 'marked' | 'converted';

export interface TextChunk {
  readonly text: string;
  readonly storage: Storage;
}

/** A byte-order mark overrules `declared`, and is left out of the text. */
export async function* decodeFile(path: string, declared = 'utf-8'): AsyncGenerator<TextChunk> {
  const compressed = await isGzip(path);
  const raw = createReadStream(path, { highWaterMark: CHUNK_BYTES });
  // The kernel's own gzip reader takes a truncated file for a whole one. Errors of either stream
  // surface in the loop below.
  const bytes = compressed
    ? pipeline(raw, createGunzip({ chunkSize: CHUNK_BYTES }), () => undefined)
    : raw;
  let decode: Decode | undefined;
  let storage: Storage = 'converted';
  for await (let chunk of bytes as AsyncIterable<Buffer>) {
    if (!decode) {
      const [mark = '', encoding = declared] =
        MARKS.find(([hex]) => chunk.toString('hex', 0, 4).startsWith(hex)) ?? [];
      if (encoding === 'utf-32') throw new EncodingFault('is UTF-32, which cannot be read');
      if (encoding === 'utf-8' && !compressed) storage = mark ? 'marked' : 'plain';
      decode = encoding === 'utf-8' ? utf8Decoder() : otherDecoder(encoding);
      chunk = chunk.subarray(mark.length / 2);
    }
    yield* checked(decode(chunk), storage);
  }
  if (decode) yield* checked(decode(), storage);
}

const MARKS = [
  ['efbbbf', 'utf-8'],
  ['fffe0000', 'utf-32'],
  ['0000feff', 'utf-32'],
  ['fffe', 'utf-16le'],
  ['feff', 'utf-16be'],
] as const;

async function isGzip(path: string): Promise<boolean> {
  const handle = await open(path);
  try {
    const { buffer } = await handle.read(Buffer.alloc(2), 0, 2, 0);
    return buffer.readUInt16BE() === 0x1f8b;
  } finally {
    await handle.close();
  }
}

/** With `invalidIn`, the text has U+FFFD where the bytes were not of that encoding. */
interface Decoded {
  readonly text: string;
  readonly invalidIn?: string;
}

/** Called with each chunk, then with none. */
type Decode = (chunk?: Buffer) => Decoded;

function* checked({ text, invalidIn }: Decoded, storage: Storage): Generator<TextChunk> {
  const fault = text.indexOf(invalidIn ? '\ufffd' : '\0');
  yield { text: fault < 0 ? text : text.slice(0, fault), storage };
  if (invalidIn) throw new EncodingFault(`is not valid ${invalidIn.toUpperCase()}`);
  if (fault >= 0) throw new EncodingFault('has a zero byte, as binary files and UTF-16 do');
}

/** Several times faster than a streaming `TextDecoder`. */
function utf8Decoder(): Decode {
  let held: Buffer = Buffer.alloc(0);
  return (chunk) => {
    const bytes = chunk && held.length > 0 ? Buffer.concat([held, chunk]) : (chunk ?? held);
    let end = bytes.length;
    if (chunk) {
      // The last character may continue in the next chunk.
      while (end > bytes.length - 3 && (bytes[end - 1] ?? 0) >> 6 === 0b10) end--;
      if ((bytes[end - 1] ?? 0) >> 6 === 0b11) end--;
    }
    held = bytes.subarray(end);
    const whole = bytes.subarray(0, end);
    return { text: whole.toString(), invalidIn: isUtf8(whole) ? undefined : 'utf-8' };
  };
}

function otherDecoder(encoding: string): Decode {
  const strict = new TextDecoder(encoding, { fatal: true });
  return (chunk) => {
    try {
      // Without `stream`, some versions of Node read windows-1252 as ISO 8859-1.
      return { text: chunk ? strict.decode(chunk, { stream: true }) : strict.decode() };
    } catch {
      const text = new TextDecoder(encoding).decode(chunk, { stream: true });
      return { text, invalidIn: encoding };
    }
  };
}
