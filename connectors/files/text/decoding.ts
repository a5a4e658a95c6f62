/** Turns a file's bytes into text: gzip, byte-order marks and character encodings. */
import { isAscii, isUtf8 } from 'node:buffer';
import { createReadStream } from 'node:fs';
import { open } from 'node:fs/promises';
import { pipeline } from 'node:stream';
import { TextDecoder } from 'node:util';
import { createGunzip } from 'node:zlib';
import { sqlError } from '../../../catalog/errors.ts';
import { findForeignText } from './code-page.ts';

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
  /** It has a byte-order mark or an encoding that had to be guessed, as files from Windows do. */
  readonly isForeign: boolean;
  /** It is not UTF-8 from its first character beyond ASCII on, and is taken for Windows-1252. */
  readonly isGuessed: boolean;
}

export async function* decodeFile(path: string, declared = 'utf-8'): AsyncGenerator<TextChunk> {
  const compressed = await isGzip(path);
  const raw = createReadStream(path, { highWaterMark: CHUNK_BYTES });
  // The kernel's own gzip reader takes a truncated file for a whole one. Errors of either stream
  // surface as the bytes are read.
  const bytes = compressed
    ? pipeline(raw, createGunzip({ chunkSize: CHUNK_BYTES }), () => undefined)
    : raw;
  yield* decodeBytes(bytes, declared, compressed);
}

/**
 * A byte-order mark overrules `declared`, and is left out of the text. `guess` is UTF-8, or else
 * UTF-16 or Windows-1252 where the bytes plainly are that.
 */
export async function* decodeBytes(
  bytes: AsyncIterable<Buffer> | Iterable<Buffer>,
  declared: string,
  compressed = false,
): AsyncGenerator<TextChunk> {
  let decode: Decode | undefined;
  const form = { storage: 'converted' as Storage, isForeign: false, isGuessed: false };
  for await (let chunk of bytes) {
    if (!decode) {
      const [mark = '', marked] =
        MARKS.find(([hex]) => chunk.toString('hex', 0, 4).startsWith(hex)) ?? [];
      const found = marked ?? (declared === 'guess' ? unmarkedUtf16(chunk) : undefined);
      const encoding = found ?? declared;
      if (encoding === 'utf-32') throw new EncodingFault('is UTF-32, which cannot be read');
      const isUnicode = encoding === 'utf-8' || encoding === 'guess';
      if (isUnicode && !compressed) form.storage = mark ? 'marked' : 'plain';
      form.isForeign = found !== undefined;
      const onGuess = () =>
        Object.assign(form, { storage: 'converted', isForeign: true, isGuessed: true });
      decode = isUnicode
        ? utf8Decoder(encoding === 'guess' ? onGuess : undefined)
        : otherDecoder(encoding);
      chunk = chunk.subarray(mark.length / 2);
    }
    yield* checked(decode(chunk), form);
  }
  if (decode) yield* checked(decode(), form);
}

/** A file that begins with ASCII letters in UTF-16 has a zero in every other byte. */
function unmarkedUtf16(start: Buffer): string | undefined {
  const zeros = [...start.subarray(0, 8)].map((byte) => (byte === 0 ? '0' : '1')).join('');
  return { '10101010': 'utf-16le', '01010101': 'utf-16be' }[zeros];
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

interface Decoded {
  readonly text: string;
  /** Where the bytes were not of the encoding, and what to say of that. */
  readonly fault?: { readonly at: number; readonly problem: string };
}

function invalid(text: string, encoding: string): Decoded {
  const at = Math.max(text.indexOf('\ufffd'), 0);
  return { text, fault: { at, problem: `is not valid ${encoding.toUpperCase()}` } };
}

/** Called with each chunk, then with none. */
type Decode = (chunk?: Buffer) => Decoded;

function* checked({ text, fault }: Decoded, form: Omit<TextChunk, 'text'>): Generator<TextChunk> {
  const zero = text.indexOf('\0');
  const at = zero < 0 ? fault?.at : zero;
  yield { text: at === undefined ? text : text.slice(0, at), ...form };
  if (zero >= 0) throw new EncodingFault('has a zero byte, as binary files and UTF-16 do');
  if (fault) throw new EncodingFault(fault.problem);
}

/**
 * Several times faster than a streaming `TextDecoder`. With `onGuess`, it turns to Windows-1252 if
 * the first bytes beyond ASCII are not UTF-8.
 */
function utf8Decoder(onGuess?: () => void): Decode {
  let held: Buffer = Buffer.alloc(0);
  let western: Decode | undefined;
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
    if (!western && isUtf8(whole)) {
      if (onGuess && !isAscii(whole)) onGuess = undefined;
      return { text: whole.toString() };
    }
    // UTF-8 with one stray byte is still UTF-8.
    const lossy = whole.toString();
    if (!onGuess || (!western && /[^\0-\x7f\ufffd]/.test(lossy) && !isChance(lossy))) {
      return invalid(lossy, 'utf-8');
    }
    onGuess();
    const { text } = (western ??= otherDecoder('windows-1252'))(whole);
    const at = findForeignText(text);
    const problem = 'is not valid UTF-8, and does not look like Windows-1252';
    return { text, fault: at < 0 ? undefined : { at, problem } };
  };
}

/** In a code page, a few pairs of bytes are valid UTF-8 by chance. */
function isChance(lossy: string): boolean {
  const count = (pattern: RegExp) => lossy.match(pattern)?.length ?? 0;
  return count(/[^\0-\x7f\ufffd]/g) * 10 < count(/\ufffd/g);
}

function otherDecoder(encoding: string): Decode {
  const strict = new TextDecoder(encoding, { fatal: true });
  return (chunk) => {
    try {
      // Without `stream`, some versions of Node read windows-1252 as ISO 8859-1.
      return { text: chunk ? strict.decode(chunk, { stream: true }) : strict.decode() };
    } catch {
      return invalid(new TextDecoder(encoding).decode(chunk, { stream: true }), encoding);
    }
  };
}
