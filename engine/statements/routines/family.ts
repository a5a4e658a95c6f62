/** Statements that define users' functions and aggregates. */
import type { Family } from '../family.ts';
import { runAlterFunction } from './alter.ts';
import { runDefine } from './create-aggregate.ts';
import { runCreateFunction } from './create-function.ts';

export const routines: Family = {
  runs: {
    AlterFunctionStmt: runAlterFunction,
    CreateFunctionStmt: runCreateFunction,
    DefineStmt: runDefine,
  },
};
