/** The text forms of `bytea` and `uuid`. */
import { sqlError } from '../errors.ts';
import { UUID } from '../types.ts';
import { invalidSyntax } from './syntax.ts';

const BACKSLASH = 0x5c;
const CANONICAL_UUID = /^[\da-f]{8}(?:-[\da-f]{4}){3}-[\da-f]{12}$/;
const LOOSE_UUID = /^[\da-f]{4}(?:-?[\da-f]{4}){7}$/i;

/** White space may stand between pairs of digits, but not within one. */
function parseHex(text: string): Uint8Array {
  const runs = text.split(/[ \t\n\r]+/);
  runs.forEach((run, index) => {
    const odd = run.length % 2 === 1;
    const bad = /[^\da-fA-F]/u.exec(run)?.[0] ?? (odd && index < runs.length - 1 ? ' ' : undefined);
    if (bad) throw sqlError('invalidParameterValue', `invalid hexadecimal digit: "${bad}"`);
    if (odd) {
      throw sqlError('invalidParameterValue', 'invalid hexadecimal data: odd number of digits');
    }
  });
  return new Uint8Array(Buffer.from(runs.join(''), 'hex'));
}

function parseEscaped(text: string): Uint8Array {
  const source = Buffer.from(text);
  const bytes = new Uint8Array(source.length);
  let length = 0;
  for (let position = 0; position < source.length; position++) {
    const byte = source[position]!;
    if (byte !== BACKSLASH || source[++position] === BACKSLASH) {
      bytes[length++] = byte;
      continue;
    }
    const octal = source.toString('latin1', position, position + 3);
    if (!/^[0-3][0-7]{2}$/.test(octal)) {
      throw sqlError('invalidText', 'invalid input syntax for type bytea');
    }
    bytes[length++] = parseInt(octal, 8);
    position += 2;
  }
  return bytes.slice(0, length);
}

export function parseBytea(text: string): Uint8Array {
  return text.startsWith('\\x') ? parseHex(text.slice(2)) : parseEscaped(text);
}

export function toHex(bytes: Uint8Array): string {
  return Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length).toString('hex');
}

/** Puts the hyphens into 32 hexadecimal digits. */
export function uuidFromHex(hex: string): string {
  const middle = `${hex.slice(8, 12)}-${hex.slice(12, 16)}-${hex.slice(16, 20)}`;
  return `${hex.slice(0, 8)}-${middle}-${hex.slice(20)}`;
}

export function parseUuid(text: string): string {
  if (CANONICAL_UUID.test(text)) return text;
  const bare = text.startsWith('{') && text.endsWith('}') ? text.slice(1, -1) : text;
  if (!LOOSE_UUID.test(bare)) throw invalidSyntax(UUID, text);
  return uuidFromHex(bare.replaceAll('-', '').toLowerCase());
}
