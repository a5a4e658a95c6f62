/** `CREATE VIEW`. */
import type { Alias, Node, RangeVar, SelectStmt, ViewStmt } from 'libpg-query';
import { SqlError, sqlError, unsupported } from '../../../catalog/errors.ts';
import {
  type ObjectId,
  primaryKeyOf,
  type QueryPins,
  type RoutinePin,
  type ViewDefinition,
} from '../../../catalog/schema/objects.ts';
import { requireOwner } from '../../../catalog/schema/privileges.ts';
import { type Field, type SqlType, fullTypeName, typeName } from '../../../catalog/types.ts';
import { actorOf } from '../../environment.ts';
import { type NamedRelation, requireRelation, serverOf, shownName } from '../../names.ts';
import { nth } from '../../plan/build.ts';
import type { Column, ColumnId, Plan } from '../../plan/nodes.ts';
import { allNodes, columnsOf, expressionsOf, referencesOf } from '../../plan/traverse.ts';
import { settleOutputs } from '../../sql/bind/outputs.ts';
import { pinsOf } from '../../sql/bind/routines/sight.ts';
import { type Binder, rootScope } from '../../sql/bind/scope.ts';
import { at, expect, namesOf, refuse, required, walk } from '../../sql/parse.ts';
import type { Completion, StatementContext } from '../context.ts';
import { readServerTable } from '../foreign/reading.ts';
import { tableFunctionCalls } from '../outside.ts';
import { planOf } from '../relations.ts';
import { scopeFor } from '../scope.ts';
import { requireStorable } from './columns.ts';
import { ConstantReader } from './constants.ts';
import { intoClauseOf } from './create-table-as.ts';
import { queryText } from './deparse.ts';
import { wrongKind } from './lookup.ts';
import { notice } from './notices.ts';
import { claimName, ensureSchema, newRelation, schemaFor } from './placement.ts';

/** One mention of a relation in the view's query. */
interface Mention {
  readonly name: string;
  readonly id: ObjectId;
  readonly relation: NamedRelation;
  readonly columns: readonly Column[];
}

type Body = QueryPins & Pick<ViewDefinition, 'sql' | 'columns' | 'firstOutputs'>;

/** Binds the query that is being stored. */
type Bind = (binder: Binder) => Plan;

function idOf(relation: NamedRelation, written: RangeVar): ObjectId {
  if (relation.object === 'index') return relation.index.id;
  const id = relation.object === 'system table' ? relation.table.oid : relation.id;
  if (id === undefined) throw unsupported(`a view of "${shownName(written)}"`, at(written));
  return id;
}

/** Binds the query, and notes what it reads. The table `keyless` is read as if it had no key. */
function bindNoting(bind: Bind, outer: Binder, keyless?: ObjectId) {
  const mentions: Mention[] = [];
  const servers = new Map<string, ObjectId>();
  const read = (written: RangeVar, inner: Binder): Plan => {
    const server = serverOf(written, outer.environment);
    if (server) {
      servers.set(server.name, server.id);
      return readServerTable(server, written, actorOf(outer.environment), inner);
    }
    const relation = requireRelation(written, outer.environment);
    const id = idOf(relation, written);
    const isKeyless = relation.object === 'table' && id === keyless;
    const plan = planOf(isKeyless ? { ...relation, rowKey: [] } : relation, inner);
    mentions.push({ name: shownName(written), id, relation, columns: columnsOf(plan) });
    return plan;
  };
  const noted: RoutinePin[] = [];
  const sources = { ...outer.sources, relation: read };
  const plan = bind({ ...outer, parameters: [], sources, sight: { ...outer.sight, noted } });
  return { plan, mentions, noted, servers: [...servers].map(([name, id]) => ({ name, id })) };
}

function needsKey(bind: Bind, { id, relation }: Mention, binder: Binder): boolean {
  if (relation.object !== 'table' || !primaryKeyOf(relation)) return false;
  try {
    bindNoting(bind, binder, id);
    return false;
  } catch (error) {
    if (error instanceof SqlError && error.is('groupingError')) return true;
    throw error;
  }
}

/** Whether it renames a table's columns by their places, which dropping any of them would shift. */
function countsColumns(query: SelectStmt): boolean {
  let counts = false;
  walk(query, (node) => {
    const { alias } = (node.RangeVar ?? node.JoinExpr ?? {}) as { alias?: Alias };
    counts ||= alias?.colnames !== undefined;
  });
  return counts;
}

