/** Finds what a statement reads outside Pitlane: files, servers' tables and foreign tables. */
import type { FuncCall, Node, RangeFunction, RangeVar, WithClause } from 'libpg-query';
import type { CatalogObject, ViewDefinition } from '../../catalog/schema/objects.ts';
import { type Actor, isAllowed } from '../../catalog/schema/privileges.ts';
import type { CatalogSnapshot } from '../../catalog/schema/snapshot.ts';
import { actorOf } from '../environment.ts';
import { findRelation, type NamedRelation, serverOf } from '../names.ts';
import { functionName } from '../sql/bind/calls.ts';
import { expect, itemsOf, match, walk } from '../sql/parse.ts';
import type { StatementContext } from './context.ts';
import type { Source } from './foreign/sources.ts';
import { ownerOf, pinnedServer, queryOf } from './relations.ts';

export type Outside = Source | { readonly call: FuncCall; readonly reader: Actor };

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

/** The names of the relations that a tree reads. Those of `WITH` queries and after `OF` are none. */
function namesRead(tree: unknown): RangeVar[] {
  const names: RangeVar[] = [];
  const others = new Set<unknown>();
  const hide = (within: unknown, hidden: readonly (string | undefined)[]) =>
    walk(within, (node) => {
      const name = match(node as Node, 'RangeVar');
      if (name && !name.schemaname && hidden.includes(name.relname)) others.add(name);
    });
  walk(tree, (node) => {
    if (node.RangeVar && !others.has(node.RangeVar)) names.push(node.RangeVar);
    if (node.lockedRels) walk(node.lockedRels, ({ RangeVar: name }) => others.add(name));
    if (!node.withClause) return;
    const { ctes = [], recursive } = node.withClause as WithClause;
    const listed = ctes.map((each) => expect(each, 'CommonTableExpr').ctename);
    ctes.forEach((each, place) => hide(each, recursive ? listed : listed.slice(0, place)));
    hide({ ...node, withClause: undefined }, listed);
  });
  return names;
}

const leadsOutside = new WeakMap<CatalogSnapshot, boolean>();

/** Whether any relation of the catalog does. Most have none, and then no name need be looked up. */
function mayLeadOutside(catalog: CatalogSnapshot): boolean {
  let may = leadsOutside.get(catalog);
  if (may === undefined) {
    may = catalog.foreignTables.length > 0 || catalog.all('view').some((view) => view.firstOutputs);
    leadsOutside.set(catalog, may);
  }
  return may;
}

/**
 * What the tree reads there, itself or through views. A source that its reader has no privilege on
 * is left out, and left to the binder to refuse.
 */
export function outsideOf(
  tree: unknown,
  context: StatementContext,
  refreshed?: ViewDefinition,
): Outside[] {
  const catalog = context.catalog.current;
  const found: Outside[] = [];
  const views = new Set(refreshed && [refreshed]);
  const reach = (relation: CatalogObject | NamedRelation | undefined, reader: Actor) => {
    if (relation?.object !== 'view' && relation?.object !== 'foreign table') return;
    if (!isAllowed(reader, 'SELECT', relation)) return;
    if (relation.object === 'foreign table') found.push({ table: relation });
    else if (!relation.materialized) views.add(relation);
  };
  const search = (query: unknown, view?: ViewDefinition) => {
    const reader = () => (view ? ownerOf(view, context) : actorOf(context));
    for (const call of tableFunctionCalls(query, context)) found.push({ call, reader: reader() });
    for (const name of namesRead(query)) {
      const server = view ? pinnedServer(view, name, context) : serverOf(name, context);
      if (server && isAllowed(reader(), 'USAGE', server)) found.push({ server, name });
      if (!server && !view && mayLeadOutside(catalog)) reach(findRelation(name, context), reader());
    }
  };
  search(tree);
  for (const view of views) {
    if (view.firstOutputs) search(queryOf(view), view);
    for (const { relation } of view.sources)
      reach(catalog.objects.get(relation), ownerOf(view, context));
  }
  return found;
}
