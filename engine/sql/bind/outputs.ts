/** The output columns of a bound query: their names and types. */
import type { Node } from 'libpg-query';
import { sqlError } from '../../../catalog/errors.ts';
import { withNames } from '../../../catalog/types.ts';
import { nth, project, reference } from '../../plan/build.ts';
import type { Column, Expr, Plan } from '../../plan/nodes.ts';
import { columnsOf } from '../../plan/traverse.ts';
import { expect, match, namesOf } from '../parse.ts';
import type { Binder } from './scope.ts';

/** For each output, the literal that it is, or else a reference to it. */
export function outputsOf(plan: Plan): Expr[] {
  return columnsOf(plan).map((column, index) => {
    const expr = plan.kind === 'project' ? nth(plan.assignments, index).expr : undefined;
    return expr?.kind === 'literal' ? expr : reference(column);
  });
}

export function castOutputs(
  plan: Plan,
  binder: Binder,
  cast: (output: Expr, index: number) => Expr,
): Plan {
  const outputs = outputsOf(plan);
  const converted = outputs.map(cast);
  if (converted.every((expr, index) => expr === outputs[index])) return plan;
  const assign = ({ name }: Column, index: number) =>
    binder.ids.assign(name, nth(converted, index));
  return project(plan, columnsOf(plan).map(assign));
}

/** Makes text of the outputs that nothing has given a type. */
export function settleOutputs(plan: Plan, binder: Binder): Plan {
  return castOutputs(plan, binder, (output) => binder.coercer.settle(output));
}

/** The plan as a client gets it, with each OID of a type such as `regclass` shown as a name. */
export function resultOf(plan: Plan, binder: Binder): Plan {
  return castOutputs(plan, binder, (output) =>
    binder.coercer.settle(binder.coercer.cast(output, withNames(output.type))),
  );
}

/** Gives the first columns other names, as in `AS t (a, b)`. */
export function renameColumns(columns: readonly Column[], aliases: Node[] = [], owner: string) {
  const names = namesOf(aliases);
  if (names.length > columns.length) {
    const counts = `${columns.length} columns available but ${names.length} columns specified`;
    throw sqlError('invalidColumnReference', `table "${owner}" has ${counts}`);
  }
  return columns.map((column, index) => ({ ...column, name: names[index] ?? column.name }));
}

/** A name that outranks that of a cast or `CASE` around the expression. */
function ownName(node: Node | undefined): string | undefined {
  if (!node) return undefined;
  if ('ColumnRef' in node) return match(node.ColumnRef.fields?.at(-1), 'String')?.sval;
  if ('FuncCall' in node) return namesOf(node.FuncCall.funcname).at(-1);
  if ('TypeCast' in node) return ownName(node.TypeCast.arg);
  if ('CaseExpr' in node) return ownName(node.CaseExpr.defresult);
  if ('RowExpr' in node) return 'row';
  if ('A_Indirection' in node) {
    const field = node.A_Indirection.indirection?.findLast((step) => match(step, 'String'));
    return match(field, 'String')?.sval ?? ownName(node.A_Indirection.arg);
  }
  if ('CollateClause' in node) return ownName(node.CollateClause.arg);
  if ('CoalesceExpr' in node) return 'coalesce';
  if ('A_ArrayExpr' in node) return 'array';
  if ('GroupingFunc' in node) return 'grouping';
  if ('MinMaxExpr' in node) return node.MinMaxExpr.op === 'IS_LEAST' ? 'least' : 'greatest';
  if ('A_Expr' in node) return node.A_Expr.kind === 'AEXPR_NULLIF' ? 'nullif' : undefined;
  if ('SQLValueFunction' in node) {
    return node.SQLValueFunction.op?.replace(/^SVFOP_|_N$/g, '').toLowerCase();
  }
  if (!('SubLink' in node)) return undefined;
  const { subLinkType, subselect } = node.SubLink;
  if (subLinkType === 'EXISTS_SUBLINK') return 'exists';
  if (subLinkType === 'ARRAY_SUBLINK') return 'array';
  if (subLinkType !== 'EXPR_SUBLINK') return undefined;
  const target = match(expect(subselect, 'SelectStmt').targetList?.[0], 'ResTarget');
  return target?.name ?? outputName(target?.val);
}

function fallbackName(node: Node | undefined): string | undefined {
  const inner = match(node, 'A_Indirection') ?? match(node, 'CollateClause');
  if (inner) return fallbackName(inner.arg);
  if (match(node, 'CaseExpr')) return 'case';
  return namesOf(match(node, 'TypeCast')?.typeName?.names).at(-1);
}

/** The name PostgreSQL gives an output that has no `AS`. */
export function outputName(node: Node | undefined): string {
  return ownName(node) ?? fallbackName(node) ?? '?column?';
}
