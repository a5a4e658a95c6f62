/** Prints a user's aggregate as a fold over a list of its rows, where no operator has taken it. */
import { unsupported } from '../../../catalog/errors.ts';
import { arrayOf, BOOL, recordOf, type SqlType, TEXT } from '../../../catalog/types.ts';
import type { Value } from '../../../catalog/values/value.ts';
import { literal, nth } from '../../plan/build.ts';
import type { AggregateCall, Expr } from '../../plan/nodes.ts';
import type { Transition, Transitions } from '../functions/bodies.ts';
import { distinctOrder } from '../functions/collecting.ts';
import type { AggregateParts, Dialect, Term } from './dialect.ts';
import { printExpr } from './expressions.ts';
import { structOf } from './kernel-values.ts';

/** A list of records of arguments, which is NULL if there are none, and what to make of it. */
export interface ListFold {
  readonly rows: Term;
  readonly argumentTypes: readonly SqlType[];
  readonly transition: Transition;
  readonly initial: Value;
  readonly state: SqlType;
}

function printOver(expr: Expr, columns: readonly Term[], dialect: Dialect): string {
  const subquery = () => {
    throw unsupported('a subquery in the transition function of an aggregate');
  };
  return printExpr(expr, { dialect, column: (id) => nth(columns, id), subquery }).sql;
}

export function listFoldOf(
  call: AggregateCall,
  { args, filter, order, over, merging }: AggregateParts,
  { initial, step, combine = step }: Transitions,
  dialect: Dialect,
): ListFold {
  const argumentTypes = call.args.map(({ type }) => type);
  const fields = argumentTypes.map((type, place) => dialect.typed(nth(args, place).sql, type));
  // A record needs a field.
  const types = args.length > 0 ? argumentTypes : [BOOL];
  const type = arrayOf(recordOf(types.map((each) => ({ name: '', type: each }))));
  const record = structOf(args.length > 0 ? fields : ['true']);
  let sql = `list(${record}${order && !call.distinct ? ` ORDER BY ${order}` : ''})`;
  if (filter) sql += ` FILTER (WHERE ${filter})`;
  if (over !== undefined) sql += ` OVER (${over})`;
  if (call.distinct) {
    const keys = literal(TEXT, distinctOrder(call.args, call.order ?? []));
    const signature = ':distinct_records(any, text)';
    const list: Expr = { kind: 'column', id: 0, type };
    sql = printOver(
      { kind: 'call', signature, type, args: [list, keys] },
      [{ sql, type }],
      dialect,
    );
  }
  const transition = merging ? combine : step;
  return { rows: { sql, type }, argumentTypes, transition, initial, state: call.column.type };
}

/** The kernel's reduction has one type for states and items, so each record has room for both. */
export function printReduction(fold: ListFold, dialect: Dialect): string {
  const { rows, argumentTypes, transition, initial, state } = fold;
  const { expr, isStrict } = transition;
  const args = argumentTypes.map((type, place) => ({ sql: `next.f${place}`, type }));
  const pair = (first: string, rest = args.map(({ sql }) => sql)) =>
    `{${[`state: ${dialect.typed(first, state)}`, ...rest.map((sql, at) => `f${at}: ${sql}`)].join(', ')}}`;
  const isWhole = ['true', ...args.map(({ sql }) => `${sql} IS NOT NULL`)].join(' AND ');
  const counted = isStrict ? `list_filter(${rows.sql}, lambda next: ${isWhole})` : rows.sql;
  const takesFirstValue = isStrict && initial === null;
  const items = `list_transform(${counted}, lambda next: ${pair(takesFirstValue ? 'next.f0' : 'NULL')})`;
  const start = pair(
    dialect.literal(state, initial),
    args.map(({ type }) => dialect.literal(type, null)),
  );
  const all = takesFirstValue ? `nullif(${items}, [])` : `list_prepend(${start}, ${items})`;
  const step = printOver(expr, [{ sql: 'last.state', type: state }, ...args], dialect);
  const next = isStrict ? `CASE WHEN last.state IS NOT NULL THEN ${step} END` : step;
  return `(list_reduce(${all}, lambda last, next: ${pair(next)})).state`;
}
