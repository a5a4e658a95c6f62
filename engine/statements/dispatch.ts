/** Sends each kind of statement to its family. */
import type { Node } from 'libpg-query';
import { unsupported } from '../../catalog/errors.ts';
import { planWithPartials } from '../partials/reuse.ts';
import { describeKind, kindOf, match } from '../sql/parse.ts';
import { access } from './access/family.ts';
import { runCall } from './call.ts';
import type { BoundStatement, Completion, StatementContext } from './context.ts';
import { runCopy } from './copy.ts';
import { bindSelectInto, intoClauseOf } from './ddl/create-table-as.ts';
import { ddl } from './ddl/family.ts';
import { runExplain } from './explain.ts';
import type { Family } from './family.ts';
import { foreign } from './foreign/family.ts';
import { runOptimize } from './optimize.ts';
import { routines } from './routines/family.ts';
import { bindSelect, runSelect } from './select.ts';
import { session } from './session/family.ts';
import { writes } from './writes/family.ts';

const FAMILIES: readonly Family[] = [
  access,
  ddl,
  foreign,
  routines,
  session,
  writes,
  {
    binds: {
      SelectStmt: (query, context) =>
        intoClauseOf(query) ? bindSelectInto(query, context) : bindSelect(query, context),
    },
    runs: {
      CallStmt: runCall,
      CopyStmt: runCopy,
      ExplainStmt: (statement, context) => runExplain(statement, context, bindStatement),
      OptimizeStmt: runOptimize,
    },
  },
];

type Handler<Result> = (statement: unknown, context: StatementContext) => Result | Promise<Result>;

function handlerOf<Result>(role: keyof Family, node: Node): Handler<Result> | undefined {
  const kind = kindOf(node);
  return FAMILIES.find((family) => family[role]?.[kind])?.[role]?.[kind] as
    Handler<Result> | undefined;
}

/** Nothing, for a statement that has no query at its heart. */
export async function bindStatement(
  node: Node,
  context: StatementContext,
): Promise<BoundStatement | undefined> {
  return handlerOf<BoundStatement>('binds', node)?.(match(node, kindOf(node)), context);
}

export async function runStatement(node: Node, context: StatementContext): Promise<Completion> {
  if ('SelectStmt' in node && !intoClauseOf(node.SelectStmt)) return runSelect(node, context);
  const bound = await bindStatement(node, context);
  if (bound)
    return bound.run(await planWithPartials(bound.plan, bound.binder.ids, context), context);
  const run = handlerOf<Completion>('runs', node);
  if (!run) throw unsupported(`the ${describeKind(node)} statement`);
  return run(match(node, kindOf(node)), context);
}
