/** Statements about the session itself. */
import type { Family } from '../family.ts';
import { runSet, runShow } from './settings.ts';

export const session: Family = {
  runs: { VariableSetStmt: runSet, VariableShowStmt: runShow },
};
