/** What a source is asked to do, and the SQL that asks it. */
import type { SqlType } from '../../catalog/types.ts';
import type { Connector, ScanRequest } from '../../engine/connector.ts';
import { nth } from '../../engine/plan/build.ts';
import type { ForeignHandle, RemoteColumn } from './remote.ts';

export interface RemoteOutput {
  /** For messages. */
  readonly name: string;
  readonly type: SqlType;
  /** The column whose values these are, unchanged. Without one, they are computed. */
  readonly origin?: RemoteColumn;
}

export interface RemoteQuery {
  /** One output for each field of the scan, named `f0` and so on, or a constant if there is none. */
  readonly sql: string;
  readonly outputs: readonly RemoteOutput[];
}

export interface PrintOptions {
  /** Puts an output into the form in which it travels. */
  readonly transport?: (sql: string, output: RemoteOutput) => string;
  /** For a split of a scan that `canSplit`: one more condition, given the table's alias. */
  readonly restriction?: (alias: string) => string;
}

/** A wrapper takes `capabilities` for its own. */
export interface Pushdown {
  readonly capabilities: Pick<Connector<ForeignHandle>, 'filterSupport' | 'describeScan'>;
  /** Whether the scan's rows are just those of its parts, however its table is cut up. */
  canSplit(scan: ScanRequest<ForeignHandle>): boolean;
  print(scan: ScanRequest<ForeignHandle>, options?: PrintOptions): RemoteQuery;
}

const REMOTE_ROW_COST = 100;

export function createPushdown(quote: (name: string) => string): Pushdown {
  return {
    capabilities: {
      describeScan: async ({ table }) => ({
        rows: table.handle.table?.rows ?? 0,
        rowCost: REMOTE_ROW_COST,
      }),
    },
    canSplit: () => true,
    print({ table: { handle }, fields }, { transport = (sql: string) => sql, restriction } = {}) {
      const { schema, name, columns } = handle.table!;
      const outputs = fields.map((field) => {
        const origin = nth(columns, field);
        return { name: origin.name, type: origin.type, origin };
      });
      const list = outputs.map(
        (output, place) => `${transport(`t.${quote(output.name)}`, output)} AS f${place}`,
      );
      const where = restriction ? ` WHERE ${restriction('t')}` : '';
      const from = `${quote(schema)}.${quote(name)} AS t`;
      return { sql: `SELECT ${list.join(', ') || '1'} FROM ${from}${where}`, outputs };
    },
  };
}
