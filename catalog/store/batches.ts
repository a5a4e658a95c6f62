/** What every key-value store asks of a batch before it writes any of it. */
import { sqlError } from '../errors.ts';
import type { Key } from './key-value.ts';

/** What lmdb-js allows with its default page size. All stores share it, so data can move. */
export const MAX_KEY_BYTES = 1978;

export function checkChange(key: Key, value: Uint8Array | null): void {
  if (key.length > MAX_KEY_BYTES) {
    throw sqlError(
      'programLimitExceeded',
      `key of ${key.length} bytes exceeds the store's maximum of ${MAX_KEY_BYTES}`,
    );
  }
  if (key.length === 0 || /[\u0100-\uffff]/.test(key)) {
    throw sqlError('internalError', 'a key must be one or more bytes');
  }
  if (value !== null && !(value instanceof Uint8Array)) {
    throw sqlError('internalError', 'a value must be bytes or null');
  }
}
