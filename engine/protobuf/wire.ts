/** Reads the wire format of Protocol Buffers: tags, lengths and scalars. */
import { isUtf8 } from 'node:buffer';
import { type Condition, type ErrorNotes, type SqlError, sqlError } from '../../catalog/errors.ts';
import type { ScalarKind } from '../../catalog/schema/messages.ts';
import type { Value } from '../../catalog/values/value.ts';

export const VARINT = 0;
const FIXED64 = 1;
export const DELIMITED = 2;
export const GROUP_START = 3;
export const GROUP_END = 4;
const FIXED32 = 5;

export const WIRE_NAMES = [
  'a varint',
  '64 bits',
  'a length and bytes',
  'a group',
  "a group's end",
  '32 bits',
];

export const MAX_VARINT_BYTES = 10;

/** The limit of the format's reference parsers. */
export const MAX_NESTING = 100;

/** What is wrong with some bytes. Whoever knows where they came from makes an error of it. */
export class WireFault extends Error {
  constructor(
    problem: string,
    readonly offset?: number,
    readonly condition: Condition = 'invalidBinary',
  ) {
    super(problem);
  }

  /** `base` is where the bytes lay in their source. */
  within(source: string, base: number, notes?: ErrorNotes): SqlError {
    const where = `${source}, at byte ${base + (this.offset ?? 0)}`;
    return sqlError(this.condition, `could not decode ${where}: ${this.message}`, notes);
  }
}

export function tooDeep(offset?: number): WireFault {
  return new WireFault(`messages nest over ${MAX_NESTING} deep`, offset, 'programLimitExceeded');
}

export function wireOf(kind: ScalarKind): number {
  if (kind === 'string' || kind === 'bytes') return DELIMITED;
  if (kind === 'double' || kind.endsWith('fixed64')) return FIXED64;
  return kind === 'float' || kind.endsWith('fixed32') ? FIXED32 : VARINT;
}

const scratch = new DataView(new ArrayBuffer(8));

/** Each method is given the end of what encloses the value, and reads nothing past it. */
export class WireReader {
  bytes: Buffer = Buffer.alloc(0);
  at = 0;
  /** The upper half of the last varint. */
  #high = 0;

  /** The lower 32 bits, signed. */
  varint(end: number): number {
    const { bytes, at: start } = this;
    let low = 0;
    let high = 0;
    for (let shift = 0, at = start; shift < 7 * MAX_VARINT_BYTES; shift += 7) {
      if (at >= end) throw new WireFault('a number is cut short', start);
      const byte = bytes[at++]!;
      if (shift < 32) low |= (byte & 0x7f) << shift;
      if (shift === 28) high = (byte & 0x7f) >> 4;
      else if (shift > 28) high |= (byte & 0x7f) << (shift - 32);
      if (byte >= 0x80) continue;
      this.at = at;
      this.#high = high;
      return low;
    }
    throw new WireFault(`a number is longer than ${MAX_VARINT_BYTES} bytes`, start);
  }

  /** A varint as a length, which may be any size. */
  size(end: number): number {
    const low = this.varint(end) >>> 0;
    return this.#high === 0 ? low : low + (this.#high >>> 0) * 2 ** 32;
  }

  /** Reads a length, and returns where that many bytes end. */
  extent(end: number): number {
    const start = this.at;
    const length = this.size(end);
    if (length <= end - this.at) return this.at + length;
    throw new WireFault(
      `a field has a length of ${length}, with only ${end - this.at} bytes left`,
      start,
    );
  }

  /** A field's number times eight, plus its wire type. */
  tag(end: number): number {
    const start = this.at;
    const tag = this.varint(end) >>> 0;
    if (this.#high !== 0 || tag < 8) throw new WireFault('a field has no valid number', start);
    if ((tag & 7) > FIXED32)
      throw new WireFault(`a field has the unknown wire type ${tag & 7}`, start);
    return tag;
  }

  /** Passes over the value of the tag just read, which began at `start`. */
  skip(tag: number, start: number, end: number, depth = 0): void {
    const wire = tag & 7;
    if (wire === VARINT) this.varint(end);
    else if (wire === DELIMITED) this.at = this.extent(end);
    else if (wire === GROUP_START) this.skipGroup(tag, start, end, depth);
    else if (wire === GROUP_END) throw new WireFault('a group ends that had not begun', start);
    else this.#fixed(wire === FIXED64 ? 8 : 4, end);
  }

  /** Returns where the group's closing tag begins. */
  skipGroup(opening: number, start: number, end: number, depth = 0): number {
    if (depth >= MAX_NESTING) throw tooDeep(start);
    while (this.at < end) {
      const { at } = this;
      const tag = this.tag(end);
      if (tag === opening + 1) return at;
      this.skip(tag, at, end, depth + 1);
    }
    throw new WireFault('a group has no end', start);
  }

  /** An enum comes as its number. `name` is the field's, for errors. */
  scalar(kind: ScalarKind, end: number, name: string): Value {
    switch (kind) {
      case 'string':
        return this.#text(end, name);
      case 'int32':
      case 'enum':
        return this.varint(end);
      case 'int64':
        return this.#joined(this.varint(end), this.#high).getBigInt64(0);
      case 'double':
        return this.bytes.readDoubleLE(this.#fixed(8, end));
      case 'bool':
        return (this.varint(end) | this.#high) !== 0;
      case 'float':
        return this.bytes.readFloatLE(this.#fixed(4, end));
      case 'uint32':
        return this.#joined(this.varint(end), 0).getBigInt64(0);
      case 'uint64':
        return this.#joined(this.varint(end), this.#high).getBigUint64(0);
      case 'sint32': {
        const zigzag = this.varint(end);
        return (zigzag >>> 1) ^ -(zigzag & 1);
      }
      case 'sint64': {
        const zigzag = this.#joined(this.varint(end), this.#high).getBigUint64(0);
        return (zigzag >> 1n) ^ -(zigzag & 1n);
      }
      case 'fixed32':
        return BigInt(this.bytes.readUInt32LE(this.#fixed(4, end)));
      case 'sfixed32':
        return this.bytes.readInt32LE(this.#fixed(4, end));
      case 'fixed64':
        return this.bytes.readBigUInt64LE(this.#fixed(8, end));
      case 'sfixed64':
        return this.bytes.readBigInt64LE(this.#fixed(8, end));
      case 'bytes': {
        const stop = this.extent(end);
        return this.bytes.subarray(this.at, (this.at = stop));
      }
    }
  }

  #joined(low: number, high: number): DataView {
    scratch.setInt32(0, high);
    scratch.setInt32(4, low);
    return scratch;
  }

  /** Passes over so many bytes, and returns where they began. */
  #fixed(length: number, end: number): number {
    const { at } = this;
    if (length > end - at) throw new WireFault('a number is cut short', at);
    this.at = at + length;
    return at;
  }

  #text(end: number, name: string): string {
    const stop = this.extent(end);
    const { bytes, at } = this;
    this.at = stop;
    const text = bytes.toString('utf8', at, stop);
    if (text.includes('\ufffd') && !isUtf8(bytes.subarray(at, stop)))
      throw new WireFault(`field ${name} is not valid UTF-8`, at, 'invalidEncoding');
    if (text.includes('\0'))
      throw new WireFault(
        `field ${name} has a zero byte, which text cannot hold`,
        at,
        'invalidEncoding',
      );
    return text;
  }
}
