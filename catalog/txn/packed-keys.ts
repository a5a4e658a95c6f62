/** A list of keys as one value. */
import type { Key } from '../store/key-value.ts';

export const LENGTH_BYTES = 4;

export function pack(keys: readonly Key[]): Uint8Array {
  const bytes = Buffer.allocUnsafe(keys.reduce((sum, key) => sum + LENGTH_BYTES + key.length, 0));
  let at = 0;
  for (const key of keys) {
    at = bytes.writeUInt32BE(key.length, at);
    for (let index = 0; index < key.length; index++) bytes[at++] = key.charCodeAt(index);
  }
  return bytes;
}

export function unpack(value: Uint8Array): Key[] {
  const bytes = Buffer.from(value.buffer, value.byteOffset, value.length);
  const keys: Key[] = [];
  for (let at = 0; at < bytes.length;) {
    const start = at + LENGTH_BYTES;
    at = start + bytes.readUInt32BE(at);
    keys.push(bytes.toString('latin1', start, at));
  }
  return keys;
}
