/** Unpacks Arrow's compressed buffers, within bounds that no claim in a file can widen. */
import { CompressionType, compressionRegistry } from 'apache-arrow';
import { decompress as unzstd } from 'fzstd';
import lz4 from 'lz4js';
import { sqlError } from '../../../catalog/errors.ts';

const ALWAYS_ALLOWED_BYTES = 256 << 20;
const MAX_RATIO = 50;
const MAX_BATCH_BYTES = 2 ** 31;

/** A buffer is preceded by its length when unpacked. */
const PREFIX_BYTES = 8;
const ZSTD_MAGIC = 0xfd2fb528;
const ZSTD_BLOCK_BYTES = 1 << 17;

/** What each batch may still unpack to. The library reads a batch's body into memory of its own. */
const allowances = new WeakMap<ArrayBufferLike, number>();

function tooLarge(): Error {
  return sqlError('programLimitExceeded', 'a record batch would unpack to too large a size', {
    hint: 'If the file is sound, write it in smaller batches or without compression.',
  });
}

/** The most that the Zstandard frames make the decoder hold, from their headers (RFC 8878, 3.1.1). */
function zstdBound(bytes: Uint8Array): number {
  const data = Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
  let bound = 0;
  for (let at = 0; at < data.length;) {
    if (data.readUInt32LE(at) !== ZSTD_MAGIC) throw new Error('a buffer is not Zstandard');
    const flags = data.readUInt8(at + 4);
    const hasWindow = (flags & 0x20) === 0;
    const descriptor = data.readUInt8(at + 5);
    const window = hasWindow ? 2 ** (10 + (descriptor >> 3)) * (1 + (descriptor & 7) / 8) : 0;
    at += 5 + Number(hasWindow) + ((1 << (flags & 3)) >> 1);
    const sizeBytes = flags >> 6 ? 1 << (flags >> 6) : Number(!hasWindow);
    const size = data.subarray(at, at + sizeBytes).reduceRight((sum, byte) => sum * 256 + byte, 0);
    at += sizeBytes;
    let blocks = 0;
    for (let header = 0; (header & 1) === 0;) {
      header = data.readUIntLE(at, 3);
      const [kind, length] = [(header >> 1) & 3, header >> 3];
      blocks += kind === 2 ? ZSTD_BLOCK_BYTES : length;
      at += 3 + (kind === 1 ? 1 : length);
    }
    at += flags & 4;
    bound += Math.max(window, size, blocks);
  }
  return bound;
}

/** `unpack` returns nothing if the bytes are not of the length claimed. */
function bounded(
  unpack: (bytes: Uint8Array, claimed: number, allowed: number) => Uint8Array | undefined,
) {
  return (bytes: Uint8Array): Uint8Array => {
    const body = bytes.buffer;
    const claimed = Number(new DataView(body).getBigUint64(bytes.byteOffset - PREFIX_BYTES, true));
    const allowed =
      allowances.get(body) ??
      Math.min(MAX_BATCH_BYTES, Math.max(ALWAYS_ALLOWED_BYTES, MAX_RATIO * body.byteLength));
    if (claimed > allowed) throw tooLarge();
    allowances.set(body, allowed - claimed);
    const unpacked = unpack(bytes, claimed, allowed);
    if (!unpacked) throw new Error('a buffer does not unpack to the length that it claims');
    return unpacked;
  };
}

export function registerCodecs(): void {
  compressionRegistry.set(CompressionType.LZ4_FRAME, {
    decode: bounded((bytes, claimed) => {
      const unpacked = new Uint8Array(claimed);
      return lz4.decompressFrame(bytes, unpacked) === claimed ? unpacked : undefined;
    }),
  });
  compressionRegistry.set(CompressionType.ZSTD, {
    decode: bounded((bytes, claimed, allowed) => {
      if (zstdBound(bytes) > allowed) throw tooLarge();
      const unpacked = unzstd(bytes);
      // The copy is aligned, as the typed arrays over it must be.
      return unpacked.length === claimed ? unpacked.slice() : undefined;
    }),
  });
}
