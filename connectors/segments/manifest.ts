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
const entryKey = (tableId: number, name: string): Key => `${manifestPrefix(tableId)}${name}\0`;
const zoneMapsKey = (tableId: number, name: string): Key => `${zoneMapsPrefix(tableId)}${name}\0`;

export class Manifests {
  readonly #zoneMaps = new Map<string, ZoneMaps>();

  constructor(private readonly transactions: Transactions) {}

  /** Oldest first. */
  async list(tableId: number, txn: Transaction, options?: ReadOptions): Promise<Segment[]> {
    const segments: Segment[] = [];
    for await (const page of txn.scan(prefixRange(manifestPrefix(tableId)), options)) {
      for (const { value } of page) segments.push(deserialize<Segment>(value));
    }
    return segments;
  }

  async zoneMapsOf(tableId: number, { name }: Segment, txn: Transaction): Promise<ZoneMaps> {
    let zoneMaps = this.#zoneMaps.get(name);
    if (!zoneMaps) {
      const [stored] = await txn.get([zoneMapsKey(tableId, name)]);
      if (!stored) throw sqlError('dataCorrupted', `segment ${name} has lost its zone maps`);
      zoneMaps = deserialize<ZoneMaps>(stored);
      this.#zoneMaps.set(name, zoneMaps);
    }
    return zoneMaps;
  }

  add(tableId: number, { segment, zoneMaps }: WrittenSegment, txn: Transaction): void {
    txn.put(entryKey(tableId, segment.name), serialize(segment));
    txn.put(zoneMapsKey(tableId, segment.name), serialize(zoneMaps));
  }

  /** Reads the entries first, so that of two transactions that remove a segment one fails. */
  async remove(tableId: number, segments: readonly Segment[], txn: Transaction): Promise<void> {
    await txn.get(segments.map(({ name }) => entryKey(tableId, name)));
    for (const { name } of segments) {
      txn.delete(entryKey(tableId, name));
      txn.delete(zoneMapsKey(tableId, name));
    }
  }

  drop(tableId: number, txn: Transaction): void {
    txn.discard(prefixRange(manifestPrefix(tableId)));
    txn.discard(prefixRange(zoneMapsPrefix(tableId)));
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
