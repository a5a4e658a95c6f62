/** Statements that change the catalog's schemas and relations. */
import type { Family } from '../family.ts';
import { runAlterTable } from './alter-table.ts';
import { runComment } from './comments.ts';
import { runCreateIndex } from './create-index.ts';
import { bindCreateTableAs } from './create-table-as.ts';
import { runCreateTable } from './create-table.ts';
import { runDrop } from './drop.ts';
import { runAlterOwner } from './ownership.ts';
import { runRename, runSetSchema } from './rename.ts';
import { runCreateSchema } from './schemas.ts';
import { runAlterSequence, runCreateSequence } from './sequences.ts';
import { runTruncate } from './truncate.ts';
import { runVacuum } from './vacuum.ts';
import { runCreateView } from './views.ts';

export const ddl: Family = {
  binds: { CreateTableAsStmt: bindCreateTableAs },
  runs: {
    AlterObjectSchemaStmt: runSetSchema,
    AlterOwnerStmt: runAlterOwner,
    AlterSeqStmt: runAlterSequence,
    AlterTableStmt: runAlterTable,
    CommentStmt: runComment,
    CreateSchemaStmt: runCreateSchema,
    CreateSeqStmt: runCreateSequence,
    CreateStmt: runCreateTable,
    DropStmt: runDrop,
    IndexStmt: runCreateIndex,
    RenameStmt: runRename,
    TruncateStmt: runTruncate,
    VacuumStmt: runVacuum,
    ViewStmt: runCreateView,
  },
};
