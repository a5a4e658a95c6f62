/** Binds `ON CONFLICT`: which unique indexes decide a conflict, and what is done about one. */
import type { InferClause, Node, OnConflictClause } from 'libpg-query';
import { sqlError } from '../../../catalog/errors.ts';
import { type IndexDefinition, publicIndexes } from '../../../catalog/schema/objects.ts';
import { requirePrivilege } from '../../../catalog/schema/privileges.ts';
import { actorOf } from '../../environment.ts';
import { conjuncts, reference, TRUE } from '../../plan/build.ts';
import type { Expr } from '../../plan/nodes.ts';
import { sameExpr } from '../../plan/equality.ts';
import { scanItem, scanOf } from '../../sql/bind/from.ts';
import { forClause, type Scope } from '../../sql/bind/scope.ts';
import { fold } from '../../sql/fold.ts';
import { at, expect, refuse, required } from '../../sql/parse.ts';
import { type Assignments, bindAssignments } from './assignments.ts';
import type { RowExpressions } from './row-function.ts';
import { bindIndexKey, bindPredicate, valuesById } from './row-rules.ts';
import { overRow, type Target } from './target.ts';

export interface ConflictClause {
  readonly arbiters: readonly IndexDefinition[];
  /** None, for `DO NOTHING`. The expressions take the stored row, then the proposed one. */
  readonly update?: {
    readonly assignments: Assignments;
    readonly condition: RowExpressions;
    readonly values: RowExpressions;
  };
}

function bindCondition(node: Node | undefined, scope: Scope): Expr {
  const { binder } = scope;
  if (!node) return TRUE;
  return binder.coercer.toBoolean(binder.expr(node, forClause(scope, 'WHERE')), 'WHERE');
}

function namedArbiter(name: string, { table }: Target): IndexDefinition {
  const index = publicIndexes(table).find((each) => each.constraint && each.name === name);
  if (index) return index;
  if ([...table.checks, ...table.foreignKeys].some((each) => each.name === name)) {
    throw sqlError('wrongObjectType', 'constraint in ON CONFLICT clause has no associated index');
  }
  const message = `constraint "${name}" for table "${table.name}" does not exist`;
  throw sqlError('undefinedObject', message);
}

function bindInferredKey(node: Node, infer: InferClause, scope: Scope): Expr {
  const { name, expr, ordering, nulls_ordering: nulls, ...rest } = expect(node, 'IndexElem');
  refuse({ 'a collation or operator class in ON CONFLICT': rest.collation ?? rest.opclass }, infer);
  if (ordering !== 'SORTBY_DEFAULT' || nulls !== 'SORTBY_NULLS_DEFAULT') {
    const message = 'a sort order is not allowed in ON CONFLICT clause';
    throw sqlError('invalidColumnReference', message, at(infer));
  }
  const column = { ColumnRef: { fields: [{ String: { sval: name } }], location: infer.location } };
  return scope.binder.expr(expr ?? column, forClause(scope, 'index expressions'));
}

/** The unique indexes with just these keys, in any order, whose predicates the clause repeats. */
function inferArbiters(infer: InferClause, target: Target): IndexDefinition[] {
  if (infer.conname) return [namedArbiter(infer.conname, target)];
  const { table, scan, scope } = target;
  const folded = (expr: Expr) => fold(expr, scope.binder.environment);
  const valueOf = valuesById(table.columns, scan.columns.map(reference));
  const keys = required(infer.indexElems).map((node) =>
    folded(bindInferredKey(node, infer, scope)),
  );
  const known = conjuncts(folded(bindCondition(infer.whereClause, scope)));
  const within = (some: readonly Expr[], all: readonly Expr[]) =>
    some.every((expr) => all.some((other) => sameExpr(expr, other)));
  const arbiters = publicIndexes(table).filter((index) => {
    if (!index.unique) return false;
    const own = index.keys.map((key) => folded(bindIndexKey(key, valueOf, scope)));
    const predicate = conjuncts(folded(bindPredicate(index, valueOf, scope)));
    return within(own, keys) && within(keys, own) && within(predicate, known);
  });
  if (arbiters.length > 0) return arbiters;
  throw sqlError(
    'invalidColumnReference',
    'there is no unique or exclusion constraint matching the ON CONFLICT specification',
  );
}

export function bindConflictClause(clause: OnConflictClause, target: Target): ConflictClause {
  const { table, scan } = target;
  const { binder } = target.scope;
  const actor = actorOf(binder.environment);
  const updates = clause.action === 'ONCONFLICT_UPDATE';
  if (!clause.infer) {
    if (!updates) return { arbiters: publicIndexes(table).filter(({ unique }) => unique) };
    const message = 'ON CONFLICT DO UPDATE requires inference specification or constraint name';
    const hint = 'For example, ON CONFLICT (column_name).';
    throw sqlError('syntaxError', message, { ...at(clause), hint });
  }
  requirePrivilege(actor, 'SELECT', table);
  if (!updates) return { arbiters: inferArbiters(clause.infer, target) };
  requirePrivilege(actor, 'UPDATE', table);
  const proposed = scanOf(scan.table, binder);
  const excluded = scanItem(proposed, 'excluded');
  const scope = {
    ...target.scope,
    relations: [...target.scope.relations, ...excluded.relations],
    columns: [...target.scope.columns, ...excluded.columns],
  };
  const assignments = bindAssignments(required(clause.targetList), target, scope);
  const condition = overRow(target, proposed.columns, [bindCondition(clause.whereClause, scope)]);
  const values = overRow(
    target,
    proposed.columns,
    assignments.map(({ value }) => value),
  );
  const update = { assignments, condition, values };
  return { arbiters: inferArbiters(clause.infer, target), update };
}
