/**
 * The printer's dialect for any source. A column stays as it is stored while it only passes through.
 * Whatever computes with it first turns it into the value that we would have read.
 */
import { INT8, isInteger, secondDigits, type SqlType } from '../../catalog/types.ts';
import type { Value } from '../../catalog/values/value.ts';
import { filter, hasMatch, not, nth, project, reference } from '../../engine/plan/build.ts';
import { maxRows } from '../../engine/plan/cardinality.ts';
import type {
  AggregateCall,
  CallExpr,
  CastExpr,
  Comparison,
  Expr,
  JoinNode,
  JoinType,
  Plan,
  ScanNode,
  SortKey,
  SubqueryExpr,
} from '../../engine/plan/nodes.ts';
import { foldOf, isSorted } from '../../engine/plan/orderings.ts';
import { sidesOf } from '../../engine/plan/placement/join-sides.ts';
import {
  assignsInteger,
  changesNothing,
  isWidening,
} from '../../engine/plan/rules/unwrap-casts.ts';
import { columnsOf, reads, referencesOf } from '../../engine/plan/traverse.ts';
import type {
  AggregateParts,
  Dialect,
  Surroundings,
  Term,
} from '../../engine/sql/print/dialect.ts';
import { printExpr } from '../../engine/sql/print/expressions.ts';
import {
  isOrdering,
  type Language,
  type NativeTest,
  noteOf,
  refuse,
  spellTest,
  type Test,
  unlessRefused,
  WIDE_SUM,
} from './language.ts';
import { type RemoteOutput, remoteTableOf } from './remote.ts';

/** A check may repeat its operand, so nested ones must stop growing somewhere. */
const MAX_CALL_LENGTH = 10_000;

/** Makes an aggregate of a query whose own results no one wants. */
const ROW_COUNT: AggregateCall = {
  column: { id: 0, name: 'count', type: INT8 },
  signature: 'count()',
  args: [],
  distinct: false,
};

const MIRRORED: Readonly<Partial<Record<Test, Comparison>>> = {
  '<': '>',
  '<=': '>=',
  '>': '<',
  '>=': '<=',
};

export interface Finish {
  /** Whether an outer join may put NULL into any column. */
  readonly isPadded: boolean;
  /** Whether a condition may lose the parts that are refused, and so pass more rows. */
  readonly mayWeaken?: boolean;
  output(sql: string, output: Omit<RemoteOutput, 'name'>): string;
  readonly restriction?: (alias: string) => string;
}

/** Without the casts that no comparison is changed by, and that would hide a column from its index. */
export function compared(expr: Expr): Expr {
  const inner = expr.kind === 'cast' && expr.args[0];
  if (!inner) return expr;
  const widensInteger = isInteger(expr.type) && isWidening(inner.type, expr.type);
  const isSame = widensInteger || assignsInteger(expr) || changesNothing(inner.type, expr.type);
  return isSame ? compared(inner) : expr;
}

function testOf(expr: Expr): { test: Test; sides: readonly Expr[] } | undefined {
  if (expr.kind === 'in') return { test: 'in', sides: expr.args.map(compared) };
  if (expr.kind !== 'compare') return undefined;
  const [test, sides] = [expr.operator, expr.args.map(compared)];
  const isMirrored = sides[0]?.kind === 'literal';
  return isMirrored ? { test: MIRRORED[test] ?? test, sides: sides.toReversed() } : { test, sides };
}

/** The sides as they stand, if they are all columns and constants. */
function plainSides(sides: readonly Expr[], around: Surroundings): Term[] | undefined {
  if (!sides.every(({ kind }) => kind === 'column' || kind === 'literal')) return undefined;
  return sides.map((side) =>
    side.kind === 'column' ? around.column(side.id) : printExpr(side, around),
  );
}

/** Sources lose the order of a derived table, and the printer makes one of all but these. */
function keepsItsOrder(node: Plan): boolean {
  if (node.kind === 'project')
    return (
      node.assignments.every(({ expr }) => expr.kind === 'column') && keepsItsOrder(node.input)
    );
  return node.kind === 'sort' || !isSorted(node);
}

export class RemoteDialect implements Dialect {
  readonly bind = refuse;
  readonly each = refuse;
  readonly onlyValue = refuse;
  readonly stream = refuse;
  readonly unnest = refuse;
  readonly typed = refuse;

  constructor(
    private readonly language: Language,
    private readonly finish: Finish,
  ) {}

