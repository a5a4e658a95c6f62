/** Binds `FROM`: tables, subqueries, functions and joins. */
import type { Alias, JoinExpr, Node, RangeFunction, RangeSubselect, RangeVar } from 'libpg-query';
import { sqlError, unsupported } from '../../../catalog/errors.ts';
import { namesWithin } from '../../../catalog/types.ts';
import { and, nth, ONE_ROW, passThrough, project, reference, TRUE } from '../../plan/build.ts';
import type {
  Assignment,
  Column,
  Expr,
  JoinType,
  Plan,
  ScanNode,
  Table,
} from '../../plan/nodes.ts';
import { columnsOf, reads } from '../../plan/traverse.ts';
import { googleName } from '../functions/googlesql/naming.ts';
import {
  atNode,
  describeKind,
  expect,
  itemsOf,
  match,
  namesOf,
  refuse,
  required,
} from '../parse.ts';
import { functionName } from './calls.ts';
import { bindFunctionRows } from './from-functions.ts';
import { bindUnnest } from './googlesql/unnest.ts';
import { renameColumns, settleOutputs } from './outputs.ts';
import { bindComparison } from './comparisons.ts';
import { withLateralTied } from './routines/per-call.ts';
import {
  type Binder,
  called,
  databaseOf,
  forClause,
  type Namespace,
  type Relation,
  schemaOf,
  type Scope,
} from './scope.ts';

/** A bound item of `FROM`, with the names it brings. */
export interface FromItem extends Namespace {
  readonly plan: Plan;
}

function named(plan: Plan, columns: readonly Column[], name: string, alias?: Alias): FromItem {
  const shown = alias?.aliasname ?? name;
  const renamed = renameColumns(columns, alias?.colnames, shown);
  return { plan, columns: renamed, relations: [{ name: shown, columns: renamed }] };
}

export function scanOf(table: Table, binder: Binder): ScanNode {
  const columns = table.fields.map(({ name, type }, field) => ({
    ...binder.ids.column(name, type),
    field,
  }));
  return { kind: 'scan', id: 0, table, columns, filters: [] };
}

/** Brings a scan's visible columns into scope. */
export function scanItem(scan: ScanNode, name: string, alias?: Alias): FromItem {
  const { fields, key, oid } = scan.table;
  const visible = scan.columns.filter(({ field }) => !nth(fields, field).hidden);
  const item = named(scan, visible, name, alias);
  const keyIds = key?.map((field) => nth(scan.columns, field).id);
  return {
    ...item,
    relations: item.relations.map((relation) => ({ ...relation, key: keyIds, oid })),
  };
}

function withOrigin(item: FromItem, origin: RangeVar): FromItem {
  if (origin.alias) return item;
  return { ...item, relations: item.relations.map((relation) => ({ ...relation, origin })) };
}

export function tableItem(scan: ScanNode, written: RangeVar): FromItem {
  return withOrigin(scanItem(scan, required(written.relname), written.alias), written);
}

function bindTable(written: RangeVar, scope: Scope): FromItem {
  const { binder } = scope;
  const name = required(written.relname);
  const common = written.schemaname ? undefined : scope.commonTables.get(name);
  if (!common) {
    const plan = binder.sources.relation(written, binder);
    if (plan.kind === 'scan') return tableItem(plan, written);
    return withOrigin(named(plan, columnsOf(plan), name, written.alias), written);
  }
  const columns = common.columns.map((column) => binder.ids.column(column.name, column.type));
  return named({ kind: 'shared', id: common.id, name, columns }, columns, name, written.alias);
}

function bindDerivedTable(written: RangeSubselect, scope: Scope, earlier: Namespace): FromItem {
  const { binder } = scope;
  const outer = written.lateral ? forClause({ ...scope, ...earlier }, 'FROM') : scope;
  const plan = settleOutputs(binder.query(expect(written.subquery, 'SelectStmt'), outer), binder);
  return named(plan, columnsOf(plan), '', written.alias);
}

