/** GoogleSQL's rules for names: paths into structs, aliases in later clauses, and changed stars. */
import type { ColumnRef, FuncCall, Node, SelectStmt } from 'libpg-query';
import { sqlError } from '../../../../catalog/errors.ts';
import { reference } from '../../../plan/build.ts';
import type { Expr } from '../../../plan/nodes.ts';
import { GOOGLESQL_WINDOW } from '../../functions/googlesql/naming.ts';
import { at, atNode, expect, match, required } from '../../parse.ts';
import { findTarget, type Target } from '../ordering.ts';
import { called, enclosing, type Scope } from '../scope.ts';

/** The scope for a `SELECT`, under the rules of the dialect that it was written in. */
export function inOwnDialect({ windowClause = [] }: SelectStmt, outer: Scope) {
  const marker = windowClause
    .map((node) => expect(node, 'WindowDef'))
    .find(({ name }) => name === GOOGLESQL_WINDOW);
  const { binder } = outer;
  const isGoogleSql = marker !== undefined;
  return {
    scope:
      binder.isGoogleSql === isGoogleSql ? outer : { ...outer, binder: { ...binder, isGoogleSql } },
    qualify: marker?.partitionClause?.[0],
  };
}

/** How many of a dotted name's parts come before its fields. */
function lengthOfStart(ref: ColumnRef, scope: Scope): number | undefined {
  const { binder } = scope;
  const [first, second] = (ref.fields ?? []).map((part) => match(part, 'String')?.sval);
  if (first === undefined) return undefined;
  for (const { relations, columns, aliases = [] } of enclosing(scope)) {
    const [relation] = called(first, relations, binder);
    const isValue = called(first, [...aliases, ...columns], binder).length > 0;
    // The element of an array of scalars is its table's only column, and no row.
    if (relation && second !== undefined && called(second, relation.columns, binder).length > 0)
      return 2;
    if (relation && (second === undefined || !isValue)) return 2;
    if (isValue) return 1;
  }
  return undefined;
}

/** `a.b.c` as the fields of a column. Nothing, if it is just a column. */
export function asFields(ref: ColumnRef, scope: Scope): Node | undefined {
  const { fields = [] } = ref;
  const length =
    scope.binder.isGoogleSql && fields.length > 1 ? lengthOfStart(ref, scope) : undefined;
  if (length === undefined || length === fields.length) return undefined;
  const arg = { ColumnRef: { ...ref, fields: fields.slice(0, length) } };
  return { A_Indirection: { arg, indirection: fields.slice(length) } };
}

/** Nothing, where PostgreSQL's rules give the same. */
export function bindPath(ref: ColumnRef, scope: Scope): Expr | undefined {
  const { binder, aliases = [] } = scope;
  const path = asFields(ref, scope);
  if (path) return binder.expr(path, scope);
  const name = ref.fields?.length === 1 ? match(ref.fields[0], 'String')?.sval : undefined;
  if (!binder.isGoogleSql || name === undefined) return undefined;
  const aliased = findTarget({ ColumnRef: ref }, aliases, scope.clause, scope);
  const element = called(name, scope.relations, binder)[0]?.element;
  return aliased ?? (element && reference(element));
}

/** `* EXCEPT (…) REPLACE (…)`: the names to leave out, and rows of a name and its new value. */
export function changeStar(
  written: FuncCall,
  expand: (star: Node) => Target[] | undefined,
  scope: Scope,
): Target[] {
  const [source, ...changes] = written.args ?? [];
  const all = { ColumnRef: { fields: [{ A_Star: {} }], location: written.location } };
  let targets = (source && expand(source)) ?? required(expand(all));
  for (const change of changes) {
    const [named, arg] = match(change, 'RowExpr')?.args ?? [change];
    const name = match(named, 'A_Const')?.sval?.sval ?? '';
    const meant = targets.filter((target) => target.name.toLowerCase() === name.toLowerCase());
    if (meant.length === 0) {
      throw sqlError('undefinedColumn', `column "${name}" is not among those of *`, at(written));
    }
    if (arg && meant.length > 1) {
      throw sqlError('ambiguousColumn', `column reference "${name}" is ambiguous`, atNode(arg));
    }
    const expr = arg && scope.binder.expr(arg, scope);
    targets = targets.flatMap((each) =>
      !meant.includes(each) ? each : expr ? { ...each, expr } : [],
    );
  }
  if (targets.length > 0) return targets;
  throw sqlError('syntaxError', 'SELECT * EXCEPT leaves no columns', at(written));
}
