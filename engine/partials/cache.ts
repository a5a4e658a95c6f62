/**
 * The partial aggregates that are kept, and the memory of what has been asked. A part never changes,
 * so nothing here goes stale: what is no longer asked for is pushed out.
 */
import { LRUCache } from 'lru-cache';
import type { Value } from '../../catalog/values/value.ts';
import type { Row } from '../connector.ts';

const MAX_BYTES = 2 ** 26;
const MAX_PART_BYTES = 2 ** 20;
const MAX_REMEMBERED = 4096;

/** About what an entry and a row take by themselves, and a value apart from its text. */
const ENTRY_BYTES = 256;
const ROW_BYTES = 48;
const VALUE_BYTES = 32;

/** An aggregate, with the conditions that are left to test on a part's rows. */
export interface Variant {
  readonly name: string;
  /** Whether some part has been found to have few groups. */
  isProven: boolean;
  /** Parts of no more rows than this are expected to have too many. */
  crowdedRows: number;
}

/** `refused` stands for a part that is better scanned. */
export type Entry = readonly Row[] | 'refused';

function bytesOfValue(value: Value): number {
  if (typeof value === 'string') return VALUE_BYTES + 2 * value.length;
  return VALUE_BYTES + (value instanceof Uint8Array ? value.length : 0);
}

function bytesOf(entry: Entry): number {
  let bytes = ENTRY_BYTES;
  for (const row of entry === 'refused' ? [] : entry)
    bytes += row.reduce((sum: number, value) => sum + bytesOfValue(value), ROW_BYTES);
  return bytes;
}

export class PartialCache {
  /** By aggregate, the conditions of its latest run. */
  readonly latest = new LRUCache<string, readonly string[]>({
    max: MAX_REMEMBERED,
    maxSize: 16 * MAX_REMEMBERED,
    sizeCalculation: (conditions) => conditions.length + 1,
  });
  readonly variants = new LRUCache<string, Variant>({ max: MAX_REMEMBERED });
  readonly #entries: LRUCache<string, Entry>;

  constructor(maxBytes = MAX_BYTES) {
    this.#entries = new LRUCache({ maxSize: maxBytes, sizeCalculation: bytesOf });
  }

  get(variant: string, part: string): Entry | undefined {
    return this.#entries.get(`${variant} ${part}`);
  }

  set(variant: string, part: string, entry: Entry): void {
    this.#entries.set(`${variant} ${part}`, bytesOf(entry) > MAX_PART_BYTES ? 'refused' : entry);
  }
}
