/** Sets the binder up for a statement: what its names mean, and what it may read. */
import type { FuncCall, Node, RangeVar } from 'libpg-query';
import { SqlError, sqlError, unsupported } from '../../catalog/errors.ts';
import type { RoutineDefinition, ViewDefinition } from '../../catalog/schema/objects.ts';
import { requireSuperuser } from '../../catalog/schema/privileges.ts';
import type { SqlType } from '../../catalog/types.ts';
import type { Value } from '../../catalog/values/value.ts';
import type { TableArguments } from '../file-access.ts';
import { actorOf } from '../environment.ts';
import { requireRelation, serverOf } from '../names.ts';
import type { Plan, Table } from '../plan/nodes.ts';
import { statementScope } from '../sql/bind/binder.ts';
import { functionName } from '../sql/bind/calls.ts';
import type { Binder, Scope } from '../sql/bind/scope.ts';
import { constantValue } from '../sql/fold.ts';
import { at, atNode, match, required } from '../sql/parse.ts';
import type { StatementContext } from './context.ts';
import { readServerTable } from './foreign/reading.ts';
import { keyOf, openForeignTable, openServerTable } from './foreign/sources.ts';
import { type Outside, outsideOf } from './outside.ts';
import { planOf, readPinned, requireReadable } from './relations.ts';
import { takesBulk } from './tables.ts';

/** The value of an argument that is needed before planning. */
export function constantArgument(node: Node, scope: Scope, type?: SqlType): Value {
  const { binder } = scope;
  const expr = binder.expr(node, scope);
  const value = constantValue(type ? binder.coercer.cast(expr, type) : expr, binder.environment);
  if (value === undefined) throw unsupported('an argument that is not a constant', atNode(node));
  return value;
}

export function tableArguments(call: FuncCall, scope: Scope): TableArguments {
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

function readRelation(name: RangeVar, binder: Binder): Plan {
  const { environment } = binder;
  const server = serverOf(name, environment);
  if (server) return readServerTable(server, name, actorOf(environment), binder);
  const relation = requireRelation(name, environment);
  requireReadable(actorOf(environment), relation);
  return planOf(relation, binder);
}

async function open(outside: Outside, scope: Scope, context: StatementContext): Promise<Table> {
  if ('table' in outside) return openForeignTable(outside.table, context);
  if ('server' in outside) return openServerTable(outside.server, outside.name, context);
  const { call, reader } = outside;
  const read = required(context.connectors.tableFunctions.get(functionName(call)));
  if (!read.checksAccess) requireSuperuser(reader, 'read files');
  return read(tableArguments(call, scope), context).catch((error: unknown) => {
    throw error instanceof SqlError ? error.located(at(call)) : error;
  });
}

/**
 * The binder does not wait, so the files and sources that the tree and its views name are opened
 * first, all at once. Of a materialized view's, that is so only where it is given as `stored`.
 */
export async function scopeFor(
  tree: unknown,
  context: StatementContext,
  stored?: ViewDefinition | RoutineDefinition,
): Promise<Scope> {
  const opened = new Map<FuncCall | string, Table>();
  const scope = statementScope({
    sources: {
      relation: readRelation,
      inRoutine: (name, { pins }, binder) =>
        pins ? readPinned(pins, name, actorOf(context), binder) : readRelation(name, binder),
      tableFunction: (call) => opened.get(call),
      opened: (key) => opened.get(key),
      isOnServer: ({ connector }) => context.connectors.wrappers.has(connector),
      takesBulk: (table) => takesBulk(table, context),
    },
    environment: context,
    parameters: context.parameters,
  });
  const all = outsideOf(tree, context, stored);
  if (all.length === 0) return scope;
  context.onUnrepeatable?.();
  const byKey = new Map(all.map((each) => ['call' in each ? each.call : keyOf(each), each]));
  const outcomes = await Promise.allSettled(
    [...byKey].map(async ([key, each]) => opened.set(key, await open(each, scope, context))),
  );
  for (const outcome of outcomes) if (outcome.status === 'rejected') throw outcome.reason;
  return scope;
}
