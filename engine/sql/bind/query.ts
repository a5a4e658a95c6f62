/** Binds a whole query: its `WITH` list, and a `SELECT`, `VALUES` or set operation. */
import type { Node, SelectStmt, WithClause } from 'libpg-query';
import { sqlError, unsupported } from '../../../catalog/errors.ts';
import { nth, reference } from '../../plan/build.ts';
import type { Expr, Plan } from '../../plan/nodes.ts';
import { columnsOf } from '../../plan/traverse.ts';
import { at, atNode, expect, itemsOf, match, required } from '../parse.ts';
import { bindLocking } from './locking.ts';
import { bindSortKeys } from './ordering.ts';
import { renameColumns, settleOutputs } from './outputs.ts';
import { bindRecursion, inOrderOfUse, namesItself } from './recursion.ts';
import { bindSetOperation } from './set-operations.ts';
import { forClause, innerScope, type Scope } from './scope.ts';
import { bindSelect, finishSelect } from './select.ts';

/** The rows of `VALUES`, which must be of one length. */
export function valuesRows(lists: readonly Node[]): Node[][] {
  const rows = lists.map(itemsOf);
  const odd = rows.find((row) => row.length !== rows[0]?.length);
  if (!odd) return rows;
  throw sqlError('syntaxError', 'VALUES lists must all be the same length', atNode(odd[0]));
}

function bindValues(lists: readonly Node[], outer: Scope): Plan {
  const scope = forClause(outer, 'VALUES');
  const { binder } = scope;
  const rows = valuesRows(lists).map((row) => row.map((cell) => binder.expr(cell, scope)));
  const columns = nth(rows, 0).map((_, index) => {
    const cells = rows.map((row) => nth(row, index));
    const type = binder.coercer.requireCommonType(cells, 'VALUES');
    return binder.ids.column(`column${index + 1}`, type);
  });
  const typed = (cell: Expr, index: number) => binder.coercer.widen(cell, nth(columns, index).type);
  return { kind: 'values', columns, rows: rows.map((row) => row.map(typed)) };
}

function bindBody(statement: SelectStmt, scope: Scope): Plan {
  const isSetOperation = statement.op !== undefined && statement.op !== 'SETOP_NONE';
  if (!isSetOperation && !statement.valuesLists) return bindSelect(statement, scope);
  const plan = statement.valuesLists
    ? bindValues(statement.valuesLists, scope)
    : bindSetOperation(statement, scope);
  if (!statement.sortClause && !statement.limitCount && !statement.limitOffset) return plan;
  const columns = columnsOf(plan);
  const targets = columns.map((column) => ({ name: column.name, expr: reference(column) }));
  const outputScope = forClause({ ...scope, columns }, 'ORDER BY');
  const order = bindSortKeys(statement.sortClause, targets, outputScope);
  return finishSelect(plan, { targets, order }, statement, scope);
}

/** Binds a `WITH` list, then whatever may use it. */
export function bindWith(
  clause: WithClause | undefined,
  outer: Scope,
  bindUser: (scope: Scope) => Plan,
): Plan {
  if (!clause) return bindUser(outer);
  const { binder } = outer;
  const seen = new Set<string>();
  let scope = outer;
  const listed = required(clause.ctes).map((node) => expect(node, 'CommonTableExpr'));
  const definitions = (clause.recursive ? inOrderOfUse(listed) : listed).map((written) => {
    const name = required(written.ctename);
    if (seen.has(name)) {
      const message = `WITH query name "${name}" specified more than once`;
      throw sqlError('duplicateAlias', message, at(written));
    }
    seen.add(name);
    const query = match(written.ctequery, 'SelectStmt');
    if (!query) throw unsupported('a data-modifying statement in WITH', at(written));
    const definition =
      clause.recursive && namesItself(query, name)
        ? bindWith(query.withClause, scope, (inner) => bindRecursion(written, query, inner))
        : settleOutputs(binder.query(query, scope), binder);
    const columns = renameColumns(columnsOf(definition), written.aliascolnames, name);
    const id = binder.ids.next();
    scope = { ...scope, commonTables: new Map(scope.commonTables).set(name, { id, columns }) };
    return { id, name, definition };
  });
  return definitions.reduceRight<Plan>(
    (input, definition) => ({ kind: 'with', ...definition, input }),
    bindUser(scope),
  );
}

export function bindQuery(statement: SelectStmt, outer: Scope): Plan {
  return bindWith(statement.withClause, innerScope(outer), (scope) =>
    bindLocking(statement, bindBody(statement, scope), scope),
  );
}
