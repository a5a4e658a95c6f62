/** Binds functions in `FROM`. */
import type { FuncCall, Node, RangeFunction } from 'libpg-query';
import { sqlError, unsupported } from '../../../catalog/errors.ts';
import { INT8, type RecordType } from '../../../catalog/types.ts';
import { literal, nth, ONE_ROW, project, reference } from '../../plan/build.ts';
import type { Assignment, Expr, Plan } from '../../plan/nodes.ts';
import { referencesOf } from '../../plan/traverse.ts';
import { at, atNode, expect, itemsOf, match, required } from '../parse.ts';
import { call, functionName } from './calls.ts';
import { isRepeatable } from './comparisons.ts';
import { bindFunctionCall, refuseAggregateClauses } from './function-calls.ts';
import { inputOrder } from './input-order.ts';
import { numbered, type Target } from './ordering.ts';
import { outputName } from './outputs.ts';
import { fieldsOf } from './records.ts';
import { atCall } from './routines/calls.ts';
import { expandRows } from './routines/expansion.ts';
import { columnNameOf, isOpenRecord, resultOf } from './routines/instances.ts';
import { type Resolution, resolveCall } from './routines/resolution.ts';
import type { Scope } from './scope.ts';
import { generateSets } from './sets.ts';
import { bindType } from './type-names.ts';

interface Item {
  readonly node: Node;
  /** Its column definition list. */
  readonly list?: readonly Node[];
}

interface Rows {
  readonly plan: Plan;
  /** Each call's value, and the name of its column unless it is a record. */
  readonly targets: readonly Target[];
  readonly ordinality?: Expr;
}

/** `unnest(a, b)` is short for `ROWS FROM (unnest(a), unnest(b))`. */
function callsOf(written: RangeFunction): Item[] {
  return required(written.functions).flatMap((item) => {
    const [node, columns] = itemsOf(item);
    const list = written.coldeflist ?? match(columns, 'List')?.items;
    const single = match(node, 'FuncCall');
    if (!single?.args || functionName(single) !== 'unnest') return { node: required(node), list };
    return single.args.map((arg) => ({ node: { FuncCall: { ...single, args: [arg] } }, list }));
  });
}

function resolveItem(written: FuncCall, list: Item['list'], scope: Scope): Resolution {
  const resolution = resolveCall(written, scope);
  const { instance } = resolution;
  if (!list) return resolution;
  if (!instance) throw unsupported('a column definition list', at(written));
  if (!isOpenRecord(resultOf(instance))) {
    const message = 'a column definition list is only allowed for functions returning "record"';
    throw sqlError('syntaxError', message, at(written));
  }
  const columns = list.map((node) => {
    const { colname, typeName } = expect(node, 'ColumnDef');
    return {
      name: required(colname),
      type: bindType(required(typeName), scope.binder.environment),
    };
  });
  return { ...resolution, instance: { ...instance, columns } };
}

/** A record counts as its fields. */
function columnsIn({ name, expr }: Target): Target[] {
  const { type } = expr;
  if (type.kind !== 'record') return [{ name, expr }];
  return fieldsOf(expr).map((field, place) => ({
    name: nth(type.fields, place).name,
    expr: field,
  }));
}

function bindItems(written: RangeFunction, items: readonly Item[], outer: Scope): Rows {
  const { binder } = outer;
  const { ids } = binder;
  const isAlone = items.length === 1;
  const sets: Assignment[] = [];
  const targets: Target[] = [];
  let plan = ONE_ROW;
  for (const { node, list } of items) {
    const own: Assignment[] = [];
    const scope = { ...outer, sets: own };
    const called = match(node, 'FuncCall');
    if (list && !called) throw unsupported('a column definition list', atNode(node));
    const resolution = called && resolveItem(called, list, scope);
    const instance = resolution?.instance;
    // The alias of a function with one column names the column too.
    const alias = isAlone ? written.alias?.aliasname : undefined;
    const name = (instance && columnNameOf(instance.routine)) ?? alias ?? outputName(node);
    const isExpanded = instance?.routine.language === 'sql' && instance.routine.returnsSet;
    if (called && isExpanded && isAlone && own.length === 0) {
      refuseAggregateClauses(called);
      const body = atCall(at(called), () => expandRows(instance, binder));
      const rows = { plan: body.plan, targets: [{ name, expr: body.value }] };
      if (!written.ordinality) return rows;
      const { plan: input = body.plan, keys: order = [] } = inputOrder(body.plan, ids) ?? {};
      const [counted, ordinality] = numbered(input, 'row_number', { partition: [], order }, outer);
      return { ...rows, plan: counted, ordinality };
    }
    let expr = called ? bindFunctionCall(called, scope, resolution) : binder.expr(node, scope);
    const [first, nested] = own;
    if (nested || (first && !referencesOf(expr).has(first.column.id))) {
      throw unsupported('a set-returning function as an argument in FROM', atNode(node));
    }
    if (!first && !isAlone) {
      // A plain function is a set of one row.
      own.push({ column: ids.column('', expr.type), expr: call(':array', [expr], outer, {}) });
      expr = reference(nth(own, 0).column);
    } else if (!first && expr.type.kind === 'record' && !isRepeatable(expr)) {
      const whole = ids.assign('row', expr);
      [plan, expr] = [project(plan, [whole]), reference(whole.column)];
    }
    sets.push(...own);
    targets.push({ name: first?.column.name || name, expr });
  }
  if (!written.ordinality) return { plan: generateSets(plan, sets), targets };
  const column = ids.column('ordinality', INT8);
  const ordinality = sets.length > 0 ? reference(column) : literal(INT8, 1n);
  return { plan: generateSets(plan, sets, column), targets, ordinality };
}

/** The plan's columns are those of each call in turn. */
export function bindFunctionRows(
  written: RangeFunction,
  outer: Scope,
): { plan: Plan; name: string; rowType?: RecordType } {
  const items = callsOf(written);
  const { plan, targets, ordinality } = bindItems(written, items, outer);
  const all = ordinality ? [...targets, { name: 'ordinality', expr: ordinality }] : targets;
  const assignments = all
    .flatMap(columnsIn)
    .map(({ name, expr }) => outer.binder.ids.assign(name, expr));
  const { type } = nth(all, 0).expr;
  const rowType = all.length === 1 && type.kind === 'record' ? type : undefined;
  return { plan: project(plan, assignments), name: outputName(items[0]?.node), rowType };
}
