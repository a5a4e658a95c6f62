/** Runs `INSERT … ON CONFLICT` in batches, with the outcome of taking the rows one at a time. */
import { sqlError } from '../../../catalog/errors.ts';
import type { IndexDefinition, TableDefinition } from '../../../catalog/schema/objects.ts';
import type { Key } from '../../../catalog/store/key-value.ts';
import { encodeNullableKey } from '../../../catalog/values/key-codec.ts';
import { rowsOfBatch } from '../../../catalog/values/value.ts';
import type { Row, RowSource } from '../../connector.ts';
import type { IndexedRow, RowChange } from '../../table-kind.ts';
import { nth } from '../../plan/build.ts';
import { required } from '../../sql/parse.ts';
import type { StatementContext } from '../context.ts';
import { assigned } from './assignments.ts';
import { Changes } from './changes.ts';
import type { ConflictClause } from './conflict-clause.ts';
import type { OnChanged } from './returning.ts';
import { rowFunction } from './row-function.ts';
import type { TableWriter } from './table-writer.ts';

/** Decides what becomes of a batch of proposed rows. It may leave some for another round. */
type Resolver = (
  rows: readonly IndexedRow[],
) => Promise<{ changes: RowChange[]; left: readonly IndexedRow[] }>;

class Arbiters {
  readonly #indexes;

  constructor(
    indexes: readonly IndexDefinition[],
    private readonly writer: TableWriter,
  ) {
    this.#indexes = indexes.map((index) => ({
      index,
      place: writer.table.indexes.indexOf(index),
      types: index.keys.map(({ type }) => type),
    }));
  }

  /** Two rows conflict exactly if they share one of these. */
  claimsOf({ keys }: IndexedRow): Key[] {
    return this.#indexes.flatMap(({ index, place, types }) => {
      const key = keys[place];
      if (!key || (key.includes(null) && !index.nullsNotDistinct)) return [];
      return `${place}:${encodeNullableKey(types, key)}`;
    });
  }

  /** For each row, the stored one that it conflicts with. */
  async findConflicts(
    rows: readonly IndexedRow[],
    isForUpdate = false,
  ): Promise<(Row | undefined)[]> {
    let conflicts: (Row | undefined)[] = [];
    for (const { index, place } of this.#indexes) {
      const keys = rows.map((row) => row.keys[place]);
      const found = await this.writer.store.findUnique(index, keys, isForUpdate);
      conflicts = found.map((row, at) => conflicts[at] ?? row);
    }
    return conflicts;
  }

  /** Adds the row's claims to `claimed` and returns true, unless one of them is there already. */
  claim(row: IndexedRow, claimed: Set<Key>): boolean {
    const claims = this.claimsOf(row);
    if (claims.some((key) => claimed.has(key))) return false;
    for (const key of claims) claimed.add(key);
    return true;
  }
}

function doNothing(arbiters: Arbiters): Resolver {
  return async (rows) => {
    const conflicts = await arbiters.findConflicts(rows);
    const claimed = new Set<Key>();
    const fresh = rows.filter((row, at) => !conflicts[at] && arbiters.claim(row, claimed));
    return { changes: fresh.map((after) => ({ after })), left: [] };
  };
}

function affectedTwice() {
  const message = 'ON CONFLICT DO UPDATE command cannot affect row a second time';
  const hint = 'Ensure that no two of the proposed rows have the same constrained values.';
  return sqlError('cardinalityViolation', message, { hint });
}

/** A round takes rows that cannot conflict with each other. The rest wait to see its changes. */
async function doUpdate(
  update: NonNullable<ConflictClause['update']>,
  arbiters: Arbiters,
  writer: TableWriter,
  context: StatementContext,
): Promise<Resolver> {
  const testCondition = await rowFunction(update.condition, context);
  const computeValues = await rowFunction(update.values, context);
  const written = new Set<Key>();
  return async (proposed) => {
    const claimed = new Set<Key>();
    const rows: IndexedRow[] = [];
    const left: IndexedRow[] = [];
    for (const row of proposed) (arbiters.claim(row, claimed) ? rows : left).push(row);
    const conflicts = await arbiters.findConflicts(rows, true);
    const clashes = conflicts.flatMap((stored, at) => {
      if (!stored) return [];
      if (written.has(writer.identify(stored))) throw affectedTwice();
      return { at, stored, both: [...stored, ...nth(rows, at).values] };
    });
    const verdicts = await testCondition(clashes.map(({ both }) => both));
    const chosen = clashes.filter((_, at) => nth(verdicts, at)[0]);
    // Two proposed rows can reach one stored row through different partial indexes.
    const distinct = new Set(chosen.map(({ stored }) => writer.identify(stored)));
    if (distinct.size < chosen.length) throw affectedTwice();
    const values = await computeValues(chosen.map(({ both }) => both));
    const old = chosen.map(({ stored }) => stored);
    const before = await writer.index(old);
    const after = await writer.finish(
      old.map((row, at) => assigned(row, update.assignments, nth(values, at))),
    );
    const outcomes = rows.map((row, at): RowChange => (conflicts[at] ? {} : { after: row }));
    chosen.forEach(({ at }, place) => {
      outcomes[at] = { before: nth(before, place), after: nth(after, place) };
    });
    const changes = outcomes.filter((change) => change.after);
    for (const change of changes) {
      const key = writer.identify(required(change.after).values);
      writer.holding.add(key);
      written.add(key);
    }
    return { changes, left };
  };
}

/** The rows come from a plan made by `storedRows`. Returns how many were inserted or updated. */
export async function upsertRows(
  table: TableDefinition,
  clause: ConflictClause,
  source: RowSource,
  onChanged: OnChanged,
  context: StatementContext,
): Promise<number> {
  const all = new Changes(context);
  const writer = await all.writerOf(table);
  const arbiters = new Arbiters(clause.arbiters, writer);
  const resolve = clause.update
    ? await doUpdate(clause.update, arbiters, writer, context)
    : doNothing(arbiters);
  let count = 0;
  await source.forEachBatch(async (batch) => {
    const proposed = rowsOfBatch(batch).map((row) => writer.store.complete(row));
    let rows: readonly IndexedRow[] = await writer.finish(proposed);
    while (rows.length > 0) {
      const { changes, left } = await resolve(rows);
      await all.apply(writer, changes);
      await writer.settle();
      await onChanged?.(changes.map(({ after }) => required(after).values));
      count += changes.length;
      rows = left;
    }
  });
  await all.finish();
  return count;
}
