/** Sets the binder up for a statement, by first looking up every table that it names. */
import type { FuncCall, Node, RangeFunction, RangeVar } from 'libpg-query';
import { SqlError, sqlError, unsupported } from '../../catalog/errors.ts';
import type { Value } from '../../catalog/values/value.ts';
import type { TableArguments } from '../connector.ts';
import type { Table } from '../plan/nodes.ts';
import { statementScope } from '../sql/bind/binder.ts';
import { functionName } from '../sql/bind/calls.ts';
import type { Scope } from '../sql/bind/scope.ts';
import { constantValue } from '../sql/fold.ts';
import { at, atNode, itemsOf, match, required, walk } from '../sql/parse.ts';
import type { StatementContext } from './context.ts';
import { asTable, lookUpTable, shownName, undefinedTable } from './tables.ts';

/** The value of an argument that is needed before planning. */
export function constantArgument(node: Node, scope: Scope): Value {
  const { binder } = scope;
  const value = constantValue(binder.expr(node, scope), binder.session.settings);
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

export async function scopeFor(tree: unknown, context: StatementContext): Promise<Scope> {
  const names: RangeVar[] = [];
  const calls: FuncCall[] = [];
  const commonTables: string[] = [];
  walk(tree, (node) => {
    if (typeof node.relname === 'string') names.push(node);
    if (typeof node.ctename === 'string') commonTables.push(node.ctename);
    const [first] = (node.RangeFunction as RangeFunction | undefined)?.functions ?? [];
    const call = first && match(itemsOf(first)[0], 'FuncCall');
    if (call) calls.push(call);
  });

  // A name that is not found may yet be a WITH query's, so its error waits until the binder asks.
  const found = new Map<RangeVar | FuncCall, Table | SqlError>();
  for (const name of names) {
    const definition = await lookUpTable(name, context);
    if (definition) found.set(name, asTable(definition));
    else if (!commonTables.includes(shownName(name))) {
      found.set(name, await undefinedTable(name, context, commonTables));
    }
  }
  const take = (key: RangeVar | FuncCall) => {
    const table = found.get(key);
    if (table instanceof SqlError) throw table;
    return table;
  };
  const table = (name: RangeVar) => {
    const known = take(name);
    if (known) return known;
    throw sqlError(
      'undefinedTable',
      `relation "${required(name.relname)}" does not exist`,
      at(name),
    );
  };
  const scope = statementScope({
    sources: { table, tableFunction: take },
    session: { now: BigInt(context.txn.snapshot), settings: context.settings },
    parameters: context.parameters,
  });

  for (const call of calls) {
    const open = context.connectors.tableFunctions.get(functionName(call));
    if (!open) continue;
    const opened = await open(tableArguments(call, scope), context).catch((error: unknown) => {
      throw error instanceof SqlError ? error.located(at(call)) : error;
    });
    found.set(call, opened);
  }
  return scope;
}
