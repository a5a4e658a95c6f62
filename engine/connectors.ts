/** Everything the server plugs into the coordinator. */
import type { Connector } from './connector.ts';
import type { FileAccess, TableFunction } from './file-access.ts';
import type { TableKind } from './table-kind.ts';
import type { SystemSchemas } from './environment.ts';
import type { Wrapper } from './wrapper.ts';

export interface Connectors {
  readonly all: ReadonlyMap<string, Connector>;
  readonly tableKinds: ReadonlyMap<string, TableKind>;
  /** The kinds that hold materialized views: aggregates, rows that come and go, and plain rows. */
  readonly viewKinds: Readonly<Record<'folded' | 'multiset' | 'plain', string>>;
  readonly tableFunctions: ReadonlyMap<string, TableFunction>;
  readonly wrappers: ReadonlyMap<string, Wrapper>;
  readonly files: FileAccess;
  readonly systemSchemas: SystemSchemas;
}
