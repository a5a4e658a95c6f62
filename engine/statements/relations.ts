/** The plan that reads a relation: a scan, a view's query, or a sequence's one row. */
import type { RangeVar, SelectStmt } from 'libpg-query';
import { sqlError } from '../../catalog/errors.ts';
import type {
  ObjectId,
  Pin,
  QueryPins,
  SequenceDefinition,
  ServerDefinition,
  ViewDefinition,
  ViewSource,
} from '../../catalog/schema/objects.ts';
import { type Actor, requirePrivilege } from '../../catalog/schema/privileges.ts';
import {
  BOOL,
  INT8,
  isInteger,
  namesWithin,
  REGCLASS,
  type SqlType,
  typeName,
} from '../../catalog/types.ts';
import type { Environment } from '../environment.ts';
import { type NamedRelation, shownName } from '../names.ts';
import { literal, nth, project, reference } from '../plan/build.ts';
import type { Column, Expr, Plan } from '../plan/nodes.ts';
import { columnsOf } from '../plan/traverse.ts';
import { canCast } from '../sql/bind/coerce.ts';
import { scanOf } from '../sql/bind/from.ts';
import { settleOutputs } from '../sql/bind/outputs.ts';
import { sightOfStored } from '../sql/bind/routines/sight.ts';
import { type Binder, rootScope } from '../sql/bind/scope.ts';
import { expect, parseStored, required } from '../sql/parse.ts';
import { isMaterialized, materializedTable } from '../views/storage.ts';
import { readForeignTable, readServerTable } from './foreign/reading.ts';
import { applyPins } from '../sql/bind/stored-expressions.ts';
import { withIndexTerms } from './index-terms.ts';
import { asTable } from './tables.ts';

const queries = new WeakMap<ViewDefinition, SelectStmt>();

export function queryOf(view: ViewDefinition): SelectStmt {
  let query = queries.get(view);
  if (!query) {
    query = applyPins(expect(parseStored(view.sql), 'SelectStmt'), view.relations);
    queries.set(view, query);
  }
  return query;
}

/** A view reads its sources with its owner's privileges. */
export function ownerOf(view: ViewDefinition, { catalog: { current } }: Environment): Actor {
  return { role: current.get('role', view.owner), catalog: current };
}

/** The server that a three-part name in the view's query meant, whatever it is called now. */
export function pinnedServer(
  view: QueryPins,
  { catalogname }: RangeVar,
  { catalog }: Environment,
): ServerDefinition | undefined {
  const pin = view.servers?.find(({ name }) => name === catalogname);
  if (pin) catalog.use(pin.id);
  return pin && catalog.current.get('server', pin.id);
}

export function requireReadable(actor: Actor, relation: NamedRelation): void {
  if (
    relation.object === 'system table' ||
    relation.object === 'index' ||
    relation.object === 'type'
  )
    return;
  requirePrivilege(actor, 'SELECT', relation);
}

function relationWithId(id: ObjectId, { catalog, systemSchemas }: Environment): NamedRelation {
  const found = catalog.current.objects.get(id);
  if (found && 'schema' in found && found.object !== 'function') {
    catalog.use(id);
    return found;
  }
  const tables = [...systemSchemas.values()].flatMap((schema) => [...schema.tables.values()]);
  const table = tables.find(({ oid }) => oid === id);
  if (!table) throw new Error(`the catalog has no relation ${id}`);
  return { object: 'system table', table };
}

/** Shows the columns that a source had when the view was made, under the names they had. */
function readSource(source: ViewSource, reader: Actor, binder: Binder, path: ObjectId[]): Plan {
  const relation = relationWithId(source.relation, binder.environment);
  requireReadable(reader, relation);
  if (relation.object === 'table') {
    const columns = relation.columns.map((column) => {
      const pin = source.columns.find(({ id }) => id === column.id);
      return pin ? { ...column, name: pin.name } : { ...column, hidden: true };
    });
    return scanOf(
      withIndexTerms({ ...asTable({ ...relation, columns }), handle: relation }, binder),
      binder,
    );
  }
  if (relation.object === 'foreign table')
    return readForeignTable(relation, binder, source.columns);
  const plan = planOf(relation, binder, path);
  if (relation.object !== 'view') return plan;
  const pinned = ({ id, name }: Pin) =>
    binder.ids.assign(name, reference(nth(columnsOf(plan), id - 1)));
  return project(plan, source.columns.map(pinned));
}