/** A function sees the items before it, with or without the word `LATERAL`. */
function bindFunctionTable(written: RangeFunction, outer: Scope, earlier: Namespace): FromItem {
  const { binder } = outer;
  const call = match(itemsOf(written.functions?.[0])[0], 'FuncCall');
  if (call?.args && functionName(call) === googleName('unnest'))
    return bindUnnest(call, forClause({ ...outer, ...earlier }, 'UNNEST'));
  const table = call && binder.sources.tableFunction(call);
  if (!table) {
    const { plan, name, rowType } = bindFunctionRows(
      written,
      forClause({ ...outer, ...earlier }, 'functions in FROM'),
    );
    const item = named(plan, columnsOf(plan), name, written.alias);
    return {
      ...item,
      relations: item.relations.map((relation) => ({ ...relation, isFunction: true, rowType })),
    };
  }
  const extras = written.ordinality ?? written.is_rowsfrom ?? written.coldeflist;
  refuse({ 'WITH ORDINALITY, ROWS FROM or a column list on a file': extras }, call);
  for (const name of table.fields.flatMap(namesWithin)) binder.foreignNames.add(name);
  return scanItem(scanOf(table, binder), functionName(call), written.alias);
}

/** Gives a side that its join pads a column by which to tell its rows from the padding. */
function padded(item: FromItem, { ids }: Binder): FromItem {
  const marker = ids.assign('present', TRUE);
  return {
    ...item,
    plan: project(item.plan, [...columnsOf(item.plan).map(passThrough), marker]),
    relations: item.relations.map((relation) => ({ presence: marker.column, ...relation })),
  };
}

function concatenate(left: Namespace, right: Namespace): Namespace {
  return {
    relations: [...left.relations, ...right.relations],
    columns: [...left.columns, ...right.columns],
  };
}

/** Two relations may share a name only if they are tables of different schemas or servers. */
function sideBySide(left: Namespace, right: Namespace, binder: Binder): Namespace {
  const areNeighbours = (a: Relation, b: Relation) =>
    databaseOf(a) === databaseOf(b) && schemaOf(a, binder) === schemaOf(b, binder);
  const clash = (a: Relation, b: Relation) =>
    a.name === b.name && (!a.origin || !b.origin || areNeighbours(a, b));
  for (const relation of right.relations) {
    const { name } = relation;
    if (name && left.relations.some((other) => clash(relation, other))) {
      throw sqlError('duplicateAlias', `table name "${name}" specified more than once`);
    }
  }
  return concatenate(left, right);
}

function usingColumn({ columns }: Namespace, name: string, side: string, binder: Binder): Column {
  const [column, another] = called(name, columns, binder);
  if (column && !another) return column;
  throw column
    ? sqlError('ambiguousColumn', `common column name "${name}" appears twice in ${side} table`)
    : sqlError(
        'undefinedColumn',
        `column "${name}" specified in USING clause does not exist in ${side} table`,
      );
}

function joinOf(written: JoinExpr, left: Plan, right: Plan, condition: Expr): Plan {
  if (written.jointype === 'JOIN_RIGHT') {
    return { kind: 'join', type: 'left', left: right, right: left, condition };
  }
  const type = required(written.jointype).replace('JOIN_', '').toLowerCase() as JoinType;
  return { kind: 'join', type, left, right, condition };
}

/** For `NATURAL`: the names that mean a column on either side. */
function commonNames(left: Namespace, right: Namespace, binder: Binder): string[] {
  return left.columns.flatMap((column) => {
    const isCommon = (name: string) =>
      called(name, right.columns, binder).length > 0 &&
      called(name, left.columns, binder).includes(column);
    return [column.name, column.name.toLowerCase()].find(isCommon) ?? [];
  });
}

