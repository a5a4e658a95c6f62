/** Functions and operators on `bytea`. */
import { createHash } from 'node:crypto';
import { sqlError } from '../../../catalog/errors.ts';
import { BYTEA, INT4, INT8, TEXT } from '../../../catalog/types.ts';
import { type FunctionDefinition, macro, scalar } from './definition.ts';
import { bufferOf, convert, convertFrom, convertTo, formatNamed } from './encodings.ts';
import { likeEscape } from './sql-patterns.ts';

type Bytes = Uint8Array;

function substring(bytes: Bytes, start: number, length = Infinity): Bytes {
  if (length < 0) throw sqlError('substringError', 'negative substring length not allowed');
  return bytes.subarray(Math.max(start - 1, 0), Math.max(start - 1 + length, 0));
}

/** The position after what `overlay` replaces, in text or in bytes. */
export function overlayEnd(start: number, count: number): number {
  if (start < 1) throw sqlError('substringError', 'negative substring length not allowed');
  if (start + count >= 2 ** 31) throw sqlError('numericOutOfRange', 'integer out of range');
  return start + count;
}

function checkIndex(index: number, count: number): number {
  if (index >= 0 && index < count) return index;
  throw sqlError('arraySubscriptError', `index ${index} out of valid range, 0..${count - 1}`);
}

function byteAt(bytes: Bytes, index: number): number {
  return bytes[checkIndex(index, bytes.length)] ?? 0;
}

function withByte(bytes: Bytes, index: number, byte: number): Bytes {
  return bytes.with(checkIndex(index, bytes.length), byte & 0xff);
}

/** The byte that holds a bit, and the bit's mask in it. */
function locateBit(bytes: Bytes, bit: bigint): [number, number] {
  const index = checkIndex(Number(bit), bytes.length * 8);
  return [Math.floor(index / 8), 1 << (index % 8)];
}

const trims = ['btrim', 'ltrim', 'rtrim'].map((name) =>
  scalar(`${name}(bytea, bytea)`, BYTEA, {
    evaluate([bytes, unwanted]: [Bytes, Bytes]) {
      const isKept = (byte: number) => !unwanted.includes(byte);
      if (!bytes.some(isKept)) return new Uint8Array();
      const start = name === 'rtrim' ? 0 : bytes.findIndex(isKept);
      return bytes.subarray(start, name === 'ltrim' ? undefined : bytes.findLastIndex(isKept) + 1);
    },
  }),
);

/** `LIKE` compares bytes as it does characters, so each byte is given a character. */
const likes = [
  scalar(':byte_characters(bytea)', TEXT, {
    // Text cannot hold a zero.
    evaluate: ([bytes]: [Bytes]) => bufferOf(bytes).toString('latin1').replaceAll('\0', '\u0100'),
  }),
  ...['~~', '!~~'].map((name) =>
    macro(`${name}(bytea, bytea)`, (expansion, ...sides) =>
      expansion.call(name, ...sides.map((side) => expansion.call(':byte_characters', side))),
    ),
  ),
  scalar('like_escape(bytea, bytea)', BYTEA, {
    evaluate([pattern, escape]: [Bytes, Bytes]) {
      const text = (bytes: Bytes) => bufferOf(bytes).toString('latin1');
      return Buffer.from(likeEscape(text(pattern), text(escape)), 'latin1');
    },
  }),
];

export const binaryStrings: readonly FunctionDefinition[] = [
  scalar('||(bytea, bytea)', BYTEA, '($1 || $2)'),
  scalar('length(bytea)', INT4, 'CAST(octet_length($1) AS INTEGER)'),
  scalar('octet_length(bytea)', INT4, 'CAST(octet_length($1) AS INTEGER)'),
  scalar('bit_length(bytea)', INT4, 'CAST(octet_length($1) * 8 AS INTEGER)'),
  scalar('bit_count(bytea)', INT8, {
    evaluate: ([bytes]: [Bytes]) =>
      BigInt(bytes.reduce((sum, byte) => sum + byte.toString(2).replaceAll('0', '').length, 0)),
  }),
  ...['substr', 'substring'].flatMap((name) =>
    ['int4', 'int4, int4'].map((rest) =>
      scalar(`${name}(bytea, ${rest})`, BYTEA, {
        evaluate: (args: Parameters<typeof substring>) => substring(...args),
      }),
    ),
  ),
  ...['int4', 'int4, int4'].map((rest) =>
    scalar(`overlay(bytea, bytea, ${rest})`, BYTEA, {
      evaluate: ([bytes, put, start, count = put.length]: [Bytes, Bytes, number, number?]) =>
        Buffer.concat([
          substring(bytes, 1, start - 1),
          put,
          substring(bytes, overlayEnd(start, count)),
        ]),
    }),
  ),
  scalar('position(bytea, bytea)', INT4, {
    evaluate: ([bytes, sought]: [Bytes, Bytes]) => bufferOf(bytes).indexOf(sought) + 1,
  }),
  ...trims,
  ...likes,
  scalar('get_byte(bytea, int4)', INT4, {
    evaluate: (args: [Bytes, number]) => byteAt(...args),
  }),
  scalar('set_byte(bytea, int4, int4)', BYTEA, {
    evaluate: (args: [Bytes, number, number]) => withByte(...args),
  }),
  scalar('get_bit(bytea, int8)', INT4, {
    evaluate([bytes, bit]: [Bytes, bigint]) {
      const [index, mask] = locateBit(bytes, bit);
      return Math.sign(byteAt(bytes, index) & mask);
    },
  }),
  scalar('set_bit(bytea, int8, int4)', BYTEA, {
    evaluate([bytes, bit, value]: [Bytes, bigint, number]) {
      const [index, mask] = locateBit(bytes, bit);
      if (value !== 0 && value !== 1) {
        throw sqlError('invalidParameterValue', 'new bit must be 0 or 1');
      }
      return withByte(bytes, index, (byteAt(bytes, index) & ~mask) | (value * mask));
    },
  }),
  scalar('md5(bytea)', TEXT, {
    sql: 'md5($1)',
    evaluate: ([bytes]: [Bytes]) => createHash('md5').update(bytes).digest('hex'),
  }),
  ...['sha224', 'sha256', 'sha384', 'sha512'].map((name) =>
    scalar(`${name}(bytea)`, BYTEA, {
      sql: name === 'sha256' ? 'unhex(sha256($1))' : undefined,
      evaluate: ([bytes]: [Bytes]) => createHash(name).update(bytes).digest(),
    }),
  ),
  scalar('encode(bytea, text)', TEXT, {
    sql: ([, format]) => (format?.value === 'hex' ? 'lower(hex($1))' : undefined),
    evaluate: ([bytes, format]: [Bytes, string]) => formatNamed(format).encode(bufferOf(bytes)),
  }),
  scalar('decode(text, text)', BYTEA, {
    evaluate: ([text, format]: [string, string]) => formatNamed(format).decode(text),
  }),
  scalar('convert_from(bytea, text)', TEXT, {
    evaluate: (args: [Bytes, string]) => convertFrom(...args),
  }),
  scalar('convert_to(text, text)', BYTEA, {
    evaluate: (args: [string, string]) => convertTo(...args),
  }),
  scalar('convert(bytea, text, text)', BYTEA, {
    evaluate: (args: [Bytes, string, string]) => convert(...args),
  }),
];
