/** Whether converting a table's deltas one by one gives what converting the whole table would. */
import { type TableDefinition, visibleColumns } from '../../../catalog/schema/objects.ts';
import { sameType, type SqlType } from '../../../catalog/types.ts';
import { nth } from '../../plan/build.ts';
import type { ColumnId, Expr } from '../../plan/nodes.ts';
import { referencesOf } from '../../plan/traverse.ts';
import { isVolatile } from '../../sql/evaluate.ts';

export interface Replayable {
  readonly added: boolean;
  readonly removed: boolean;
}

const INTEGER_DIGITS: Readonly<Record<string, number>> = { int2: 5, int4: 10, int8: 19 };

function digitsOf(type: SqlType) {
  if (type.kind === 'numeric') return { whole: type.precision - type.scale, scale: type.scale };
  const whole = INTEGER_DIGITS[type.kind];
  return whole === undefined ? undefined : { whole, scale: 0 };
}

function widens(from: SqlType, to: SqlType): boolean {
  const [narrow, wide] = [digitsOf(from), digitsOf(to)];
  if (!narrow || !wide) return sameType(from, to);
  return wide.whole >= narrow.whole && wide.scale >= narrow.scale;
}

function keepsValue(expr: Expr, column: ColumnId): boolean {
  if (expr.kind !== 'cast') return expr.kind === 'column' && expr.id === column;
  const input = nth(expr.args, 0);
  return widens(input.type, expr.type) && keepsValue(input, column);
}

/**
 * `row` has the visible columns of `after`, and knows each column of `before` by its id.
 *
 * A removal must convert to the very row that was added, which `random()` would not. Where rows
 * fold, a sum of rounded parts is not the rounded sum, and a key must stay with its rows.
 */
export function replayability(
  before: TableDefinition,
  after: TableDefinition,
  row: readonly Expr[],
): Replayable {
  const isRepeatable = !row.some(isVolatile);
  if (![...before.columns, ...after.columns].some(({ fold }) => fold)) {
    return { added: true, removed: isRepeatable };
  }
  const foldOf = (id: ColumnId) => before.columns.find((column) => column.id === id)?.fold;
  const commutes = visibleColumns(after).every(({ id, fold }, place) => {
    const expr = nth(row, place);
    if (fold && fold !== 'replace') return fold === foldOf(id) && keepsValue(expr, id);
    return [...referencesOf(expr)].every((used) => !foldOf(used) || foldOf(used) === fold);
  });
  return { added: isRepeatable && commutes, removed: false };
}
