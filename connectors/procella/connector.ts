/** Procella tables: columns in segments, where every write is visible as soon as it commits. */
import { sqlError, unsupported } from '../../catalog/errors.ts';
import type { TableDefinition } from '../../catalog/schema/objects.ts';
import type { TableKind } from '../../engine/connector.ts';
import type { SegmentLayer } from '../segments/layer.ts';
import { blockTest } from '../segments/pruning.ts';
import type { SegmentSplit } from '../segments/segment.ts';

function unsupportedFeature({ rowKey, indexes, foreignKeys }: TableDefinition) {
  if (rowKey.length > 0) return 'a primary key';
  if (indexes.some(({ constraint }) => constraint)) return 'a unique constraint';
  if (indexes.length > 0) return 'an index';
  return foreignKeys.length > 0 ? 'a foreign key' : undefined;
}

export function createProcella(segments: SegmentLayer): TableKind<SegmentSplit> {
  return {
    name: 'procella',
    define(table) {
      const feature = unsupportedFeature(table);
      if (feature) {
        throw unsupported(`${feature} on a procella table`, {
          hint: 'Leave it out, or create the table USING spanner.',
        });
      }
      if (table.columns.length > 0) return table;
      throw sqlError('invalidTableDefinition', 'a procella table needs at least one column');
    },
    drop: (table, txn) => segments.drop(table, txn),
    filterSupport: ({ handle }, filters) =>
      filters.map((filter) => (blockTest(filter, handle.columns) ? 'inexact' : 'unsupported')),
    describeScan: (scan, { txn }) => segments.describeScan(scan, txn),
    planScan: (scan, width, { txn }) => segments.planScan(scan, width, txn),
    writes: { append: (table, rows, context) => segments.append(table, rows, context) },
    compact: (table, context) => segments.compact(table, context),
  };
}
