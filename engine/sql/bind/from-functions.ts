/** Binds functions in `FROM`. */
import type { Node, RangeFunction } from 'libpg-query';
import { unsupported } from '../../../catalog/errors.ts';
import { INT8, type RecordType } from '../../../catalog/types.ts';
import { literal, nth, ONE_ROW, project, reference } from '../../plan/build.ts';
import type { Assignment, Expr, Plan } from '../../plan/nodes.ts';
import { referencesOf } from '../../plan/traverse.ts';
import { atNode, itemsOf, match, refuse, required } from '../parse.ts';
import { call, functionName } from './calls.ts';
import type { Target } from './ordering.ts';
import { outputName } from './outputs.ts';
import { fieldsOf } from './records.ts';
import type { Scope } from './scope.ts';
import { generateSets } from './sets.ts';

/** `unnest(a, b)` is short for `ROWS FROM (unnest(a), unnest(b))`. */
function callsOf(written: RangeFunction): Node[] {
  return required(written.functions).flatMap((item) => {
    const [node, columns] = itemsOf(item);
    refuse(
      { 'a column definition list': written.coldeflist ?? match(columns, 'List') },
      match(node, 'FuncCall'),
    );
    const single = match(node, 'FuncCall');
    if (!single?.args || functionName(single) !== 'unnest') return required(node);
    return single.args.map((arg) => ({ FuncCall: { ...single, args: [arg] } }));
  });
}

/** The plan's columns are those of each call in turn, a record counting as its fields. */
export function bindFunctionRows(
  written: RangeFunction,
  outer: Scope,
): { plan: Plan; name: string; rowType?: RecordType } {
  const { ids } = outer.binder;
  const nodes = callsOf(written);
  const sets: Assignment[] = [];
  let rowType: RecordType | undefined;
  const targets = nodes.flatMap((node): Target[] => {
    const own: Assignment[] = [];
    let expr: Expr = outer.binder.expr(node, { ...outer, sets: own });
    const [first, nested] = own;
    if (nested || (first && !referencesOf(expr).has(first.column.id))) {
      throw unsupported('a set-returning function as an argument in FROM', atNode(node));
    }
    if (!first && nodes.length > 1) {
      // A plain function is a set of one row.
      own.push({ column: ids.column('', expr.type), expr: call(':array', [expr], outer, {}) });
      expr = reference(nth(own, 0).column);
    }
    sets.push(...own);
    const { type } = expr;
    if (type.kind === 'record') {
      if (nodes.length === 1 && !written.ordinality) rowType = type;
      return fieldsOf(expr).map((field, place) => ({
        name: nth(type.fields, place).name,
        expr: field,
      }));
    }
    // The alias of a function with one column names the column too.
    const alias = nodes.length === 1 ? written.alias?.aliasname : undefined;
    return [{ name: first?.column.name || (alias ?? outputName(node)), expr }];
  });
  const ordinality = written.ordinality ? ids.column('ordinality', INT8) : undefined;
  if (ordinality) {
    targets.push({
      name: 'ordinality',
      expr: sets.length > 0 ? reference(ordinality) : literal(INT8, 1n),
    });
  }
  const assignments = targets.map(({ name, expr }) => ids.assign(name, expr));
  return {
    plan: project(generateSets(ONE_ROW, sets, ordinality), assignments),
    name: outputName(nodes[0]),
    rowType,
  };
}
