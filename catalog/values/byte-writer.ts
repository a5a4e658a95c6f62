/** The growing scratch buffer in which keys and rows are encoded. */
import { sqlError } from '../errors.ts';

const INITIAL_BYTES = 16_384;
/** Up to this length a loop beats a native call. */
const SHORT_TEXT = 32;

const INTEGER_LIMITS = Array.from({ length: 7 }, (_, width) => 2 ** (8 * width - 1));

const word = new DataView(new ArrayBuffer(8));

export class ByteWriter {
  /** Replaced as it grows, so read it only after the call that makes room. */
  bytes = Buffer.allocUnsafeSlow(INITIAL_BYTES);
  length = 0;

  /** Starts over, giving back what a large value made it take. */
  reset(): void {
    if (this.bytes.length > INITIAL_BYTES) this.bytes = Buffer.allocUnsafeSlow(INITIAL_BYTES);
    this.length = 0;
  }

  /** Adds `count` bytes for the caller to fill, and returns where they start. */
  extend(count: number): number {
    const start = this.length;
    this.length += count;
    if (this.length > this.bytes.length) {
      const larger = Buffer.allocUnsafeSlow(Math.ceil(this.length * 1.5));
      this.bytes.copy(larger, 0, 0, start);
      this.bytes = larger;
    }
    return start;
  }

  byte(value: number): void {
    const at = this.extend(1);
    this.bytes[at] = value;
  }

  raw(value: Uint8Array): void {
    const at = this.extend(value.length);
    this.bytes.set(value, at);
  }

  /** Signed and big-endian, in up to six bytes. */
  integer(value: number, width: number): void {
    if (!(Math.abs(value + 0.5) < INTEGER_LIMITS[width]!))
      throw new RangeError(`${value} does not fit ${width} bytes`);
    const at = this.extend(width);
    const { bytes } = this;
    const high = Math.floor(value / 2 ** 32);
    for (let shift = 0; shift < 8 * width; shift += 8)
      bytes[at + width - 1 - (shift >> 3)] = shift < 32 ? value >> shift : high >> (shift - 32);
  }

  int64(value: bigint): void {
    const at = this.extend(8);
    word.setBigInt64(0, value);
    for (let place = 0; place < 8; place++) this.bytes[at + place] = word.getUint8(place);
  }

  int128(value: bigint): void {
    this.int64(value >> 64n);
    this.int64(BigInt.asIntN(64, value));
  }

  float(value: number, width: 4 | 8): void {
    const at = this.extend(width);
    if (width === 4) this.bytes.writeFloatBE(value, at);
    else this.bytes.writeDoubleBE(value, at);
  }

  uuid(value: string): void {
    const at = this.extend(16);
    if (this.bytes.write(value.replaceAll('-', ''), at, 16, 'hex') !== 16) {
      throw sqlError('invalidText', `invalid input syntax for type uuid: "${value}"`);
    }
  }

  /** Refuses half a surrogate pair, which UTF-8 would silently turn into another character. */
  utf8(value: string): void {
    if (value.length <= SHORT_TEXT && this.ascii(value)) return;
    if (!value.isWellFormed()) {
      throw sqlError('invalidEncoding', 'text holds an unpaired Unicode surrogate');
    }
    const at = this.extend(value.length > 1024 ? Buffer.byteLength(value) : value.length * 3);
    this.length = at + this.bytes.write(value, at);
  }

  /** Writes nothing, and says so, if the text has any other character. */
  private ascii(value: string): boolean {
    const at = this.extend(value.length);
    let bits = 0;
    for (let index = 0; index < value.length; index++) {
      const code = value.charCodeAt(index);
      this.bytes[at + index] = code;
      bits |= code;
    }
    if (bits >= 0x80) this.length = at;
    return bits < 0x80;
  }
}
