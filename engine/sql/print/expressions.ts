/** Prints expressions as SQL. */
import { isNested, type SqlType } from '../../../catalog/types.ts';
import { conjuncts, nth } from '../../plan/build.ts';
import { maxRows } from '../../plan/cardinality.ts';
import type { ColumnId, Comparison, Expr, LiteralExpr } from '../../plan/nodes.ts';
import { argumentsOf, isCorrelated, referencesOf, someExpr } from '../../plan/traverse.ts';
import { asNumeric, digitCount } from '../functions/numeric-types.ts';
import type { Dialect, Surroundings, Term } from './dialect.ts';

/** Guards repeat what comes before them, so nested ones must stop growing somewhere. */
const MAX_GUARD_LENGTH = 4000;

const COMPARISONS: Readonly<Partial<Record<Comparison, string>>> = {
  distinct: 'IS DISTINCT FROM',
  notDistinct: 'IS NOT DISTINCT FROM',
};

/** The type with no more than this many digits. */
export function withDigits(type: SqlType, digits: number | undefined): SqlType {
  if (type.kind !== 'numeric' || digits === undefined) return type;
  return { ...type, precision: Math.min(type.precision, Math.max(digits, type.scale, 1)) };
}

/** The type of an expression whose value is always one of `choices`. */
function oneOf(type: SqlType, choices: readonly Term[]): SqlType {
  if (type.kind !== 'numeric') return type;
  const widest = choices.reduce((most, term) => Math.max(most, asNumeric(term.type).precision), 1);
  return withDigits(type, widest);
}

function printLiteral({ type: declared, value }: LiteralExpr, dialect: Dialect): Term {
  const type = withDigits(declared, typeof value === 'bigint' ? digitCount(value) : 1);
  return { sql: dialect.literal(type, value), type, value };
}

function printCase(type: SqlType, args: readonly Term[]): Term {
  const last = args.length - 1;
  const word = (index: number) => (index === last ? 'ELSE' : index % 2 ? 'THEN' : 'WHEN');
  const results = args.filter((_, index) => word(index) !== 'WHEN');
  const sql = `CASE ${args.map((arg, index) => `${word(index)} ${arg.sql}`).join(' ')} END`;
  return { sql, type: oneOf(type, results) };
}

/** The operations that people put behind a test: division, and reading text as another type. */
export function needsGuard(part: Expr): boolean {
  const [first, second] = argumentsOf(part);
  if (part.kind === 'cast') return first?.type.kind === 'text' && part.type.kind !== 'text';
  const isSafe = second?.kind === 'literal' && Boolean(second.value);
  return part.kind === 'call' && /^[/%]/.test(part.signature) && !isSafe;
}

/** Keeps an operand of `AND` or `OR` that may fail from the rows that earlier ones decide. */
function guarded(connective: Expr, args: readonly Term[]): string[] {
  const undecided = connective.kind === 'and' ? 'IS NOT FALSE' : 'IS NOT TRUE';
  let guard = '';
  return args.map(({ sql, volatile }, index) => {
    const mayFail = guard !== '' && someExpr(nth(argumentsOf(connective), index), needsGuard);
    const printed = mayFail ? `CASE WHEN ${guard} THEN ${sql} END` : sql;
    if (!volatile && guard.length + sql.length < MAX_GUARD_LENGTH) {
      guard += `${guard && ' AND '}(${sql} ${undecided})`;
    }
    return printed;
  });
}

/** For `WHERE` and `ON`, whose conjuncts the reader must be free to join by and to move. */
export function printCondition(condition: Expr, around: Surroundings): string {
  return (
    conjuncts(condition)
      .map((part) => around.dialect.condition?.(part, around) ?? printExpr(part, around).sql)
      .join(' AND ') || 'true'
  );
}

function printOperation(
  expr: Exclude<Expr, { kind: 'column' | 'literal' | 'let' }>,
  args: readonly Term[],
  around: Surroundings,
): Term {
  const { type } = expr;
  const texts = args.map(({ sql }) => sql);
  const keys = () => args.map((arg) => around.dialect.comparable(arg));
  switch (expr.kind) {
    case 'call':
      return around.dialect.call(expr, args);
    case 'cast':
      return around.dialect.cast(expr, nth(args, 0));
    case 'case':
      return printCase(type, args);
    case 'compare': {
      const term = {
        sql: `(${keys().join(` ${COMPARISONS[expr.operator] ?? expr.operator} `)})`,
        type,
      };
      // Pushed into a scan, a comparison of arrays selects rows out of order, which breaks the scan.
      return args.some((arg) => isNested(arg.type)) && referencesOf(expr).size === 1
        ? { sql: around.dialect.opaque(term), type }
        : term;
    }
    case 'and':
    case 'or':
      return { sql: `(${guarded(expr, args).join(` ${expr.kind.toUpperCase()} `)})`, type };
    case 'not':
      return { sql: `(NOT ${nth(texts, 0)})`, type };
    case 'isNull':
      return { sql: `(${nth(texts, 0)} IS NULL)`, type };
    case 'coalesce':
      return { sql: `coalesce(${texts.join(', ')})`, type: oneOf(type, args) };
    case 'in': {
      const [value, ...list] = keys();
      return { sql: `(${value} IN (${list.join(', ')}))`, type };
    }
    case 'subquery': {
      const query = `(${around.subquery(expr.plan, around)})`;
      if (expr.form === 'scalar') {
        // The kernel runs every subquery first, and would object to rows that no one asks for.
        const mustWait = around.isConditional && maxRows(expr.plan) > 1;
        return { sql: mustWait ? around.dialect.onlyValue(query, type) : query, type };
      }
      // Within another correlation, the kernel loses columns if it makes a semi join of this one.
      const mustHide = around.isPerRow && isCorrelated(expr.plan);
      const test = (sql: string) => ({
        sql: mustHide ? around.dialect.opaque({ sql, type }) : sql,
        type,
      });
      if (expr.form === 'exists') return test(`(EXISTS ${query})`);
      const key = around.dialect.comparable({ sql: 'f0', type: nth(args, 0).type });
      const list = key === 'f0' ? query : `(SELECT ${key} FROM ${query} AS listed)`;
      return test(`(${nth(keys(), 0)} ${expr.operator} ANY ${list})`);
    }
  }
}

export function printExpr(expr: Expr, around: Surroundings): Term {
  const own = around.dialect.expression?.(expr, around);
  if (own) return own;
  if (expr.kind === 'column') return around.column(expr.id);
  if (expr.kind === 'literal') return printLiteral(expr, around.dialect);
  if (expr.kind === 'let') {
    const value = printExpr(nth(expr.args, 0), around);
    const body = (bound: Term) => {
      const column = (id: ColumnId) => (id === expr.id ? bound : around.column(id));
      return printExpr(nth(expr.args, 1), { ...around, column }).sql;
    };
    const sql = expr.each
      ? around.dialect.each(value, body)
      : around.dialect.bind([value], (names) => body(nth(names, 0)));
    return { sql, type: expr.type, volatile: true };
  }
  const chooses = expr.kind === 'case' || expr.kind === 'coalesce';
  const later = chooses ? { ...around, isConditional: true } : around;
  const args = expr.args.map((arg, index) => printExpr(arg, index > 0 ? later : around));
  const term = printOperation(expr, args, around);
  return args.some(({ volatile }) => volatile) ? { ...term, volatile: true } : term;
}
