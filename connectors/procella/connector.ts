/** Procella tables: columns in segments, where every write is visible as soon as it commits. */
import { sqlError, unsupported } from '../../catalog/errors.ts';
import type { TableKind } from '../../engine/connector.ts';
import type { SegmentLayer } from '../segments/layer.ts';
import { blockTest } from '../segments/pruning.ts';
import type { SegmentSplit } from '../segments/segment.ts';

export function createProcella(segments: SegmentLayer): TableKind<SegmentSplit> {
  return {
    name: 'procella',
    define(table) {
      if (table.rowKey.length > 0) {
        throw unsupported('a primary key on a procella table', {
          hint: 'Leave the key out, or create the table USING spanner.',
        });
      }
      if (table.columns.length > 0) return table;
      throw sqlError('invalidTableDefinition', 'a procella table needs at least one column');
    },
    drop: (table, txn) => segments.drop(table, txn),
    filterSupport: ({ handle }, filters) =>
      filters.map((filter) => (blockTest(filter, handle.columns) ? 'inexact' : 'unsupported')),
    planScan: (scan, width, { txn }) => segments.planScan(scan, width, txn),
    insert: (table, rows, context) => segments.append(table, rows, context),
    compact: (table, context) => segments.compact(table, context),
  };
}
