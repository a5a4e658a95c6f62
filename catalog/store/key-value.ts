/** The ordered key-value store that everything durable but segment files sits on. */

/**
 * A key is a string of bytes, one per character (0 to 255), so that `<` is the store's order and
 * a key can be a `Map` key or travel in a fragment as it is.
 */
export type Key = string;

/** From `start` up to but not including `end`. */
export interface KeyRange {
  readonly start: Key;
  readonly end: Key;
}

export interface Entry {
  readonly key: Key;
  readonly value: Uint8Array;
}

export interface RangeRequest extends KeyRange {
  readonly limit: number;
}

export interface WriteBatch {
  /** The batch applies only if each key holds this value, or is absent where it is `null`. */
  readonly conditions?: readonly { readonly key: Key; readonly value: Uint8Array | null }[];
  /** `null` removes the key. */
  readonly changes: Iterable<readonly [Key, Uint8Array | null]>;
}

/** About how many entries a range has, and the keys of some at even steps, ascending. */
export interface KeySample {
  readonly entries: number;
  readonly keys: readonly Key[];
}

export interface KeyValueReader {
  get(keys: readonly Key[]): Promise<(Uint8Array | undefined)[]>;
  /** The first `limit` entries of each range, in key order. */
  scan(requests: readonly RangeRequest[]): Promise<Entry[][]>;
  /** The last `limit` entries of the range, descending. */
  scanBackward(request: RangeRequest): Promise<Entry[]>;
  /** At most `most` keys. It may take time in proportion to the range, but lets others run. */
  sample(range: KeyRange, most: number): Promise<KeySample>;
  close(): Promise<void>;
}

export interface KeyValueStore extends KeyValueReader {
  /** The longest key the store accepts. */
  readonly maxKeyBytes: number;
  /**
   * Applies all of the batch or none of it, after every batch handed in before it. Resolves once
   * it is synced to disk, with `false` if a condition did not hold.
   */
  write(batch: WriteBatch): Promise<boolean>;
}

/** Every key that starts with `prefix`, which must not be all 0xff bytes. */
export function prefixRange(prefix: Key): KeyRange {
  let last = prefix.length - 1;
  while (prefix.charCodeAt(last) === 0xff) last--;
  const end = prefix.slice(0, last) + String.fromCharCode(prefix.charCodeAt(last) + 1);
  return { start: prefix, end };
}
