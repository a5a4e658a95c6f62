/**
 * Exact sums in SQLite, whose own fail past 64 bits. The terms' high and low digits are summed apart.
 * The total is an integer where it fits one, and otherwise its digits as text.
 */
import { INT8 } from '../../catalog/types.ts';
import { literal, nth, passThrough, project, reference } from '../../engine/plan/build.ts';
import type { AggregateCall, AggregateNode, Expr, Plan } from '../../engine/plan/nodes.ts';
import type { Term } from '../../engine/sql/print/dialect.ts';
import { template } from '../foreign/calls.ts';
import { noteOf, refuse, spellTest, type Test, WIDE_SUM } from '../foreign/language.ts';

const BASE = 1_000_000_000;

/** Borrowing this many from the high part gives the low part its sign, for up to as many rows. */
const BORROWED = 4_000_000_000;

function isWide({ signature }: AggregateCall): boolean {
  return signature === 'sum(int8)' || signature === 'sum(numeric)';
}

function halvesOf(call: AggregateCall): AggregateCall[] {
  if (call.distinct) refuse();
  return ['/', '%'].map((operator, half) => {
    const args = [nth(call.args, 0), literal(INT8, BigInt(BASE))];
    const digits: Expr = { kind: 'call', signature: `${operator}(int8, int8)`, type: INT8, args };
    // No column of the plan has a negative id.
    const column = { id: -2 * call.column.id - half - 1, name: 'half', type: INT8 };
    return { ...call, column, signature: 'sum(int4)', args: [digits] };
  });
}

export function reshapeSums(node: AggregateNode): Plan {
  if (!node.aggregates.some(isWide)) return node;
  const aggregates = node.aggregates.flatMap((call) => (isWide(call) ? halvesOf(call) : call));
  const results = node.aggregates.map((call) => {
    const { column } = call;
    if (!isWide(call)) return passThrough(column);
    const args = halvesOf(call).map((half) => reference(half.column));
    const expr: Expr = { kind: 'call', signature: WIDE_SUM, type: column.type, args };
    return { column, expr };
  });
  const keys = node.keys.map(({ column }) => passThrough(column));
  return project({ ...node, aggregates }, [...keys, ...results]);
}

const TOTAL = `($1 * ${BASE} + $2)`;
const LOW = `($2 + sign($1) * ${BORROWED} * ${BASE})`;

/** An integer that overflows becomes a float. */
export const wideSum = template(
  `iif(typeof(${TOTAL}) = 'real', ` +
    `printf('%d%09d', $1 - sign($1) * ${BORROWED} + ${LOW} / ${BASE}, abs(${LOW} % ${BASE})), ${TOTAL})`,
);

/** A cast saturates, which no constant of up to 18 digits can tell. */
export function testWide(test: Test, [sum, ...constants]: readonly Term[]): string {
  if (!sum || !noteOf(sum).isWide || constants.some(({ value }) => value === undefined)) refuse();
  return spellTest(test, [`CAST(${sum.sql} AS INTEGER)`, ...constants.map(({ sql }) => sql)]);
}

export function wideSortKeys({ sql }: Term): string[] {
  const either = (ofText: string, ofInteger: string) =>
    `iif(typeof(${sql}) = 'text', ${ofText}, ${ofInteger})`;
  return [
    either(`CAST(substr(${sql}, 1, length(${sql}) - 9) AS INTEGER)`, `${sql} / ${BASE}`),
    either(`sign(${sql}) * substr(${sql}, -9)`, `${sql} % ${BASE}`),
  ];
}
