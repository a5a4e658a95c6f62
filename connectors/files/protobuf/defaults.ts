/**
 * Reads the `[default = …]` of fields. protobufjs rounds a 64-bit integer and mixes up bytes with
 * characters, so each literal is set aside before it parses, and its index stands in its place.
 */
import { isUtf8 } from 'node:buffer';
import { SCALAR_TYPES, type ScalarKind } from '../../../catalog/schema/messages.ts';
import type { Value } from '../../../catalog/values/value.ts';

const COMMENT = String.raw`//[^\n]*(?![^\n])|/\*(?:[^*]|\*(?!/))*\*/`;
const STRING = String.raw`"(?:[^"\\\n]|\\.)*"|'(?:[^'\\\n]|\\.)*'`;
const GAP = String.raw`(?:\s|${COMMENT})*`;
const LITERAL = String.raw`(?:(?:${STRING})${GAP})+|(?:-\s*)?[\w.][\w.+-]*${GAP}`;
const DEFAULT = String.raw`\bdefault${GAP}=${GAP}(${LITERAL})(?=[,\]])`;

export function setDefaultsAside(source: string): { text: string; literals: string[] } {
  const literals: string[] = [];
  const text = source.replace(
    new RegExp(`${COMMENT}|${STRING}|${DEFAULT}`, 'g'),
    (whole, literal?: string) => {
      if (literal === undefined) return whole;
      const bare = literal.replace(new RegExp(`(${STRING})|${COMMENT}|\\s`, 'g'), '$1');
      return `default = ${literals.push(bare) - 1}${whole.replace(/[^\n]/g, '')}`;
    },
  );
  return { text, literals };
}

const ESCAPES: Readonly<Record<string, string>> = {
  a: '\x07',
  b: '\b',
  f: '\f',
  n: '\n',
  r: '\r',
  t: '\t',
  v: '\v',
};
const PIECE =
  /\\(?:([0-7]{1,3})|[xX]([\da-fA-F]{1,2})|u([\da-fA-F]{4})|U(00(?:0[\da-fA-F]|10)[\da-fA-F]{4})|(.))|[^\\]+/g;

function bytesOf(literal: string): Buffer | undefined {
  const strings = literal.match(new RegExp(STRING, 'g'));
  const pieces = strings?.flatMap((string) => [...string.slice(1, -1).matchAll(PIECE)]);
  const parts = pieces?.map(([whole, octal, hex, short, long, letter]) => {
    if (octal ?? hex) return Buffer.of(octal ? parseInt(octal, 8) : parseInt(hex ?? '', 16));
    const point = short ?? long;
    if (point) return Buffer.from(String.fromCodePoint(parseInt(point, 16)));
    return Buffer.from(letter ? (ESCAPES[letter] ?? letter) : whole);
  });
  return parts && Buffer.concat(parts);
}

function integerOf(literal: string): bigint | undefined {
  const [, sign, digits] = /^(-?)(0x[\da-f]+|0[0-7]*|[1-9]\d*)$/i.exec(literal) ?? [];
  if (!digits) return undefined;
  return BigInt(digits.replace(/^0(?=\d)/, '0o')) * (sign ? -1n : 1n);
}

function floatOf(literal: string): number | undefined {
  if (/^-?nan$/i.test(literal)) return NaN;
  const number = Number(integerOf(literal) || literal.replace(/inf$/i, 'Infinity'));
  return Number.isNaN(number) ? undefined : number;
}

/** Nothing, if it is no value of that kind. An enum's is its name. */
export function defaultOf(kind: ScalarKind, literal: string): Value | undefined {
  switch (kind) {
    case 'enum':
      return literal;
    case 'bool':
      return /^(?:true|false)$/.test(literal) ? literal === 'true' : undefined;
    case 'bytes':
      return bytesOf(literal);
    case 'string': {
      const bytes = bytesOf(literal);
      return bytes && isUtf8(bytes) && !bytes.includes(0) ? bytes.toString() : undefined;
    }
    case 'double':
    case 'float': {
      const number = floatOf(literal);
      return number && kind === 'float' ? Math.fround(number) : number;
    }
    default: {
      const integer = integerOf(literal);
      const bits = Number(kind.slice(-2));
      if (integer === undefined) return undefined;
      if (integer !== BigInt[/^[uf]/.test(kind) ? 'asUintN' : 'asIntN'](bits, integer))
        return undefined;
      return SCALAR_TYPES[kind].kind === 'int4' ? Number(integer) : integer;
    }
  }
}
