/** Statements that change the catalog's schemas and relations. */
import type { Family } from '../family.ts';
import { bindCreateTableAs } from './create-table-as.ts';
import { runCreateTable } from './create-table.ts';
import { runDrop } from './drop.ts';
import { runCreateSchema } from './schemas.ts';
import { runAlterSequence, runCreateSequence } from './sequences.ts';

export const ddl: Family = {
  binds: { CreateTableAsStmt: bindCreateTableAs },
  runs: {
    AlterSeqStmt: runAlterSequence,
    CreateSchemaStmt: runCreateSchema,
    CreateSeqStmt: runCreateSequence,
    CreateStmt: runCreateTable,
    DropStmt: runDrop,
  },
};
