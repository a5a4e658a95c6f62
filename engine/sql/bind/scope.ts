/** What names mean at one place in a statement. */
import type { ColumnRef, FuncCall, Node, RangeVar, SelectStmt, WindowDef } from 'libpg-query';
import { sqlError } from '../../../catalog/errors.ts';
import {
  DATABASE_NAME,
  type ObjectId,
  type RoutineDefinition,
  type RoutinePin,
  type TableDefinition,
} from '../../../catalog/schema/objects.ts';
import type { RecordType } from '../../../catalog/types.ts';
import type { Environment } from '../../environment.ts';
import { findRelation as lookUp, searchPath } from '../../names.ts';
import type { Ids } from '../../plan/build.ts';
import type {
  AggregateCall,
  Assignment,
  Column,
  ColumnId,
  Expr,
  Plan,
  Table,
  WindowCall,
} from '../../plan/nodes.ts';
import { inAnyCase, meantBy } from '../identifiers.ts';
import { nearMiss } from '../near-miss.ts';
import { at, match, namesOf } from '../parse.ts';
import type { Coercer } from './coerce.ts';

/** What the names in `FROM` can mean, beyond the statement's own `WITH` queries. */
export interface Sources {
  /** A scan, or a view's query. Fails if there is no such relation, or it may not be read. */
  relation(name: RangeVar, binder: Binder): Plan;
  /** The same, for a name in the body of a user's function, wherever that is called. */
  inRoutine?(name: RangeVar, routine: RoutineDefinition, binder: Binder): Plan;
  /** Nothing, if the call is not to a connector's table function. */
  tableFunction(call: FuncCall): Table | undefined;
  /** A server's table or a foreign table's rows, if that was opened for the statement. */
  opened?(key: string): Table | undefined;
  isOnServer?(table: Table): boolean;
  /** Whether a table that is written takes its rows in bulk, as its plan leaves them. */
  takesBulk?(table: TableDefinition): boolean;
}

/** How the names of users' functions are read. By default they are looked up along the search path. */
export interface Sight {
  /** For stored SQL: the only functions that it sees. */
  readonly pins?: readonly RoutinePin[];
  /** The pins hold inside those functions' bodies too. */
  readonly isFrozen?: boolean;
  /** For SQL that is about to be stored: collects what it calls. */
  readonly noted?: RoutinePin[];
  /** The function whose body this is. */
  readonly within?: ObjectId;
  /** All whose bodies are being bound, the outermost first. */
  readonly expanding?: readonly RoutineDefinition[];
}

/** The state of binding one statement. Queries and expressions reach each other through it. */
export interface Binder {
  readonly ids: Ids;
  readonly coercer: Coercer;
  readonly sources: Sources;
  readonly environment: Environment;
  readonly parameters: readonly Expr[];
  /** What each column that a full join merges by `USING` stands for. */
  readonly merged: Map<ColumnId, Expr>;
  /** The names that have come from servers and files, which match in any letter case. */
  readonly foreignNames: Set<string>;
  readonly sight?: Sight;
  /** In a function's body: what the columns that stand for its parameters are. */
  readonly values?: ReadonlyMap<ColumnId, Expr>;
  /** Names follow GoogleSQL's rules. Each `SELECT` says so itself, and other statements' session. */
  readonly isGoogleSql: boolean;
  expr(node: Node, scope: Scope): Expr;
  /** The plan's columns are the query's outputs. Those that are bare literals are still untyped. */
  query(statement: SelectStmt, outer: Scope): Plan;
}

/** An item of `FROM`, as a qualified name sees it. */
export interface Relation {
  readonly name: string;
  /** The name of a table or view that has no alias, and so may be qualified by its schema. */
  readonly origin?: RangeVar;
  readonly columns: readonly Column[];
  /** The columns that determine all the others. */
  readonly key?: readonly ColumnId[];
  /** A table's number in the system tables. */
  readonly oid?: number;
  /** A function with one column is that value, and not a row that holds it. */
  readonly isFunction?: boolean;
  /** The type of the records whose fields are its columns. */
  readonly rowType?: RecordType;
  /** For GoogleSQL's `UNNEST`: what the relation's name stands for. */
  readonly element?: Column;
  /** NULL in the rows where an outer join has padded the relation. */
  readonly presence?: Column;
}

export interface Namespace {
  readonly relations: readonly Relation[];
  /** What `*` and unqualified names see. */
  readonly columns: readonly Column[];
}

export interface CommonTable {
  readonly id: number;
  readonly columns: readonly Column[];
}

export interface Scope extends Namespace {
  readonly binder: Binder;
  /** Where this query stands in the one around it. */
  readonly outer?: Scope;
  readonly commonTables: ReadonlyMap<string, CommonTable>;
  /** The clause being bound, for messages. */
  readonly clause: string;
  /** Collects the query's aggregates, in the clauses that may have them. */
  readonly aggregates?: AggregateCall[];
  /** Likewise its window calls, its calls of set-returning functions, and its uses of `GROUPING`. */
  readonly windows?: WindowCall[];
  readonly sets?: Assignment[];
  readonly groupings?: { readonly column: Column; readonly keys: readonly Expr[] }[];
  /** The select list, in the clauses where GoogleSQL's names mean its items first. */
  readonly aliases?: readonly { readonly name: string; readonly expr: Expr }[];
  /** The query's `WINDOW` clause. */
  readonly namedWindows?: readonly WindowDef[];
}

