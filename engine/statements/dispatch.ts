/** Sends each kind of statement to its family. */
import type { Node } from 'libpg-query';
import { unsupported } from '../../catalog/errors.ts';
import { Query } from '../exec/query.ts';
import { describeKind } from '../sql/parse.ts';
import { runCall } from './call.ts';
import { bindDelete, bindUpdate } from './change.ts';
import type { BoundStatement, Completion, StatementContext } from './context.ts';
import { bindCopy } from './copy.ts';
import { bindCreateTableAs, runCreateTable } from './create-table.ts';
import { runDrop } from './drop.ts';
import { runExplain } from './explain.ts';
import { bindInsert } from './insert.ts';
import { bindSelect } from './select.ts';
import { runSet, runShow } from './settings.ts';

/** Nothing, for a statement that has no query at its heart. */
function bindStatement(node: Node, context: StatementContext): Promise<BoundStatement> | undefined {
  if ('SelectStmt' in node) return bindSelect(node.SelectStmt, context);
  if ('InsertStmt' in node) return bindInsert(node.InsertStmt, context);
  if ('UpdateStmt' in node) return bindUpdate(node.UpdateStmt, context);
  if ('DeleteStmt' in node) return bindDelete(node.DeleteStmt, context);
  if ('CopyStmt' in node) return bindCopy(node.CopyStmt, context);
  if ('CreateTableAsStmt' in node) return bindCreateTableAs(node.CreateTableAsStmt, context);
  return undefined;
}

export async function runStatement(node: Node, context: StatementContext): Promise<Completion> {
  const bound = await bindStatement(node, context);
  if (bound) return bound.run(await Query.plan(bound.plan, bound.ids, context));
  if ('CreateStmt' in node) return runCreateTable(node.CreateStmt, context);
  if ('DropStmt' in node) return runDrop(node.DropStmt, context);
  if ('ExplainStmt' in node) return runExplain(node.ExplainStmt, context, bindStatement);
  if ('CallStmt' in node) return runCall(node.CallStmt, context);
  if ('VariableSetStmt' in node) return runSet(node.VariableSetStmt, context);
  if ('VariableShowStmt' in node) return runShow(node.VariableShowStmt, context);
  throw unsupported(`the ${describeKind(node)} statement`);
}
