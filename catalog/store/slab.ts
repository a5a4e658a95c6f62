/** Cheap copies of small byte strings, which share slabs because an ArrayBuffer each is slow. */
import { markAsUntransferable } from 'node:worker_threads';

const SLAB_BYTES = 8192;
/** Up to this length a loop beats making the view that `set` needs. */
const SHORT_BYTES = 48;

let slab = new ArrayBuffer(0);
let used = 0;

/** A copy of the first `length` bytes. Its memory is never handed out again. */
export function copyBytes(source: Uint8Array, length: number): Uint8Array {
  const copy = allocate(length);
  if (length <= SHORT_BYTES) {
    for (let index = 0; index < length; index++) copy[index] = source[index]!;
  } else {
    copy.set(new Uint8Array(source.buffer, source.byteOffset, length));
  }
  return copy;
}

function allocate(length: number): Uint8Array {
  if (length > SLAB_BYTES / 4) return new Uint8Array(length);
  if (used + length > slab.byteLength) {
    slab = new ArrayBuffer(SLAB_BYTES);
    markAsUntransferable(slab);
    used = 0;
  }
  used += length;
  return new Uint8Array(slab, used - length, length);
}