export function rootScope(binder: Binder): Scope {
  return { binder, relations: [], columns: [], commonTables: new Map(), clause: 'this place' };
}

export function innerScope(outer: Scope): Scope {
  return { ...rootScope(outer.binder), outer, commonTables: outer.commonTables };
}

/** The scope for a clause that may not have aggregates, window calls or sets. */
export function forClause(scope: Scope, clause: string): Scope {
  return { ...scope, clause, aggregates: undefined, windows: undefined, sets: undefined };
}

/** The scope and those around it, innermost first. */
export function enclosing(scope: Scope): Scope[] {
  return scope.outer ? [scope, ...enclosing(scope.outer)] : [scope];
}

export function ownsColumn(namespace: Namespace, id: ColumnId): boolean {
  const has = ({ columns }: { columns: readonly Column[] }) => columns.some((c) => c.id === id);
  const hides = ({ presence, element }: Relation) => presence?.id === id || element?.id === id;
  return has(namespace) || namespace.relations.some((each) => has(each) || hides(each));
}

/** The schema that a relation was found in, if it has one. */
export function schemaOf({ origin }: Relation, { environment }: Binder): string | undefined {
  if (!origin || origin.schemaname) return origin?.schemaname;
  return searchPath(environment).find((schemaname) =>
    lookUp({ ...origin, schemaname }, environment),
  );
}

export function databaseOf({ origin }: Relation): string {
  return origin?.catalogname ?? DATABASE_NAME;
}

/** The columns, relations or outputs that a name means. */
export function called<Item extends { readonly name: string }>(
  name: string,
  items: readonly Item[],
  { foreignNames, isGoogleSql }: Binder,
): Item[] {
  if (isGoogleSql) return inAnyCase(name, items);
  return meantBy(name, items, (each) => foreignNames.has(each));
}

/** The relation that qualifies a column or a star. */
export function findRelation(scope: Scope, ref: ColumnRef): Relation {
  const { binder } = scope;
  const [name = '', schema, database, more] = namesOf(ref.fields?.slice(0, -1)).reverse();
  if (more !== undefined)
    throw sqlError('syntaxError', 'improper qualified name (too many dotted names)', at(ref));
  const isThere = (relation: Relation) =>
    (database === undefined || databaseOf(relation) === database) &&
    (schema === undefined ||
      called(schema, [{ name: schemaOf(relation, binder) ?? '' }], binder).length > 0);
  for (const { relations } of enclosing(scope)) {
    const [relation, another] = called(name, relations.filter(isThere), binder);
    if (another)
      throw sqlError('ambiguousAlias', `table reference "${name}" is ambiguous`, at(ref));
    if (relation) return relation;
  }
  const names = enclosing(scope).flatMap(({ relations }) => relations.map((each) => each.name));
  if (names.includes(name)) {
    const message = `invalid reference to FROM-clause entry for table "${name}"`;
    throw sqlError('undefinedTable', message, at(ref));
  }
  throw sqlError('undefinedTable', `missing FROM-clause entry for table "${name}"`, {
    ...at(ref),
    ...nearMiss(name, names),
  });
}

/** The columns that `*` or `name.*` stands for, or nothing if the reference is no star. */
export function expandStar(scope: Scope, ref: ColumnRef): readonly Column[] | undefined {
  const fields = ref.fields ?? [];
  if (!match(fields.at(-1), 'A_Star')) return undefined;
  if (fields.length > 1) return findRelation(scope, ref).columns;
  if (scope.relations.length > 0) return scope.columns;
  throw sqlError('syntaxError', 'SELECT * with no tables specified is not valid', at(ref));
}

/** A name that no column has may be a relation's, and then means its whole row. */
export function findColumn(scope: Scope, ref: ColumnRef): Column | Relation {
  const [name = '', qualifier] = namesOf(ref.fields).reverse();
  const levels = qualifier === undefined ? enclosing(scope) : [findRelation(scope, ref)];
  for (const { columns } of levels) {
    const [column, another] = called(name, columns, scope.binder);
    if (another) {
      throw sqlError('ambiguousColumn', `column reference "${name}" is ambiguous`, at(ref));
    }
    if (column) return column;
  }
  const relations = enclosing(scope).flatMap((level) => level.relations);
  const whole = qualifier === undefined && called(name, relations, scope.binder)[0];
  if (whole) return whole;
  const shown = qualifier === undefined ? `"${name}"` : `${qualifier}.${name}`;
  const names = levels.flatMap(({ columns }) => columns.map((column) => column.name));
  throw sqlError('undefinedColumn', `column ${shown} does not exist`, {
    ...at(ref),
    ...nearMiss(name, names),
  });
}
