/** Spanner tables: rows stored under their primary keys, as versioned keys of the store. */
import type { ClusterNode } from '../../catalog/cluster/node.ts';
import { readerFor } from '../../catalog/cluster/waits.ts';
import { sqlError, unsupported } from '../../catalog/errors.ts';
import { indexPrefix, journalKey, rowsPrefix } from '../../catalog/keyspace.ts';
import type { TableDefinition } from '../../catalog/schema/objects.ts';
import { type KeyValueReader, prefixRange } from '../../catalog/store/key-value.ts';
import { INT8, typeName } from '../../catalog/types.ts';
import { isKeyType } from '../../catalog/values/key-codec.ts';
import type { ConnectorContext } from '../../engine/connector.ts';
import type { RowStore } from '../../engine/table-kind.ts';
import { patienceOf } from '../../engine/settings.ts';
import { readBatch } from './batches.ts';
import type { RowKind } from './columnar/scans.ts';
import { history } from './history.ts';
import { rowOrder, tableRange } from './keys.ts';
import { RowFinder } from './lookups.ts';
import { readOrder } from './reads.ts';
import { ranges } from './ranges.ts';
import { rowIds } from './row-ids.ts';
import { Samples } from './samples.ts';
import { planRowScan } from './scan.ts';
import { createSeeker } from './seeker.ts';
import { seeksFor } from './seeks.ts';
import type { RowSplit } from './splits.ts';
import { describeRowScan } from './statistics.ts';
import { Verification } from './verification.ts';
import { RowWriter } from './writes.ts';

function define(table: TableDefinition): TableDefinition {
  for (const { id, name, type } of table.columns) {
    if (table.rowKey.includes(id) && !isKeyType(type)) {
      const message = `column "${name}" of type ${typeName(type)} cannot be part of a primary key`;
      throw sqlError('undefinedObject', message);
    }
  }
  for (const { type } of table.indexes.flatMap(({ keys }) => keys)) {
    if (!isKeyType(type)) throw unsupported(`an index on a value of type ${typeName(type)}`);
  }
  if (table.rowKey.length > 0) return table;
  const id = table.lastColumnId + 1;
  const rowId = { id, name: 'row id', type: INT8, notNull: true, hidden: true };
  return { ...table, columns: [...table.columns, rowId], lastColumnId: id, rowKey: [id] };
}

export function createSpanner(store: KeyValueReader, node?: ClusterNode): RowKind<RowSplit> {
  const samples = new Samples(store);
  const nextRowId = rowIds(node?.members);
  const groups = node?.groups ?? [store];
  const storeOf = ({ txn }: ConnectorContext) => (node ? readerFor(txn, store) : store);

  function open(table: TableDefinition, context: ConnectorContext): RowStore {
    const { txn } = context;
    samples.noteWrite();
    const finder = new RowFinder(table, storeOf(context), context);
    const patience = patienceOf(context.settings, context.signal);
    const writer = new RowWriter(table, txn, patience);
    const rowId = table.columns.findIndex(({ hidden }) => hidden);
    return {
      complete: (row) => (rowId < 0 ? row : row.toSpliced(rowId, 0, nextRowId(txn.snapshot))),
      find: (columns, keys) => finder.find(columns, keys),
      findUnique: (index, keys, isForUpdate) => finder.findUnique(index, keys, isForUpdate),
      apply: (changes) => writer.apply(changes),
      fillIndex: (index, rows) => writer.fillIndex(index, rows),
      readBatch: (from, most, waitMs) =>
        readBatch(table, { from, most, waitMs }, storeOf(context), context),
      lockAll: () => txn.lock([tableRange(table)], 'shared', patience),
      dropIndex: ({ id }) => txn.discard(prefixRange(indexPrefix(table.storage, id))),
    };
  }

  return {
    name: 'spanner',
    define,
    drop({ storage }, txn) {
      txn.discard(prefixRange(rowsPrefix(storage)));
      txn.discard(prefixRange(indexPrefix(storage)));
      txn.discard(prefixRange(journalKey(storage)));
    },
    async evict(table, txn) {
      for await (const page of readOrder(store, rowOrder(table), txn.view([tableRange(table)]))) {
        for (const { key } of page) txn.delete(key);
        await txn.spill(() => ({}));
      }
    },

    /** An index's filters are inexact, since a scan gives up on one that matches too much. */
    filterSupport(table, filters) {
      const { rows, indexes } = seeksFor(table, filters);
      return filters.map((filter) => {
        if (rows.exact.has(filter)) return 'exact';
        return [rows, ...indexes].some(({ used }) => used.has(filter)) ? 'inexact' : 'unsupported';
      });
    },
    ranges,
    isOrdered: true,
    isSerial: true,
    isPortable: true,
    describeScan: (scan, { txn }) => describeRowScan(scan, store, samples, txn),
    planScan: (scan, width, context) => planRowScan(scan, width, { store, samples }, context),
    seeker: (table, fields) => createSeeker(table, fields, storeOf),
    writes: { open },
    verify: (table, context, withKeys) =>
      new Verification(table, withKeys, store, groups, context).run(),
    history,
  };
}
