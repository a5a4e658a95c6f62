/** Statements that change rows. */
import type { Family } from '../family.ts';
import { bindDelete, bindUpdate } from './change.ts';
import { bindInsert } from './insert.ts';

export const writes: Family = {
  binds: { InsertStmt: bindInsert, UpdateStmt: bindUpdate, DeleteStmt: bindDelete },
};
