/** Bounds the rows and keys that a statement must keep in memory until it ends. */
import { sqlError } from '../../../catalog/errors.ts';
import type { Value } from '../../../catalog/values/value.ts';

const MAX_MEGABYTES = 512;
const ROW_BYTES = 64;
const VALUE_BYTES = 24;

/** About how many bytes of memory it takes. */
export function sizeOf(value: Value): number {
  if (typeof value === 'string' || value instanceof Uint8Array) return VALUE_BYTES + value.length;
  if (!Array.isArray(value)) return VALUE_BYTES;
  return (value as readonly Value[]).reduce<number>((sum, each) => sum + sizeOf(each), ROW_BYTES);
}

export class Holding {
  #bytes = 0;

  constructor(private readonly what: string) {}

  /** Takes a row, or an encoded key. */
  add(held: Value): void {
    if ((this.#bytes += sizeOf(held)) <= MAX_MEGABYTES * 2 ** 20) return;
    throw sqlError(
      'programLimitExceeded',
      `statement is too large: ${this.what} need more than ${MAX_MEGABYTES} MB of memory`,
      { hint: 'Split the work into several smaller statements.' },
    );
  }
}
