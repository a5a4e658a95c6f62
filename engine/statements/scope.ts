/** Sets the binder up for a statement: what its names mean, and what it may read. */
import type { FuncCall, Node, RangeFunction, RangeVar } from 'libpg-query';
import { SqlError, sqlError, unsupported } from '../../catalog/errors.ts';
import { requirePrivilege, requireSuperuser } from '../../catalog/schema/privileges.ts';
import type { Value } from '../../catalog/values/value.ts';
import type { TableArguments } from '../connector.ts';
import { actorOf } from '../environment.ts';
import { requireRelation } from '../names.ts';
import type { Plan, Table } from '../plan/nodes.ts';
import { statementScope } from '../sql/bind/binder.ts';
import { functionName } from '../sql/bind/calls.ts';
import { scanOf } from '../sql/bind/from.ts';
import type { Binder, Scope } from '../sql/bind/scope.ts';
import { constantValue } from '../sql/fold.ts';
import { at, atNode, itemsOf, match, walk } from '../sql/parse.ts';
import type { StatementContext } from './context.ts';
import { asTable } from './tables.ts';

/** The value of an argument that is needed before planning. */
export function constantArgument(node: Node, scope: Scope): Value {
  const { binder } = scope;
  const value = constantValue(binder.expr(node, scope), binder.environment);
  if (value === undefined) throw unsupported('an argument that is not a constant', atNode(node));
  return value;
}

function tableArguments(call: FuncCall, scope: Scope): TableArguments {
  const positional: Value[] = [];
  const named = new Map<string, Value>();
  for (const node of call.args ?? []) {
    const { name, arg = node } = match(node, 'NamedArgExpr') ?? {};
    if (name === undefined) positional.push(constantArgument(arg, scope));
    else if (!named.has(name)) named.set(name, constantArgument(arg, scope));
    else throw sqlError('syntaxError', `argument name "${name}" used more than once`, atNode(node));
  }
  return { positional, named };
}

/** The plan that reads a relation, for a role that may. */
function readRelation(name: RangeVar, binder: Binder, context: StatementContext): Plan {
  const relation = requireRelation(name, context);
  if (relation.object === 'system table') return scanOf(relation.table, binder);
  if (relation.object !== 'table')
    throw unsupported(`reading the ${relation.object} "${name.relname}"`, at(name));
  requirePrivilege(actorOf(context), 'SELECT', relation);
  return scanOf(asTable(relation), binder);
}

/** The binder does not wait, so the files that the tree's table functions name are opened first. */
export async function scopeFor(tree: unknown, context: StatementContext): Promise<Scope> {
  const calls: FuncCall[] = [];
  walk(tree, (node) => {
    const [first] = (node.RangeFunction as RangeFunction | undefined)?.functions ?? [];
    const call = first && match(itemsOf(first)[0], 'FuncCall');
    if (call) calls.push(call);
  });
  const opened = new Map<FuncCall, Table>();
  const scope = statementScope({
    sources: {
      relation: (name, binder) => readRelation(name, binder, context),
      tableFunction: (call) => opened.get(call),
    },
    environment: context,
    parameters: context.parameters,
  });
  for (const call of calls) {
    const open = context.connectors.tableFunctions.get(functionName(call));
    if (!open) continue;
    context.onUnrepeatable?.();
    requireSuperuser(actorOf(context), 'read files');
    const table = await open(tableArguments(call, scope), context).catch((error: unknown) => {
      throw error instanceof SqlError ? error.located(at(call)) : error;
    });
    opened.set(call, table);
  }
  return scope;
}
