/** Turns bytes into text and back: as hex, base64 or escapes, and by character set. */
import { isUtf8 } from 'node:buffer';
import { sqlError, unsupported } from '../../../catalog/errors.ts';
import { parseBytea } from '../../../catalog/values/bytes.ts';

export function bufferOf(bytes: Uint8Array): Buffer {
  return Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
}

function invalid(message: string) {
  return sqlError('invalidParameterValue', message);
}

interface Format {
  encode(bytes: Buffer): string;
  decode(text: string): Uint8Array;
}

const FORMATS = new Map<string, Format>(
  Object.entries({
    hex: {
      encode: (bytes) => bytes.toString('hex'),
      decode(text) {
        const stray = text.replace(/[ \t\r\n]|[\da-f]{2}/gi, '');
        if (stray) throw invalid(`invalid hexadecimal data: "${stray.slice(0, 10)}"`);
        return Buffer.from(text.replace(/\s/g, ''), 'hex');
      },
    },
    base64: {
      encode: (bytes) => bytes.toString('base64').replace(/.{75}[^=]/g, '$&\n'),
      decode(text) {
        const packed = text.replace(/[ \t\r\n]/g, '');
        if (packed.length % 4 !== 0 || !/^[a-z\d+/]*={0,2}$/i.test(packed)) {
          throw invalid('invalid base64 sequence');
        }
        return Buffer.from(packed, 'base64');
      },
    },
    escape: {
      encode: (bytes) =>
        Array.from(bytes, (byte) => {
          if (byte === 0 || byte > 127) return `\\${byte.toString(8).padStart(3, '0')}`;
          return String.fromCharCode(byte).replace('\\', '\\\\');
        }).join(''),
      decode(text) {
        if (!text.startsWith('\\x')) return parseBytea(text);
        throw sqlError('invalidText', 'invalid input syntax for type bytea');
      },
    },
  } satisfies Record<string, Format>),
);

export function formatNamed(name: string): Format {
  const format = FORMATS.get(name.toLowerCase());
  if (!format) throw invalid(`unrecognized encoding: "${name}"`);
  return format;
}

const OTHER_CHARACTER_SETS =
  /^(latin\d+|iso8859\d+|win(dows)?\d+|euc\w+|koi8[ru]?|s(hift)?jis\d*|big5|gbk|gb18030|uhc|johab|sqlascii|muleinternal)$/;
const OTHER_ALIASES = ['abc', 'alt', 'mskanji', 'tcvn', 'tcvn5712', 'vscii', 'win'];

function characterSet(name: string): 'utf8' | 'latin1' {
  const plain = name.toLowerCase().replace(/[^a-z\d]/g, '');
  if (plain === 'utf8' || plain === 'unicode') return 'utf8';
  if (plain === 'latin1' || plain === 'iso88591') return 'latin1';
  if (OTHER_CHARACTER_SETS.test(plain) || OTHER_ALIASES.includes(plain))
    throw unsupported(`the encoding "${name}"`);
  throw invalid(`invalid encoding name "${name}"`);
}

export function convertFrom(bytes: Uint8Array, name: string): string {
  const encoding = characterSet(name);
  if (bytes.includes(0) || (encoding === 'utf8' && !isUtf8(bytes))) {
    throw sqlError('invalidEncoding', `invalid byte sequence for encoding "${name}"`);
  }
  return bufferOf(bytes).toString(encoding);
}

export function convertTo(text: string, name: string): Uint8Array {
  const encoding = characterSet(name);
  const [lost] = (encoding === 'latin1' && /[\u0100-\u{10ffff}]/u.exec(text)) || [];
  if (!lost) return Buffer.from(text, encoding);
  const message = `character "${lost}" has no equivalent in encoding "${name}"`;
  throw sqlError('untranslatableCharacter', message);
}

export function convert(bytes: Uint8Array, from: string, to: string): Uint8Array {
  // Both names are judged before any byte is.
  for (const name of [from, to]) characterSet(name);
  return convertTo(convertFrom(bytes, from), to);
}