function pinSources(
  query: SelectStmt,
  plan: Plan,
  mentions: Mention[],
  isKeyNeeded: (mention: Mention) => boolean,
) {
  const referenced = new Set<ColumnId>();
  for (const expr of allNodes(plan).flatMap(expressionsOf)) referencesOf(expr, referenced);
  const usesAll = countsColumns(query);
  return [...new Set(mentions.map(({ name }) => name))].map((name) => {
    const alike = mentions.filter((mention) => mention.name === name);
    const first = nth(alike, 0);
    const pins = first.columns.flatMap((column, place) => {
      const { relation } = first;
      const stored: { id: number; hidden?: boolean } | undefined =
        relation.object === 'table' || relation.object === 'foreign table'
          ? relation.columns[place]
          : undefined;
      const isUsed = usesAll || alike.some(({ columns }) => referenced.has(nth(columns, place).id));
      return stored?.hidden ? [] : { name: column.name, id: stored?.id ?? place + 1, isUsed };
    });
    return {
      name,
      relation: first.id,
      columns: pins.map(({ name, id }) => ({ name, id })),
      used: pins.filter(({ isUsed }) => isUsed).map(({ id }) => id),
      needsKey: isKeyNeeded(first),
    };
  });
}

/** Binds a query by `bind`, and gives the text and the pins by which it will always mean the same. */
export async function pinQuery(query: SelectStmt, context: StatementContext, bind: Bind) {
  const coercer = new ConstantReader(context);
  const binder = { ...(await scopeFor(query, context)).binder, coercer };
  const { plan, mentions, noted, servers } = bindNoting(bind, binder);
  const tree: Node = { SelectStmt: structuredClone(query) };
  const pins: QueryPins = {
    relations: coercer.settleIn(tree),
    sources: pinSources(query, plan, mentions, (mention) => needsKey(bind, mention, binder)),
    routines: pinsOf(noted),
    servers: servers.length > 0 ? servers : undefined,
  };
  return { plan, sql: queryText(tree), pins };
}

export async function defineBody(
  statement: Pick<ViewStmt, 'query' | 'aliases'>,
  context: StatementContext,
): Promise<Body> {
  const query = expect(statement.query, 'SelectStmt');
  if (intoClauseOf(query))
    throw sqlError('featureNotSupported', 'views must not contain SELECT INTO');
  const { plan, sql, pins } = await pinQuery(query, context, (binder) =>
    settleOutputs(binder.query(query, rootScope(binder)), binder),
  );
  const outputs = columnsOf(plan);
  const names = namesOf(statement.aliases);
  if (names.length > outputs.length) {
    throw sqlError('syntaxError', 'CREATE VIEW specifies more column names than columns');
  }
  const columns = outputs.map(({ name, type }, place) => ({ name: names[place] ?? name, type }));
  requireStorable(columns);
  const mayChange = pins.servers ?? pins.routines ?? tableFunctionCalls(query, context)[0];
  const firstOutputs = mayChange && outputs.map(({ name }) => name);
  return { sql, columns, ...pins, firstOutputs };
}

/** The digits of a computed number are our own estimate, and no part of the view's promise. */
const shownType = (type: SqlType) => (type.kind === 'text' ? fullTypeName : typeName)(type);

/** Other views rest on the old columns, so the new ones can only follow them. */
function requireSameStart(old: readonly Field[], columns: readonly Field[]): void {
  const invalid = (message: string) => sqlError('invalidTableDefinition', message);
  if (columns.length < old.length) throw invalid('cannot drop columns from view');
  old.forEach(({ name, type }, place) => {
    const column = nth(columns, place);
    if (column.name !== name) {
      throw invalid(`cannot change name of view column "${name}" to "${column.name}"`);
    }
    const [from, to] = [shownType(type), shownType(column.type)];
    if (from === to) return;
    throw invalid(`cannot change data type of view column "${name}" from ${from} to ${to}`);
  });
}

export function readsTemporary(
  { sources, relations = [], routines = [] }: QueryPins,
  { catalog }: StatementContext,
): boolean {
  return [
    ...sources.map(({ relation }) => relation),
    ...[...relations, ...routines].map(({ id }) => id),
  ].some((id) => {
    const object = catalog.current.objects.get(id);
    return object && 'schema' in object && catalog.current.get('schema', object.schema).temporary;
  });
}

export async function runCreateView(
  statement: ViewStmt,
  context: StatementContext,
): Promise<Completion> {
  const { catalog } = context;
  refuse({
    'WITH CHECK OPTION': statement.withCheckOption !== 'NO_CHECK_OPTION',
    'an option on a view': statement.options,
  });
  const body = await defineBody(statement, context);
  let written = required(statement.view);
  const name = required(written.relname);
  if (written.relpersistence !== 't' && readsTemporary(body, context)) {
    notice(context, `view "${name}" will be a temporary view`);
    written = { ...written, relpersistence: 't' };
  }
  const schema = await schemaFor(written, context);
  const old = statement.replace ? catalog.current.relation(schema.id, name) : undefined;
  if (old) {
    requireOwner(actorOf(context), old);
    if (old.object !== 'view' || old.materialized) throw wrongKind(name, 'view');
    requireSameStart(old.columns, body.columns);
    const columns = body.columns.map((column, place) => ({ ...old.columns[place], ...column }));
    catalog.put({ ...old, ...body, columns });
  } else {
    claimName(schema.id, name, false, context);
    ensureSchema(schema, context);
    catalog.put({ ...(await newRelation(schema.id, name, context)), ...body, object: 'view' });
  }
  return { command: 'CREATE VIEW' };
}
