/** Checks and stores the body of a function in SQL. */
import type { CreateFunctionStmt, Node, SelectStmt } from 'libpg-query';
import { unsupported } from '../../../catalog/errors.ts';
import type { RoutineDefinition } from '../../../catalog/schema/objects.ts';
import { type DeclaredType, inputsOf } from '../../../catalog/schema/routines.ts';
import { project } from '../../plan/build.ts';
import { bindBody, bindQueryOf, pathOf } from '../../sql/bind/routines/bodies.ts';
import { bodyOf, soleQuery } from '../../sql/bind/routines/body-text.ts';
import { type Instance, isOpenRecord } from '../../sql/bind/routines/instances.ts';
import type { Binder } from '../../sql/bind/scope.ts';
import { match, walk } from '../../sql/parse.ts';
import type { StatementContext } from '../context.ts';
import { queryText } from '../ddl/deparse.ts';
import { pinQuery } from '../ddl/views.ts';
import { tableFunctionCalls } from '../outside.ts';
import { scopeFor } from '../scope.ts';
import { saveRoutine } from './saving.ts';

/** Its body cannot be bound until a call gives it types. */
function isGeneric(routine: RoutineDefinition): boolean {
  return inputsOf(routine).some(({ type, generic }) => generic ?? isOpenRecord(type));
}

/** A call whose arguments could be anything. */
function anyCall(routine: RoutineDefinition, { ids }: Binder): Instance {
  const args = inputsOf(routine).map(({ type }) => ({
    expr: { kind: 'column', id: ids.next(), type } as const,
  }));
  return { routine, args, typeOf: ({ type }: DeclaredType) => type };
}

/** Files are opened before any call is bound. */
function requireFixedFiles(query: SelectStmt, context: StatementContext): void {
  for (const call of tableFunctionCalls(query, context)) {
    walk(call.args, (node) => {
      if (node.ColumnRef ?? node.ParamRef)
        throw unsupported("a function's parameter as the argument of a file reader");
    });
  }
}

function queryIn(body: Node): SelectStmt {
  const returned = match(body, 'ReturnStmt');
  if (returned) {
    const targetList = [{ ResTarget: { val: returned.returnval } }];
    const query = { targetList, limitOption: 'LIMIT_OPTION_DEFAULT', op: 'SETOP_NONE' } as const;
    return soleQuery([{ SelectStmt: query }]);
  }
  const statements = match(match(body, 'List')?.items?.[0], 'List')?.items ?? [];
  const [only, more] = statements;
  return only && !more && match(only, 'ReturnStmt') ? queryIn(only) : soleQuery(statements);
}

/** `RETURN` and `BEGIN ATOMIC` bodies are bound now, and depend on what they use. */
async function withParsedBody(
  given: RoutineDefinition,
  body: Node,
  outer: StatementContext,
): Promise<RoutineDefinition> {
  const routine = { ...given, form: match(body, 'ReturnStmt') ? 'return' : 'atomic' } as const;
  const context = { ...outer, settings: pathOf(routine, outer) };
  const query = queryIn(body);
  requireFixedFiles(query, context);
  if (isGeneric(routine)) return { ...routine, body: queryText({ SelectStmt: query }) };
  const { sql, pins } = await pinQuery(query, context, (binder) => {
    const { plan, value } = bindQueryOf(query, anyCall(routine, binder), binder);
    return project(plan, [binder.ids.assign('value', value)]);
  });
  return { ...routine, body: sql, pins };
}

/** The body is checked once it is saved, so that a call of itself is seen for what it is. */
export async function defineInSql(
  given: RoutineDefinition,
  { sql_body: body, replace }: CreateFunctionStmt,
  context: StatementContext,
): Promise<void> {
  const defined = body ? await withParsedBody(given, body, context) : given;
  const routine = saveRoutine(defined, replace, context);
  const query = bodyOf(routine);
  requireFixedFiles(query, context);
  if (isGeneric(routine) || !context.settings.check_function_bodies) return;
  const { binder } = await scopeFor(undefined, context, routine);
  bindBody(anyCall(routine, binder), binder);
}
