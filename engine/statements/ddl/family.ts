/** Statements that change the catalog's schemas and relations. */
import type { Family } from '../family.ts';
import { bindCreateTableAs, runCreateTable } from './create-table.ts';
import { runDrop } from './drop.ts';

export const ddl: Family = {
  binds: { CreateTableAsStmt: bindCreateTableAs },
  runs: { CreateStmt: runCreateTable, DropStmt: runDrop },
};
