/** Statements about servers and foreign tables. Those that other objects share are in `ddl`. */
import { unsupported } from '../../../catalog/errors.ts';
import type { Family } from '../family.ts';
import { runCreateForeignTable, runImport } from './create-table.ts';
import { runAlterServer, runCreateServer } from './servers.ts';

function refuseUserMapping(): never {
  throw unsupported('a user mapping', {
    hint: "Put the login in the server's options. For another login, create another server.",
  });
}

export const foreign: Family = {
  runs: {
    AlterForeignServerStmt: runAlterServer,
    AlterUserMappingStmt: refuseUserMapping,
    CreateForeignServerStmt: runCreateServer,
    CreateForeignTableStmt: runCreateForeignTable,
    CreateUserMappingStmt: refuseUserMapping,
    DropUserMappingStmt: refuseUserMapping,
    ImportForeignSchemaStmt: runImport,
  },
};
