/** The kernel's dialect: fills in the templates of the function registry and of casts. */
import { arrayOf, BYTEA, isInteger, JSONB, type SqlType } from '../../../catalog/types.ts';
import { compareValues } from '../../../catalog/values/compare.ts';
import { MICROS_PER_DAY, TIMESTAMP_INFINITY, type Value } from '../../../catalog/values/value.ts';
import { nth } from '../../plan/build.ts';
import type {
  AggregateCall,
  CallExpr,
  CastExpr,
  Expr,
  JoinType,
  Plan,
  SortKey,
} from '../../plan/nodes.ts';
import { elementType } from '../functions/arrays.ts';
import {
  raise,
  raisingWithin,
  type Returns,
  returnType,
  type Template,
} from '../functions/definition.ts';
import { asNumeric, wholeDigits } from '../functions/numeric-types.ts';
import { definitionOf } from '../functions/registry.ts';
import type { AggregateParts, Dialect, FromClause, Source, Surroundings, Term } from './dialect.ts';
import { printExpr } from './expressions.ts';
import { castTemplate } from './kernel-casts.ts';
import { type ListFold, listFoldOf, printReduction } from './kernel-folds.ts';
import { reshape } from './kernel-shapes.ts';
import { convertParts, intervalLength, kernelLiteral, kernelType } from './kernel-values.ts';

/** Templates that repeat their arguments nest, so past this length an argument is bound once. */
const MAX_REPEATED_LENGTH = 1000;

/** A formula's check repeats it for each of its operators, so a very long one is bound instead. */
const MAX_RECHECKED_LENGTH = 8000;

export interface KernelHost {
  source(node: Plan): Source | undefined;
  /** Kernel SQL that has JavaScript compute the operation. */
  callHost(operation: CallExpr | CastExpr, args: readonly string[]): string;
  /** The same for a user's aggregate, unless only the kernel can compute its transitions. */
  callFold?(fold: ListFold): string | undefined;
}

/** The plan's type, with as few digits as the arguments' own types allow. */
function narrowed(declared: SqlType, returns: Returns, args: readonly Term[]): SqlType {
  if (declared.kind !== 'numeric') return declared;
  const derived = asNumeric(returnType(returns, args));
  return derived.scale === declared.scale && derived.precision < declared.precision
    ? { ...declared, precision: derived.precision }
    : declared;
}

/** It would take ten billion values of this many digits to overflow a sum. */
const MAX_SAFE_SUMMAND_DIGITS = 28;

/** The kernel adds its threads' sums in 128 bits unchecked, so a rough sum beside it tells. */
function unwrapped(sum: string, { sql, type, volatile }: Term, distinct: boolean, rows: string) {
  const { precision, scale } = asNumeric(type);
  if (precision <= MAX_SAFE_SUMMAND_DIGITS || volatile) return sum;
  const rough = distinct
    ? `list_sum(CAST(list(DISTINCT ${sql})${rows} AS DOUBLE[]))`
    : `sum(CAST(${sql} AS DOUBLE))${rows}`;
  const overflow = raise('numericOutOfRange', 'numeric field overflow');
  return `CASE WHEN abs(${rough}) > 1.7e${38 - scale} THEN ${overflow} ELSE ${sum} END`;
}

const LAST_TIMESTAMP_DAY = Number(TIMESTAMP_INFINITY / MICROS_PER_DAY);

function isBeyondTimestamps(expr: Expr): boolean {
  const isDate = expr.kind === 'literal' && expr.type.kind === 'date';
  return isDate && Math.abs(expr.value as number) >= LAST_TIMESTAMP_DAY;
}

export class KernelDialect implements Dialect {
  /** It filters a scan by the keys that a join has found. */
  readonly leaksPastLimits = true;
  readonly losesEmptyAggregates = true;
  readonly reshape = reshape;
  #bindings = 0;
  readonly #intervals = new Map<string, NonNullable<Value>>();

  constructor(private readonly host: KernelHost) {}

  /**
   * The kernel computes equal expressions once, and takes `day + '30 days'` for `day + '1 month'`
   * because the intervals are equal. Of two such constants, the second is made to look volatile.
   */
  literal(type: SqlType, value: Value): string {
    const sql = kernelLiteral(type, value);
    if (type.kind !== 'interval' || value === null) return sql;
    for (const [spelling, other] of this.#intervals) {
      if (spelling === sql) return sql;
      if (compareValues(type, value, other) === 0) return `CASE WHEN random() >= 0 THEN ${sql} END`;
    }
    this.#intervals.set(sql, value);
    return sql;
  }

  opaque({ sql }: Term): string {
    return `[${sql}][1]`;
  }