/** What a name in a stored query meant when the query was written. */
export function readPinned(
  pins: QueryPins,
  written: RangeVar,
  reader: Actor,
  binder: Binder,
  path: ObjectId[] = [],
): Plan {
  const server = pinnedServer(pins, written, binder.environment);
  if (server) return readServerTable(server, written, reader, binder);
  const source = required(pins.sources.find(({ name }) => name === shownName(written)));
  return readSource(source, reader, binder, path);
}

/** What lies outside, or in a function, may change under a view. A new type will do if the old holds it or fails. */
function requireAsAtFirst(view: ViewDefinition, outputs: readonly Column[]): void {
  const { firstOutputs, columns } = view;
  const fits = ({ name, type }: Column, place: number) => {
    const declared = nth(columns, place).type;
    const isLossless =
      canCast(type, declared, 'implicit') ||
      declared.kind === 'text' ||
      (isInteger(type) && isInteger(declared));
    // A cast of a record goes by the places of its fields.
    const [now, then] = [type, declared].map((each) =>
      JSON.stringify(namesWithin({ name, type: each })),
    );
    return name === firstOutputs?.[place] && isLossless && now === then;
  };
  if (!firstOutputs || (outputs.length === firstOutputs.length && outputs.every(fits))) return;
  const origins = view.servers ? 'sources' : view.routines ? 'functions' : 'files';
  const message = `the ${origins} of view "${view.name}" no longer have the columns they had`;
  throw sqlError('objectNotInPrerequisiteState', message, { hint: 'Create the view again.' });
}

/** The view's query, also where the view is materialized. */
export function expandView(
  view: ViewDefinition,
  outer: Binder,
  path: readonly ObjectId[] = [],
): Plan {
  if (path.includes(view.id)) {
    const message = `infinite recursion detected in rules for relation "${view.name}"`;
    throw sqlError('invalidObjectDefinition', message);
  }
  const owner = ownerOf(view, outer.environment);
  const relation = (written: RangeVar, inner: Binder) =>
    readPinned(view, written, owner, inner, [...path, view.id]);
  const foreignNames = new Set<string>();
  const sources = { ...outer.sources, relation };
  const binder: Binder = { ...outer, foreignNames, sources, sight: sightOfStored(view, outer) };
  const plan = settleOutputs(binder.query(queryOf(view), rootScope(binder)), binder);
  const outputs = columnsOf(plan);
  requireAsAtFirst(view, outputs);
  for (const { name } of view.columns) if (foreignNames.has(name)) outer.foreignNames.add(name);
  const assignments = view.columns.map((column, place) => {
    const output = reference(nth(outputs, place));
    const isAsDeclared = typeName(output.type) === typeName(column.type);
    return binder.ids.assign(
      column.name,
      isAsDeclared ? output : binder.coercer.assign(output, column),
    );
  });
  return project(plan, assignments);
}

function sequenceRow({ id }: SequenceDefinition, { ids }: Binder): Plan {
  const state = (name: string, type: SqlType): Expr => {
    return { kind: 'call', signature: `:${name}(regclass)`, type, args: [literal(REGCLASS, id)] };
  };
  const row = [state('sequence_value', INT8), literal(INT8, 0n), state('sequence_is_called', BOOL)];
  const names = ['last_value', 'log_cnt', 'is_called'];
  const columns = row.map(({ type }, place) => ids.column(nth(names, place), type));
  return { kind: 'values', columns, rows: [row] };
}

/** Checks no privilege on the relation itself. `path` is the views that it is read through. */
export function planOf(relation: NamedRelation, binder: Binder, path: ObjectId[] = []): Plan {
  switch (relation.object) {
    case 'system table':
      return scanOf(relation.table, binder);
    case 'table':
      return scanOf(withIndexTerms(asTable(relation), binder), binder);
    case 'foreign table':
      return readForeignTable(relation, binder);
    case 'view':
      if (isMaterialized(relation)) return scanOf(materializedTable(relation), binder);
      return expandView(relation, binder, path);
    case 'sequence':
      return sequenceRow(relation, binder);
    case 'type':
      throw sqlError('wrongObjectType', `"${relation.name}" is a composite type`);
    case 'index':
      throw sqlError('wrongObjectType', `"${relation.index.name}" is an index`);
  }
}
