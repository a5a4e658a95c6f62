/** Roles and privileges. */
import type { Family } from '../family.ts';
import { runGrant } from './grants.ts';
import { runGrantRole } from './membership.ts';
import { runAlterRole, runCreateRole, runDropRole } from './roles.ts';

export const access: Family = {
  runs: {
    CreateRoleStmt: runCreateRole,
    AlterRoleStmt: runAlterRole,
    DropRoleStmt: runDropRole,
    GrantRoleStmt: runGrantRole,
    GrantStmt: runGrant,
  },
};