  comparable({ type, sql }: Term): string {
    const orderKey = (jsonb: string) => {
      const args: Expr[] = [{ kind: 'column', id: 0, type: JSONB }];
      return this.host.callHost(
        { kind: 'call', signature: ':order_key(jsonb)', type: BYTEA, args },
        [jsonb],
      );
    };
    // jsonb is held as text, whose order and equality are not jsonb's.
    return convertParts(type, sql, { interval: intervalLength, jsonb: orderKey });
  }

  source(node: Plan): Source | undefined {
    return this.host.source(node);
  }

  /** Inner joins stay flat, for the kernel to reorder. */
  join(type: JoinType, left: string, right: string, condition: string): FromClause {
    if (type !== 'inner')
      return { from: `${left} ${type.toUpperCase()} JOIN ${right} ON ${condition}` };
    return { from: `${left} CROSS JOIN ${right}`, where: condition === 'true' ? [] : [condition] };
  }

  /** The kernel restates `moment::date = day` as a range of moments, and fails if the day has none. */
  expression(expr: Expr, around: Surroundings): Term | undefined {
    if (expr.kind !== 'compare' || expr.operator !== '=' || !expr.args.some(isBeyondTimestamps))
      return undefined;
    const differs = printExpr({ ...expr, operator: '<>' }, around);
    return { ...differs, sql: `(NOT ${this.opaque(differs)})` };
  }

  sortKey({ expr, descending, nullsFirst }: SortKey, around: Surroundings): string {
    const direction = `${descending ? 'DESC' : 'ASC'} NULLS ${nullsFirst ? 'FIRST' : 'LAST'}`;
    return `${this.comparable(printExpr(expr, around))} ${direction}`;
  }

  groupKey(term: Term) {
    const by = this.comparable(term);
    return by === term.sql ? { value: term } : { value: { ...term, sql: `min(${term.sql})` }, by };
  }

  output({ sql }: Term, type: SqlType): string {
    return this.typed(sql, type);
  }

