/** Finds what a statement reads outside Pitlane: files, servers' tables and foreign tables. */
import type { FuncCall, Node, RangeFunction, RangeVar, WithClause } from 'libpg-query';
import { SqlError } from '../../catalog/errors.ts';
import type {
  CatalogObject,
  QueryPins,
  RoutineDefinition,
  ViewDefinition,
} from '../../catalog/schema/objects.ts';
import { type Actor, isAllowed } from '../../catalog/schema/privileges.ts';
import type { CatalogSnapshot } from '../../catalog/schema/snapshot.ts';
import { actorOf, type Environment } from '../environment.ts';
import { findRelation, type NamedRelation, serverOf } from '../names.ts';
import { functionName } from '../sql/bind/calls.ts';
import { pathOf } from '../sql/bind/routines/bodies.ts';
import { bodyOf } from '../sql/bind/routines/body-text.ts';
import { routinesOnPath } from '../sql/bind/routines/lookup.ts';
import { expect, itemsOf, match, namesOf, walk } from '../sql/parse.ts';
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

/** How the names of a query are read, and with whose privileges. */
interface Standpoint {
  readonly pins?: QueryPins;
  readonly reader: () => Actor;
  readonly environment: Environment;
}

/** Which overload a call means is not known yet, so each counts. */
function routinesCalled(tree: unknown, pins: QueryPins | undefined, environment: Environment) {
  const { current } = environment.catalog;
  if (!current.hasRoutines) return [];
  if (pins) return (pins.routines ?? []).map(({ id }) => current.get('function', id));
  const routines: RoutineDefinition[] = [];
  walk(tree, (node) => {
    const call = match(node as Node, 'FuncCall');
    for (const { routine } of call ? routinesOnPath(namesOf(call.funcname), environment) : [])
      routines.push(routine);
  });
  return routines;
}

/** A body that does not parse is left to the binder, which may choose another overload. */
function readableBodyOf(routine: RoutineDefinition): unknown {
  try {
    return bodyOf(routine);
  } catch (error) {
    if (error instanceof SqlError) return undefined;
    throw error;
  }
}

/**
 * What the tree reads there, itself or through views and functions. A source that its reader has no privilege on
 * is left out, and left to the binder to refuse.
 */
export function outsideOf(
  tree: unknown,
  context: StatementContext,
  stored?: ViewDefinition | RoutineDefinition,
): Outside[] {
  const catalog = context.catalog.current;
  const found: Outside[] = [];
  const queries = new Set<ViewDefinition | RoutineDefinition>(stored && [stored]);
  const reach = (relation: CatalogObject | NamedRelation | undefined, reader: Actor) => {
    if (relation?.object !== 'view' && relation?.object !== 'foreign table') return;
    if (!isAllowed(reader, 'SELECT', relation)) return;
    if (relation.object === 'foreign table') found.push({ table: relation });
    else if (!relation.materialized) queries.add(relation);
  };
  const search = (query: unknown, { pins, reader, environment }: Standpoint) => {
    for (const call of tableFunctionCalls(query, context)) found.push({ call, reader: reader() });
    for (const name of namesRead(query)) {
      const server = pins ? pinnedServer(pins, name, context) : serverOf(name, context);
      if (server && isAllowed(reader(), 'USAGE', server)) found.push({ server, name });
      if (!server && !pins && mayLeadOutside(catalog))
        reach(findRelation(name, environment), reader());
    }
  };
  const follow = (query: unknown, { pins, reader, environment }: Standpoint) => {
    for (const { relation } of pins?.sources ?? []) reach(catalog.objects.get(relation), reader());
    for (const routine of routinesCalled(query, pins, environment)) queries.add(routine);
  };
  const caller = { reader: () => actorOf(context), environment: context };
  search(tree, caller);
  follow(tree, caller);
  for (const each of queries) {
    if (each.object === 'view') {
      const standpoint = { pins: each, reader: () => ownerOf(each, context), environment: context };
      if (each.firstOutputs) search(queryOf(each), standpoint);
      follow(undefined, standpoint);
    } else if (each.aggregate?.final?.id !== undefined) {
      queries.add(catalog.get('function', each.aggregate.final.id));
    } else if (each.language === 'sql') {
      const environment = { ...context, settings: pathOf(each, context) };
      const standpoint = { ...caller, pins: each.pins, environment };
      const body = readableBodyOf(each);
      search(body, standpoint);
      follow(body, standpoint);
    }
  }
  return found;
}
