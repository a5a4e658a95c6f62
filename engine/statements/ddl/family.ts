/** Statements that change the catalog's schemas and relations. */
import type { Family } from '../family.ts';
import { runAlterTable } from './alter-table.ts';
import { runComment } from './comments.ts';
import { runCreateIndex } from './create-index.ts';
import { bindCreateTableAs } from './create-table-as.ts';
import { runCreateTable } from './create-table.ts';
import { runDrop } from './drop.ts';
import { bindCreateMaterializedView, runRefresh } from './materialized-views.ts';
import { runAlterOwner } from './ownership.ts';
import { runRename, runSetSchema } from './rename.ts';
import { runCreateSchema } from './schemas.ts';
import { runAlterSequence, runCreateSequence } from './sequences.ts';
import { runTruncate } from './truncate.ts';
import { runAlterType, runCreateType } from './types.ts';
import { runVacuum } from './vacuum.ts';
import { runCreateView } from './views.ts';

export const ddl: Family = {
  binds: {
    CreateTableAsStmt: (statement, context) =>
      statement.objtype === 'OBJECT_MATVIEW'
        ? bindCreateMaterializedView(statement, context)
        : bindCreateTableAs(statement, context),
  },
  runs: {
    AlterObjectSchemaStmt: runSetSchema,
    AlterOwnerStmt: runAlterOwner,
    AlterSeqStmt: runAlterSequence,
    AlterTableStmt: (statement, context) =>
      (statement.objtype === 'OBJECT_TYPE' ? runAlterType : runAlterTable)(statement, context),
    CommentStmt: runComment,
    CompositeTypeStmt: runCreateType,
    CreateSchemaStmt: runCreateSchema,
    CreateSeqStmt: runCreateSequence,
    CreateStmt: runCreateTable,
    DropStmt: runDrop,
    IndexStmt: runCreateIndex,
    RefreshMatViewStmt: runRefresh,
    RenameStmt: runRename,
    TruncateStmt: runTruncate,
    VacuumStmt: runVacuum,
    ViewStmt: runCreateView,
  },
};