/** `USING` and `NATURAL`: each pair of columns is compared, and shown as one. */
function bindJoinUsing(written: JoinExpr, left: FromItem, right: FromItem, scope: Scope): FromItem {
  const { ids, coercer } = scope.binder;
  const names = written.isNatural
    ? commonNames(left, right, scope.binder)
    : namesOf(written.usingClause);
  if (!written.isNatural && new Set(names).size < names.length) {
    throw sqlError('duplicateColumn', 'a column name appears more than once in USING clause');
  }
  const conditions: Expr[] = [];
  const computed: Assignment[] = [];
  const paired = new Set<Column>();
  const merged = names.map((common): Column => {
    const first = usingColumn(left, common, 'left', scope.binder);
    const second = usingColumn(right, common, 'right', scope.binder);
    paired.add(first).add(second);
    const { name } = first;
    const [a, b] = [reference(first), reference(second)];
    const args = coercer.unifyAll([a, b], 'JOIN/USING');
    conditions.push(bindComparison('=', [a, b], scope, {}));
    const side = nth(args, written.jointype === 'JOIN_RIGHT' ? 1 : 0);
    const value: Expr =
      written.jointype === 'JOIN_FULL' ? { kind: 'coalesce', type: side.type, args } : side;
    if (value.kind === 'column') return { id: value.id, name, type: value.type };
    const assignment = ids.assign(name, value);
    computed.push(assignment);
    if (value.kind === 'coalesce') scope.binder.merged.set(assignment.column.id, value);
    return assignment.column;
  });
  const join = joinOf(written, left.plan, right.plan, and(conditions));
  const { relations, columns } = sideBySide(left, right, scope.binder);
  const usingAlias = written.join_using_alias?.aliasname;
  return {
    plan: computed.length
      ? project(join, [...columnsOf(join).map(passThrough), ...computed])
      : join,
    relations: usingAlias ? [...relations, { name: usingAlias, columns: merged }] : relations,
    columns: [...merged, ...columns.filter((column) => !paired.has(column))],
  };
}

/** A function on the right is called afresh for each row of the left. */
function forEachRow(left: FromItem, right: FromItem, { ids }: Binder): [FromItem, FromItem] {
  if (!right.relations.some(({ isFunction }) => isFunction)) return [left, right];
  const [rows, calls] = withLateralTied(left.plan, right.plan, ids);
  return [
    { ...left, plan: rows },
    { ...right, plan: calls },
  ];
}

function bindJoin(written: JoinExpr, scope: Scope, earlier: Namespace): FromItem {
  const { binder } = scope;
  const type = written.jointype;
  let left = bindItem(required(written.larg), scope, earlier);
  let right = bindItem(required(written.rarg), scope, concatenate(earlier, left));
  [left, right] = forEachRow(left, right, binder);
  if (type === 'JOIN_RIGHT' || type === 'JOIN_FULL') {
    if (reads(right.plan, left.plan)) {
      throw sqlError(
        'invalidColumnReference',
        'the join must be INNER or LEFT for a LATERAL reference',
      );
    }
    left = padded(left, binder);
  }
  if (type === 'JOIN_LEFT' || type === 'JOIN_FULL') right = padded(right, binder);
  let joined: FromItem;
  if (written.isNatural || written.usingClause) {
    joined = bindJoinUsing(written, left, right, scope);
  } else {
    const names = sideBySide(left, right, scope.binder);
    const on = forClause({ ...scope, ...names }, 'JOIN conditions');
    const condition = written.quals
      ? binder.coercer.toBoolean(binder.expr(written.quals, on), 'JOIN/ON')
      : TRUE;
    joined = { ...names, plan: joinOf(written, left.plan, right.plan, condition) };
  }
  return written.alias ? named(joined.plan, joined.columns, '', written.alias) : joined;
}

function bindItem(node: Node, scope: Scope, earlier: Namespace): FromItem {
  if ('RangeVar' in node) return bindTable(node.RangeVar, scope);
  if ('JoinExpr' in node) return bindJoin(node.JoinExpr, scope, earlier);
  if ('RangeSubselect' in node) return bindDerivedTable(node.RangeSubselect, scope, earlier);
  if ('RangeFunction' in node) return bindFunctionTable(node.RangeFunction, scope, earlier);
  throw unsupported(`${describeKind(node).replace('RANGE ', '')} in FROM`, atNode(node));
}

export function bindFrom(nodes: readonly Node[] = [], scope: Scope): FromItem {
  const nothing: FromItem = { plan: ONE_ROW, relations: [], columns: [] };
  return nodes.reduce((earlier, node): FromItem => {
    const item = bindItem(node, scope, earlier);
    if (earlier === nothing) return item;
    const [left, right] = forEachRow(earlier, item, scope.binder);
    return {
      ...sideBySide(left, right, scope.binder),
      plan: { kind: 'join', type: 'inner', left: left.plan, right: right.plan, condition: TRUE },
    };
  }, nothing);
}
