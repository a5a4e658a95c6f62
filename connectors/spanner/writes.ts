/** Changes a Spanner table's rows and their index entries together, in the transaction's buffer. */
import { journalKey } from '../../catalog/keyspace.ts';
import type { IndexDefinition, TableDefinition } from '../../catalog/schema/objects.ts';
import { type Key, prefixRange } from '../../catalog/store/key-value.ts';
import type { Patience, Transaction } from '../../catalog/txn/transaction.ts';
import { encodeRow } from '../../catalog/values/row-codec.ts';
import type { Row } from '../../engine/connector.ts';
import type { Collision, IndexedRow, RowChange } from '../../engine/table-kind.ts';
import { nth } from '../../engine/plan/build.ts';
import {
  entryKey,
  entryValue,
  indexOrder,
  isExclusive,
  isSecondary,
  keyOfRow,
  type KeyOrder,
  rowKeyOf,
  rowOrder,
} from './keys.ts';

/** Where a row lies. */
interface Placement {
  readonly values: Row;
  readonly rowKey: Key;
  /** For each of the table's indexes. The primary key's is the row's own key. */
  readonly entries: (Key | undefined)[];
}

function isBeingClaimed({ unique, state }: IndexDefinition): boolean {
  return unique && state === 'write-only';
}

export class RowWriter {
  readonly #rows: KeyOrder;
  readonly #orders: readonly KeyOrder[];

  constructor(
    private readonly table: TableDefinition,
    private readonly txn: Transaction,
    private readonly patience: Patience,
  ) {
    this.#rows = rowOrder(table);
    this.#orders = table.indexes.map((index) =>
      isSecondary(index) ? indexOrder(table, index) : this.#rows,
    );
  }

  async apply(changes: readonly RowChange[]): Promise<Collision[]> {
    const removed = changes.reduce((count, { before }) => count + (before ? 1 : 0), 0);
    this.txn.keepJournal(journalKey(this.table.storage), prefixRange(this.#rows.prefix), removed);
    const origins = changes.map(({ before }) => before && this.#place(before));
    if (this.table.indexes.some(isBeingClaimed)) await this.#keepOwnEntries(origins);
    const moves = changes.map(({ after }, at) => {
      const from = origins[at];
      const to = after && this.#place(after, true);
      if (from) this.#remove(from, to);
      const claims = this.table.indexes.map((index, place) => {
        const [values, entry] = [after?.keys[place], to?.entries[place]];
        const isNew = values && entry !== from?.entries[place];
        return isNew && isExclusive(index, values) ? entry : undefined;
      });
      return { row: after, from, to, claims };
    });
    const claimed: Key[] = [];
    for (const { claims } of moves) for (const key of claims) if (key) claimed.push(key);
    const stored = claimed.length > 0 ? await this.txn.get(claimed) : [];
    const taken = new Set(claimed.filter((_, place) => stored[place]));
    const collisions: Collision[] = [];
    for (const { row, from, to, claims } of moves) {
      if (!row || !to) continue;
      const lost = claims.findIndex((key) => key !== undefined && taken.has(key));
      if (lost >= 0) {
        if (from) this.#removeSpared(from, to);
        collisions.push({ row, index: nth(this.table.indexes, lost) });
        continue;
      }
      for (const key of claims) if (key !== undefined) taken.add(key);
      this.txn.put(to.rowKey, encodeRow(this.table.columns, row.values));
      to.entries.forEach((entry, place) => {
        if (entry === undefined || entry === to.rowKey) return;
        const value = this.#entryOf(place, to);
        const isStored = entry === from?.entries[place] && value.equals(this.#entryOf(place, from));
        if (!isStored) this.txn.put(entry, value);
      });
    }
    return collisions;
  }

  async fillIndex(index: IndexDefinition, rows: readonly IndexedRow[]) {
    const place = this.table.indexes.indexOf(index);
    const placed = rows.map((row) => ({ row, to: this.#place(row) }));
    const entries = placed.map(({ to }) => to.entries[place]);
    // A backfill gives way to writers, who have also entered some of its rows already.
    const holders = await this.#holders(
      index.unique ? entries : [],
      index.state && { timeoutMs: 0 },
    );
    for (const { row, to } of placed) {
      const entry = to.entries[place];
      if (entry === undefined) continue;
      if ((holders.get(entry) ?? to.rowKey) !== to.rowKey) return { row, index };
      holders.set(entry, to.rowKey);
      this.txn.put(entry, this.#entryOf(place, to));
    }
    return undefined;
  }

  #place({ values, keys }: IndexedRow, isNew = false): Placement {
    const rowKey = keyOfRow(this.#rows, values);
    const entries = this.#orders.map((order, place) => {
      const key = isNew && order.index?.state === 'delete-only' ? undefined : keys[place];
      return order.index ? key && entryKey(order, key, this.#rows, rowKey) : rowKey;
    });
    return { values, rowKey, entries };
  }

  #entryOf(place: number, { values, rowKey }: Placement): Buffer {
    return entryValue(this.table, nth(this.#orders, place), values, rowKey);
  }

  /** Spares the keys that the row keeps in its next place. */
  #remove({ rowKey, entries }: Placement, next?: Placement): void {
    if (rowKey !== next?.rowKey) this.txn.delete(rowKey);
    entries.forEach((entry, place) => {
      if (entry !== undefined && entry !== next?.entries[place]) this.txn.delete(entry);
    });
  }

  /** For a row that does not get there. Its other keys may be another row's by now. */
  #removeSpared({ rowKey, entries }: Placement, next: Placement): void {
    if (rowKey === next.rowKey) this.txn.delete(rowKey);
    entries.forEach((entry, place) => {
      if (entry !== undefined && entry === next.entries[place]) this.txn.delete(entry);
    });
  }

  /**
   * Until a unique index is complete, a row's key may be absent from it, or be held by a duplicate.
   * The locks keep the backfill from failing this transaction.
   */
  async #keepOwnEntries(origins: readonly (Placement | undefined)[]): Promise<void> {
    const rows = origins.filter((origin) => origin !== undefined);
    for (const [place, index] of this.table.indexes.entries()) {
      if (!isBeingClaimed(index)) continue;
      const keys = rows.map(({ entries }) => entries[place]);
      const holders = await this.#holders(keys, this.patience);
      for (const { entries, rowKey } of rows)
        if (holders.get(entries[place] ?? '') !== rowKey) entries[place] = undefined;
    }
  }

  /** The keys of the rows that these entries point at. With `patience`, the entries are locked. */
  async #holders(entries: readonly (Key | undefined)[], patience?: Patience) {
    const keys = entries.filter((key) => key !== undefined);
    if (keys.length === 0) return new Map<Key, Key>();
    if (patience) await this.txn.lock(keys.map(prefixRange), 'exclusive', patience);
    const stored = await this.txn.get(keys);
    return new Map(
      stored.flatMap((entry, at) => (entry ? [[nth(keys, at), rowKeyOf(this.#rows, entry)]] : [])),
    );
  }
}
