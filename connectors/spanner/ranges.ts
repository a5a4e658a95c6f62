/** Where a cluster may cut a Spanner table: between rows of its root, so that each keeps its descendants. */
import { sqlError } from '../../catalog/errors.ts';
import { encodeKey } from '../../catalog/values/key-codec.ts';
import type { Ranges } from '../../engine/table-kind.ts';
import { rowOrder, tableRange } from './keys.ts';

export const ranges: Ranges = {
  whole: (table) => (table.interleaving ? undefined : tableRange(table)),
  keyTypes: (table) => rowOrder(table).types,
  keyAt(table, values) {
    const { prefix, types } = rowOrder(table);
    if (values.includes(null)) throw sqlError('nullValueNotAllowed', 'a key cannot be NULL');
    return prefix + encodeKey(types.slice(0, values.length), values);
  },
};