  #asCompared(term: Term, { type }: Expr): Term {
    return { ...term, sql: this.comparable({ type, sql: this.typed(term.sql, type) }) };
  }

  call(expr: CallExpr, operands: readonly Term[]): Term {
    const definition = definitionOf('scalar', expr.signature);
    const { sql, returns, finiteOnly } = definition;
    // Users' code is too costly to repeat.
    const volatile = definition.open ? true : definition.volatile;
    const args = definition.onlyCompares
      ? operands.map((term, place) => this.#asCompared(term, nth(expr.args, place)))
      : operands;
    const type = narrowed(expr.type, returns, args);
    const plain = typeof sql === 'function' ? sql(args, type) : sql;
    const template = plain && raisingWithin(plain, expr.writtenIn);
    if (!template || !finiteOnly)
      return { sql: this.#fill(template ?? '$?', args, expr), type, volatile };
    const checked = (fast: string, slow: string) =>
      `CASE WHEN NOT isfinite(${fast}) THEN ${slow} ELSE ${fast} END`;
    if (args.some((arg) => arg.volatile || arg.sql.length > MAX_RECHECKED_LENGTH)) {
      return { sql: this.#fill(checked(template, '$?'), args, expr), type };
    }
    const cheaper = (arg: Term, place: number) =>
      place < finiteOnly.passesOn && arg.unchecked ? { ...arg, sql: arg.unchecked } : arg;
    const unchecked = this.#fill(template, args.map(cheaper));
    return { sql: checked(unchecked, this.#fill('$?', args, expr)), type, unchecked };
  }

  cast(expr: CastExpr, operand: Term): Term {
    let type = expr.type;
    if (type.kind === 'numeric' && (operand.type.kind === 'numeric' || isInteger(operand.type))) {
      const from = asNumeric(operand.type);
      const whole = (isInteger(operand.type) ? operand.digits : undefined) ?? wholeDigits(from);
      const needed = whole + type.scale + Number(type.scale < from.scale);
      if (needed <= type.precision) {
        type = { ...type, precision: Math.max(needed, 1) };
        if (operand.type.kind === 'numeric' && from.scale === type.scale) {
          return { sql: operand.sql, type };
        }
      }
    }
    const template = castTemplate({ from: operand.type, to: type, explicit: expr.explicit });
    return {
      sql: this.#fill(raisingWithin(template ?? '$?', expr.writtenIn), [operand], expr),
      type,
    };
  }

  bind(values: readonly Term[], body: (names: Term[]) => string): string {
    const name = `bound${++this.#bindings}`;
    const fields = values.map(({ sql }, index) => `v${index}: ${sql}`).join(', ');
    const names = values.map(({ type }, index) => ({ sql: `${name}.v${index}`, type }));
    return `list_transform([{${fields}}], lambda ${name}: ${body(names)})[1]`;
  }

  each(array: Term, body: (element: Term) => string): string {
    const name = `bound${++this.#bindings}`;
    const element = { sql: name, type: elementType(array) };
    return `list_transform(${array.sql}, lambda ${name}: ${body(element)})`;
  }

  onlyValue(query: string, type: SqlType): string {
    const rows = { sql: `(SELECT list(f0) FROM ${query} AS listed)`, type: arrayOf(type) };
    const tooMany = raise(
      'cardinalityViolation',
      'more than one row returned by a subquery used as an expression',
    );
    return this.bind([rows], (names) => {
      const { sql } = nth(names, 0);
      return `CASE WHEN len(${sql}) > 1 THEN ${tooMany} ELSE ${sql}[1] END`;
    });
  }

  aggregate(call: AggregateCall, parts: AggregateParts): Term {
    const { args, filter, order, over, merging } = parts;
    const {
      transitions,
      sql,
      merge,
      mergeSketches,
      finish = '$1',
      returns,
      onlyCompares,
      mayWrap,
    } = definitionOf('aggregate', call.signature);
    if (transitions) {
      const fold = listFoldOf(call, parts, transitions, this);
      return { sql: this.host.callFold?.(fold) ?? printReduction(fold, this), type: fold.state };
    }
    if (merging && mergeSketches)
      return { sql: this.#fill(mergeSketches, args), type: call.column.type };
    let template = merging ? `${merge}($1)` : sql;
    if (call.distinct) template = template.replace('(', '(DISTINCT ');
    const compared = () => args.map((arg) => ({ ...arg, sql: this.comparable(arg) }));
    let result = this.#fill(template, onlyCompares && call.distinct ? compared() : args);
    if (order) result = `${result.slice(0, -1)} ORDER BY ${order})`;
    const rows = `${filter ? ` FILTER (WHERE ${filter})` : ''}${over === undefined ? '' : ` OVER (${over})`}`;
    result += rows;
    if (mayWrap) result = unwrapped(result, nth(args, 0), call.distinct, rows);
    const type = narrowed(call.column.type, returns, args);
    return { sql: this.#fill(finish, [{ sql: result, type }]), type };
  }

  stream(set: CallExpr, args: readonly Term[], numbered: boolean): Source | undefined {
    const { stream } = definitionOf('scalar', set.signature);
    if (!stream) return undefined;
    const item = this.typed('item', elementType(set));
    const rows = this.#fill(raisingWithin(stream, set.writtenIn), args, set);
    const query = numbered
      ? `SELECT ${item} AS f0, place AS f1 FROM ${rows} WITH ORDINALITY AS generated(item, place)`
      : `SELECT ${item} AS f0 FROM ${rows} AS generated(item)`;
    return { query };
  }

  unnest(arrays: readonly Term[], numbered: boolean): string[] {
    const longest = `greatest(${arrays.map(({ sql }) => `len(${sql})`).join(', ')})`;
    const lists = [
      ...arrays.map(({ sql }) => sql),
      ...(numbered ? [`generate_series(1, ${longest})`] : []),
    ];
    return lists.map((list) => `unnest(${list})`);
  }

  typed(sql: string, type: SqlType): string {
    return `CAST(${sql} AS ${kernelType(type)})`;
  }

  #fill(template: Template, args: readonly Term[], operation?: CallExpr | CastExpr): string {
    const expand = (terms: readonly Term[]) =>
      template.replace(/\$(\d+|\*|\?)/g, (_, which: string) => {
        if (which === '*') return terms.map(({ sql }) => sql).join(', ');
        if (which !== '?') return nth(terms, Number(which) - 1).sql;
        if (!operation) throw new Error(`${template} has no JavaScript to fall back on`);
        const typed = terms.map(
          ({ sql }, index) => `CAST(${sql} AS ${kernelType(nth(operation.args, index).type)})`,
        );
        return this.host.callHost(operation, typed);
      });
    const uses = (index: number) => template.match(new RegExp(`\\$(${index + 1}\\b|[*?])`, 'g'));
    const mustBind = args.some(
      ({ sql, volatile }, index) =>
        (volatile || sql.length > MAX_REPEATED_LENGTH) && (uses(index)?.length ?? 0) > 1,
    );
    if (!mustBind || !operation) return expand(args);
    // Some of the kernel's functions need a constant to be written in its place.
    return this.bind(args, (bound) =>
      expand(args.map((arg, index) => (arg.value === undefined ? nth(bound, index) : arg))),
    );
  }
}
