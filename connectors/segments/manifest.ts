/**
 * Which segments make up a table. Each has a versioned key of its own, so writers that only add
 * segments never conflict. Zone maps are large and never change, so they have separate keys that
 * are read once.
 */
import { sqlError } from '../../catalog/errors.ts';
import { MANIFESTS_PREFIX, manifestPrefix, zoneMapsPrefix } from '../../catalog/keyspace.ts';
import { deserialize, serialize } from '../../catalog/serial.ts';
import { type Key, prefixRange } from '../../catalog/store/key-value.ts';
import type { ReadOptions, Transaction } from '../../catalog/txn/transaction.ts';
import type { Transactions } from '../../catalog/txn/transactions.ts';
import type { Segment, WrittenSegment, ZoneMaps } from './segment.ts';

/** Names are ASCII, and the zero keeps one key from being a prefix of another. */
const entryKey = (storage: number, name: string): Key => `${manifestPrefix(storage)}${name}\0`;
const zoneMapsKey = (storage: number, name: string): Key => `${zoneMapsPrefix(storage)}${name}\0`;

export class Manifests {
  readonly #zoneMaps = new Map<string, ZoneMaps>();

  constructor(private readonly transactions: Transactions) {}

  /** Oldest first. */
  async list(storage: number, txn: Transaction, options?: ReadOptions): Promise<Segment[]> {
    const segments: Segment[] = [];
    for await (const page of txn.scan(prefixRange(manifestPrefix(storage)), options)) {
      for (const { value } of page) segments.push(deserialize<Segment>(value));
    }
    return segments;
  }

  async zoneMapsOf(storage: number, { name }: Segment, txn: Transaction): Promise<ZoneMaps> {
    let zoneMaps = this.#zoneMaps.get(name);
    if (!zoneMaps) {
      const [stored] = await txn.get([zoneMapsKey(storage, name)]);
      if (!stored) throw sqlError('dataCorrupted', `segment ${name} has lost its zone maps`);
      zoneMaps = deserialize<ZoneMaps>(stored);
      this.#zoneMaps.set(name, zoneMaps);
    }
    return zoneMaps;
  }

  add(storage: number, { segment, zoneMaps }: WrittenSegment, txn: Transaction): void {
    txn.put(entryKey(storage, segment.name), serialize(segment));
    txn.put(zoneMapsKey(storage, segment.name), serialize(zoneMaps));
  }

  /** Reads the entries first, so that of two transactions that remove a segment one fails. */
  async remove(storage: number, segments: readonly Segment[], txn: Transaction): Promise<void> {
    await txn.get(segments.map(({ name }) => entryKey(storage, name)));
    for (const { name } of segments) {
      txn.delete(entryKey(storage, name));
      txn.delete(zoneMapsKey(storage, name));
    }
  }

  drop(storage: number, txn: Transaction): void {
    txn.discard(prefixRange(manifestPrefix(storage)));
    txn.discard(prefixRange(zoneMapsPrefix(storage)));
  }

  /** The segments that any uncollected version of any manifest names. */
  async retainedNames(): Promise<Set<string>> {
    const keys = await this.transactions.retainedKeys(prefixRange(MANIFESTS_PREFIX));
    const prefixLength = manifestPrefix(0).length;
    return new Set([...keys].map((key) => key.slice(prefixLength, -1)));
  }

  forget(name: string): void {
    this.#zoneMaps.delete(name);
  }
}
