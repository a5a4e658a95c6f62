/** Keeps the library from trusting the lengths in a damaged file's metadata. */
import { ByteBuffer } from 'flatbuffers';

/**
 * FlatBuffers has no verifier in JavaScript and reads zeros past the end, so one wrong byte can
 * have the library loop over billions of fields, where no cancellation reaches it.
 */
export function checkVectorLengths(): void {
  ByteBuffer.prototype.__vector_len = function (this: ByteBuffer, offset) {
    const start = offset + this.readInt32(offset);
    const length = this.readInt32(start);
    if (start > offset && length >= 0 && start + length <= this.capacity()) return length;
    throw new RangeError('its metadata is damaged');
  };
}