  reshape(node: Plan): Plan {
    switch (node.kind) {
      case 'scan':
      case 'filter':
      case 'project':
        return node;
      case 'join':
        return this.#reshapeJoin(node);
      case 'aggregate':
        if (columnsOf(node).length === 0) return project({ ...node, aggregates: [ROW_COUNT] }, []);
        return this.language.reshapeSums?.(node) ?? node;
      case 'limit':
        return keepsItsOrder(node.input) ? node : refuse();
      case 'sort': {
        // A constant there would be taken for a column's place.
        const keys = node.keys.filter(({ expr }) => referencesOf(expr).size > 0);
        if (node.keys.some((key) => key.expr.kind !== 'literal' && !keys.includes(key))) refuse();
        if (keys.length === 0) return node.input;
        return keys.length < node.keys.length ? { ...node, keys } : node;
      }
      default:
        return refuse();
    }
  }

  #reshapeJoin(node: JoinNode): Plan {
    const { type, left, right, condition } = node;
    if (reads(right, left)) refuse();
    // PostgreSQL runs a full join only by an equality.
    if (type === 'full' && !(this.language.hasFullJoin && sidesOf(node).keys.length > 0)) refuse();
    if (type !== 'semi' && type !== 'anti') return node;
    const test = hasMatch(right, condition);
    return filter(left, [type === 'semi' ? test : not(test)]);
  }

  source(): undefined {
    return undefined;
  }

  table(scan: ScanNode, alias: string) {
    const { language, finish } = this;
    const { schema, name, columns } = remoteTableOf(scan);
    const terms = scan.columns.map(({ field, type }): Term => {
      const column = nth(columns, field);
      return { sql: `${alias}.${language.quote(column.name)}`, type, note: { column } };
    });
    const from = `${language.quote(schema)}.${language.quote(name)} AS ${alias}`;
    return { from, terms, where: finish.restriction && [finish.restriction(alias)] };
  }

  join(type: JoinType, left: string, right: string, condition: string) {
    const words = type === 'inner' ? 'JOIN' : `${type.toUpperCase()} JOIN`;
    return { from: `${left} ${words} ${right} ON ${condition}` };
  }

  literal(type: SqlType, value: Value): string {
    return this.language.literal(type, value);
  }

  comparable(term: Term): string {
    return this.language.comparable(term, 'order');
  }

  opaque({ sql }: Term): string {
    return sql;
  }

  expression(expr: Expr, around: Surroundings): Term | undefined {
    if (expr.kind === 'column') return this.#value(around.column(expr.id));
    if (expr.kind === 'subquery') return { sql: this.#subquery(expr, around), type: expr.type };
    const { test, sides } = testOf(expr) ?? {};
    return test && sides && { sql: this.#test(test, sides, around), type: expr.type };
  }

  /** Beside our own test stands the source's, for its index. */
  condition(expr: Expr, around: Surroundings): string {
    const attempt = (print: () => string) =>
      this.finish.mayWeaken ? unlessRefused(print) : print();
    if (expr.kind === 'or')
      return `(${expr.args.map((part) => this.condition(part, around)).join(' OR ')})`;
    let parts: (string | undefined)[];
    if (expr.kind === 'and') {
      parts = expr.args.map((part) => attempt(() => this.condition(part, around)));
    } else {
      const { test, sides } = testOf(expr) ?? {};
      const native = test && sides && this.#native(test, sides, around);
      if (native?.isExact) return native.sql;
      parts = [native?.sql, attempt(() => printExpr(expr, around).sql)];
    }
    const [first = refuse(), ...rest] = parts.filter((part) => part !== undefined);
    return rest.length > 0 ? `(${[first, ...rest].join(' AND ')})` : first;
  }

  #value(term: Term): Term {
    const { column, isWide } = noteOf(term);
    if (isWide || column?.unsupported) refuse();
    return column ? { ...this.language.read(term.sql, column), type: term.type } : term;
  }

  #native(test: Test, sides: readonly Expr[], around: Surroundings): NativeTest | undefined {
    if (test === 'distinct' || test === 'notDistinct') return undefined;
    const terms = plainSides(sides, around);
    const isStored = (term: Term, place: number) => {
      const { column } = noteOf(term);
      return column ? !column.unsupported : place > 0 && term.value !== undefined;
    };
    return terms?.every(isStored)
      ? unlessRefused(() => this.language.native(test, terms))
      : undefined;
  }

  #test(test: Test, sides: readonly Expr[], around: Surroundings): string {
    const { language } = this;
    const native = this.#native(test, sides, around);
    if (native?.isExact) return native.sql;
    const plain = plainSides(sides, around);
    if (plain?.some((side) => noteOf(side).isWide))
      return language.testWide?.(test, plain) ?? refuse();
    const keys = sides.map((side, place) => {
      const value = printExpr(side, around);
      if (place > 0 && side.kind === 'literal') return value.sql;
      return language.comparable(value, isOrdering(test) ? 'order' : 'equality');
    });
    if (language.isStandard || (test !== 'distinct' && test !== 'notDistinct'))
      return spellTest(test, keys);
    const same = `(${keys.join(' <=> ')})`;
    return test === 'distinct' ? `(NOT ${same})` : same;
  }

  #subquery({ form, operator, plan, args }: SubqueryExpr, around: Surroundings): string {
    if (form === 'exists') return `(EXISTS (${around.subquery(plan, around)}))`;
    const column = nth(columnsOf(plan), 0);
    // The cast does nothing but make a value of a stored column.
    const value: Expr = {
      kind: 'cast',
      type: column.type,
      explicit: false,
      args: [reference(column)],
    };
    const query = `(${around.subquery(project(plan, [{ column, expr: value }]), around)})`;
    if (form === 'scalar') return maxRows(plan) <= 1 ? query : refuse();
    if (operator !== '=') refuse();
    const { language } = this;
    const sought = printExpr(nth(args, 0), around);
    if (!language.listable) return `(${language.comparable(sought, 'equality')} IN ${query})`;
    const item = language.listable({ sql: 'listed.f0', type: column.type });
    return `(${language.listable(sought)} IN (SELECT ${item} FROM ${query} AS listed))`;
  }

  call({ signature, type }: CallExpr, args: readonly Term[]): Term {
    const sql = (this.language.calls[signature] ?? refuse)(args, type);
    if (sql.length > MAX_CALL_LENGTH) refuse();
    if (signature === WIDE_SUM) return { sql, type, note: { isWide: true } };
    return { sql, type, note: type.kind === 'text' ? nth(args, 0).note : undefined };
  }

  cast({ type, args }: CastExpr, operand: Term): Term {
    if (changesNothing(nth(args, 0).type, type)) return operand;
    if ((secondDigits(type) ?? 6) < 6) refuse();
    return { sql: this.language.cast(operand, type), type };
  }

  sortKey(key: SortKey, around: Surroundings): string {
    const { language, finish } = this;
    const { descending, nullsFirst } = key;
    const expr = compared(key.expr);
    const term = expr.kind === 'column' ? around.column(expr.id) : printExpr(expr, around);
    const { column } = noteOf(term);
    const value = () => (column ? this.#value(term) : term);
    const isStored = column && !column.unsupported && language.sortsAsStored(column);
    const keys = isStored
      ? [term.sql]
      : (language.sortable?.(value()) ?? [language.comparable(value(), 'order')]);
    const direction = descending ? ' DESC' : '';
    const sorted = (suffix = '') => keys.map((key) => key + direction + suffix).join(', ');
    // An index serves only the source's own place for NULLs, so none is named if there are none.
    if (column && !column.mayBeNull && !finish.isPadded) return sorted();
    if (language.isStandard) return sorted(nullsFirst ? ' NULLS FIRST' : ' NULLS LAST');
    if (nullsFirst !== descending) return sorted();
    return `(${nth(keys, 0)} IS NULL)${direction}, ${sorted()}`;
  }

  groupKey(term: Term) {
    const sql = this.language.comparable(term, 'equality');
    const by = this.language.groupable?.(term) ?? sql;
    const value = { type: term.type, note: term.note, sql: by === sql ? sql : `min(${sql})` };
    return by === sql ? { value } : { value, by };
  }

  aggregate(call: AggregateCall, { args: [value], filter, order }: AggregateParts): Term {
    const { language } = this;
    const { type } = call.column;
    const fold = foldOf({ ...call, distinct: false });
    // A sum of floats depends on the order of its terms.
    if (order || !fold || fold === 'last' || /^sum\(float/.test(call.signature)) refuse();
    const isExtreme = fold === 'min' || fold === 'max';
    const isDistinct = call.distinct && !isExtreme;
    let argument = value?.sql;
    if (value && isExtreme) argument = language.comparable(value, 'order');
    else if (value && isDistinct)
      argument = language.groupable?.(value) ?? language.comparable(value, 'equality');
    if (filter && !language.isStandard) argument = `CASE WHEN ${filter} THEN ${argument ?? 1} END`;
    const name = (type.kind === 'bool' && language.booleanFolds?.[fold]) || fold;
    const only = filter && language.isStandard ? ` FILTER (WHERE ${filter})` : '';
    const sql = `${name}(${isDistinct ? 'DISTINCT ' : ''}${argument ?? '*'})${only}`;
    return { sql, type, note: isExtreme ? value?.note : undefined };
  }

  output(term: Term, type: SqlType): string {
    const { column: origin } = noteOf(term);
    const sql = origin ? term.sql : this.language.output(term, type);
    return this.finish.output(sql, { type, origin });
  }
}
