/** `sys.ranges`: which of a cluster's groups holds each range of each table. */
import { manifestPrefix } from '../../catalog/keyspace.ts';
import { prefixRange } from '../../catalog/store/key-value.ts';
import type { Placement } from '../../catalog/txn/authority.ts';
import { schemaName } from '../../engine/sql/functions/catalog/relations.ts';
import type { TableKind } from '../../engine/table-kind.ts';
import { type SystemTable, view } from './declaration.ts';
import { readableTables } from './storage.ts';

/** A table that is not kept in the order of its keys is one range, which holds its manifest. */
export const ranges = (
  kinds: readonly TableKind[],
  placement: Placement | undefined,
): SystemTable =>
  view('ranges', 'schema table_name:name from_key to_key:text group_number:int4', (context) =>
    readableTables(context).flatMap(({ relation, table }) => {
      const own = kinds.find(({ name }) => name === table.kind)?.ranges;
      const whole = own ? own.whole(table) : prefixRange(manifestPrefix(table.storage));
      const pieces = whole ? (placement?.piecesOf(whole) ?? []) : [];
      return pieces.map(({ label, group }, place) => ({
        schema: schemaName(relation.schema, context),
        table_name: relation.name,
        from_key: label,
        to_key: pieces[place + 1]?.label,
        group_number: group,
      }));
    }),
  );
