/** Sets the binder up for a statement: what its names mean, and what it may read. */
import type { FuncCall, Node, RangeFunction, RangeVar } from 'libpg-query';
import { SqlError, sqlError, unsupported } from '../../catalog/errors.ts';
import type { CatalogObject, ViewDefinition } from '../../catalog/schema/objects.ts';
import { type Actor, isAllowed, requireSuperuser } from '../../catalog/schema/privileges.ts';
import type { CatalogSnapshot } from '../../catalog/schema/snapshot.ts';
import type { Value } from '../../catalog/values/value.ts';
import type { TableArguments } from '../connector.ts';
import { actorOf } from '../environment.ts';
import { findRelation, type NamedRelation, requireRelation, shownName } from '../names.ts';
import type { Plan, Table } from '../plan/nodes.ts';
import { statementScope } from '../sql/bind/binder.ts';
import { functionName } from '../sql/bind/calls.ts';
import { scanOf } from '../sql/bind/from.ts';
import type { Binder, Scope } from '../sql/bind/scope.ts';
import { constantValue } from '../sql/fold.ts';
import { at, atNode, itemsOf, match, required, walk } from '../sql/parse.ts';
import type { StatementContext } from './context.ts';
import { wrapperNamed } from './foreign/servers.ts';
import { ownerOf, planOf, queryOf, requireReadable } from './relations.ts';
import { takesBulk } from './tables.ts';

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

function readRelation(name: RangeVar, binder: Binder, context: StatementContext): Plan {
  const relation = requireRelation(name, context);
  requireReadable(actorOf(context), relation);
  return planOf(relation, binder);
}

/** The calls in a tree's `FROM` clauses that are to connectors' table functions. */
export function tableFunctionCalls(tree: unknown, { connectors }: StatementContext): FuncCall[] {
  const calls: FuncCall[] = [];
  walk(tree, (node) => {
    const [first] = (node.RangeFunction as RangeFunction | undefined)?.functions ?? [];
    const call = first && match(itemsOf(first)[0], 'FuncCall');
    if (call && connectors.tableFunctions.has(functionName(call))) calls.push(call);
  });
  return calls;
}

const hasFileViews = new WeakMap<CatalogSnapshot, boolean>();

/** The views that read files, among those that the tree may read, directly or not. */
function fileViewsIn(
  tree: unknown,
  context: StatementContext,
  refreshed?: ViewDefinition,
): ViewDefinition[] {
  const catalog = context.catalog.current;
  if (!hasFileViews.has(catalog)) {
    hasFileViews.set(
      catalog,
      catalog.all('view').some(({ fileOutputs }) => fileOutputs),
    );
  }
  if (!hasFileViews.get(catalog)) return [];
  const views = new Set(refreshed && [refreshed]);
  const reach = (found: CatalogObject | NamedRelation | undefined, reader: Actor) => {
    if (found?.object === 'view' && !found.materialized && isAllowed(reader, 'SELECT', found))
      views.add(found);
  };
  walk(tree, ({ RangeVar: name }) => name && reach(findRelation(name, context), actorOf(context)));
  for (const view of views) {
    for (const { relation } of view.sources)
      reach(catalog.objects.get(relation), ownerOf(view, context));
  }
  return [...views].filter(({ fileOutputs }) => fileOutputs);
}

/** The tables that the tree names as `server.schema.table`, by those names. */
async function openRemoteTables(tree: unknown, context: StatementContext) {
  const names: RangeVar[] = [];
  walk(tree, ({ RangeVar: name }) => name && names.push(name));
  const tables = new Map<string, Table>();
  for (const written of names) {
    const server = context.catalog.current.server(written.catalogname ?? '');
    if (!server) continue;
    context.onUnrepeatable?.();
    requireSuperuser(actorOf(context), 'use a server');
    const name = { schema: required(written.schemaname), name: required(written.relname) };
    const table = await wrapperNamed(server.wrapper, context).openTable(server, name, context);
    if (!table) throw sqlError('undefinedTable', `relation "${shownName(written)}" does not exist`);
    tables.set(shownName(written), table);
  }
  return tables;
}

/**
 * The binder does not wait, so the files that the tree and its views name are opened first. Of a
 * materialized view's, that is so only where it is being `refreshed`.
 */
export async function scopeFor(
  tree: unknown,
  context: StatementContext,
  refreshed?: ViewDefinition,
): Promise<Scope> {
  const opened = new Map<FuncCall, Table>();
  const remote = await openRemoteTables(tree, context);
  const scope = statementScope({
    sources: {
      relation(name, binder) {
        const table = remote.get(shownName(name));
        return table ? scanOf(table, binder) : readRelation(name, binder, context);
      },
      tableFunction: (call) => opened.get(call),
      takesBulk: (table) => takesBulk(table, context),
    },
    environment: context,
    parameters: context.parameters,
  });
  const openFiles = async (query: unknown, reader: () => Actor) => {
    for (const call of tableFunctionCalls(query, context)) {
      const open = required(context.connectors.tableFunctions.get(functionName(call)));
      context.onUnrepeatable?.();
      requireSuperuser(reader(), 'read files');
      const table = await open(tableArguments(call, scope), context).catch((error: unknown) => {
        throw error instanceof SqlError ? error.located(at(call)) : error;
      });
      opened.set(call, table);
    }
  };
  await openFiles(tree, () => actorOf(context));
  for (const view of fileViewsIn(tree, context, refreshed)) {
    await openFiles(queryOf(view), () => ownerOf(view, context));
  }
  return scope;
}
