/** Binds `UNION`, `INTERSECT` and `EXCEPT`, all as `UNION ALL` and what aggregates over it. */
import type { SelectStmt } from 'libpg-query';
import { sqlError } from '../../../catalog/errors.ts';
import { BOOL, INT8 } from '../../../catalog/types.ts';
import {
  compare,
  filter,
  literal,
  not,
  nth,
  passThrough,
  project,
  reference,
} from '../../plan/build.ts';
import type { Assignment, Column, Expr, Plan } from '../../plan/nodes.ts';
import { columnsOf } from '../../plan/traverse.ts';
import { required } from '../parse.ts';
import { call } from './calls.ts';
import { requireComparable } from './ordering.ts';
import { castOutputs, outputsOf } from './outputs.ts';
import type { Scope } from './scope.ts';
import { distinct } from './select.ts';
import { generateSets } from './sets.ts';

/** Counts how often each row comes from either side, and repeats it as often as is due. */
function compareSides(
  sides: readonly Plan[],
  columns: readonly Column[],
  statement: SelectStmt,
  scope: Scope,
): Plan {
  const { ids } = scope.binder;
  const isLeft = ids.column('is_left', BOOL);
  const inputs = sides.map((side, place) =>
    project(side, [
      ...columnsOf(side).map(passThrough),
      ids.assign(isLeft.name, literal(BOOL, place === 0)),
    ]),
  );
  const keys = columns.map(passThrough);
  for (const { expr } of keys) requireComparable(expr, scope);
  const aggregates = [reference(isLeft), not(reference(isLeft))].map((only) => ({
    column: ids.column('count', INT8),
    signature: 'count()',
    args: [],
    distinct: false,
    filter: only,
  }));
  const input: Plan = { kind: 'unionAll', columns: [...columns, isLeft], inputs };
  const counted: Plan = { kind: 'aggregate', input, keys, aggregates };
  const counts = aggregates.map(({ column }) => reference(column));
  const isExcept = statement.op === 'SETOP_EXCEPT';
  if (!statement.all) {
    const test = (count: Expr, place: number) =>
      compare(isExcept && place === 1 ? '=' : '>', count, literal(INT8, 0n));
    return project(filter(counted, counts.map(test)), keys);
  }
  const sets: Assignment[] = [];
  const copies = call(isExcept ? '-' : ':least', counts, scope, {});
  call('generate_series', [literal(INT8, 1n), copies], { ...scope, sets }, {});
  return project(generateSets(counted, sets), keys);
}

export function requireSameWidth(sides: readonly Plan[], word: string): void {
  if (new Set(sides.map((side) => columnsOf(side).length)).size === 1) return;
  throw sqlError('syntaxError', `each ${word} query must have the same number of columns`);
}

export function bindSetOperation(statement: SelectStmt, scope: Scope): Plan {
  const { binder } = scope;
  const word = required(statement.op).replace('SETOP_', '');
  const sides = [statement.larg, statement.rarg].map((side) => binder.query(required(side), scope));
  requireSameWidth(sides, word);
  const outputs = sides.map(outputsOf);
  const columns = columnsOf(nth(sides, 0)).map(({ name }, index) => {
    const pair = outputs.map((side) => nth(side, index));
    return binder.ids.column(name, binder.coercer.requireCommonType(pair, word));
  });
  const inputs = sides.map((side) =>
    castOutputs(side, binder, (output, at) => binder.coercer.widen(output, nth(columns, at).type)),
  );
  if (word !== 'UNION') return compareSides(inputs, columns, statement, scope);
  const union: Plan = { kind: 'unionAll', columns, inputs };
  return statement.all ? union : distinct(union, scope);
}
