/** Bitmaps of one bit a row, as the kernel and Arrow both use to mark the rows that are not NULL. */

/** The kernel reads and writes whole 64-bit words. */
export function bitmapBytes(rowCount: number): number {
  return Math.ceil(rowCount / 64) * 8;
}

export function setBit(bitmap: Uint8Array, row: number): void {
  bitmap[row >> 3]! |= 1 << (row & 7);
}

/** A vector without NULLs may have no bitmap. */
export function isValid(validity: Uint8Array | null, row: number): boolean {
  return validity === null || (validity[row >> 3]! & (1 << (row & 7))) !== 0;
}
