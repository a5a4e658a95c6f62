/**
 * Guesses how many rows a plan yields and what it costs, from connectors' statistics and from the
 * real counts of the parts that have run. Columns are taken to be uniform and independent.
 */
import { isInteger, type SqlType } from '../../catalog/types.ts';
import type { Value } from '../../catalog/values/value.ts';
import type { FieldStatistics, ScanStatistics } from '../connector.ts';
import { conjuncts } from './build.ts';
import { callCostOf } from './call-costs.ts';
import type { ColumnId, Expr, JoinNode, Plan, ScanNode } from './nodes.ts';
import { fieldRanges } from './ranges.ts';
import { LABEL } from './routing.ts';
import { allNodes, columnsOf, inputsOf, referencesOf, someExpr, subqueriesOf } from './traverse.ts';

const EQUAL_SHARE = 0.1;
const UNKNOWN_SHARE = 1 / 3;
export const ROWS_PER_SET = 100;
const ROWS_PER_GROUP = 10;
const TEXT_BYTES = 40;

/** What a condition that calls a function adds to the cost of a row. */
const CALL_COST = 4;

export interface KnownScan extends ScanStatistics {
  readonly isSerial: boolean;
}

export interface Evidence {
  readonly scans: ReadonlyMap<number, KnownScan>;
  /** The `WITH` queries that were taken out of the plan, by id. */
  readonly definitions: ReadonlyMap<number, Plan>;
  /** The real count, if the node has run. */
  counted(node: Plan): number | undefined;
}

/** In the unit of `ScanStatistics`. A kernel does `parallel` work on all cores. */
export interface Work {
  readonly parallel: number;
  readonly serial: number;
}

interface Origin extends Partial<FieldStatistics> {
  /** Of the table that the column comes from. */
  readonly rows: number;
}

export function bytesOf({ kind }: SqlType): number {
  return /^(text|bytea|json|array|record)/.test(kind) ? TEXT_BYTES : 8;
}

export function rowBytes(node: Plan): number {
  return columnsOf(node).reduce((sum, { type }) => sum + bytesOf(type), 0);
}

function asNumber(value: Value = null): number {
  return typeof value === 'number' || typeof value === 'bigint' ? Number(value) : NaN;
}

function rowsOfSet(set: Expr): number {
  if (set.kind !== 'call' || !set.signature.startsWith('generate_series(int')) return ROWS_PER_SET;
  const [first = NaN, last = NaN, step = 1] = set.args.map((arg) =>
    arg.kind === 'literal' ? asNumber(arg.value) : NaN,
  );
  const count = Math.floor((last - first) / step) + 1;
  return Number.isFinite(count) ? Math.max(count, 0) : ROWS_PER_SET;
}

function product(factors: readonly number[]): number {
  return factors.reduce((all, factor) => all * factor, 1);
}

export class Estimates {
  readonly #origins = new Map<ColumnId, () => Origin | undefined>();
  readonly #rows = new Map<Plan, number>();

  /** Counts are remembered, so new evidence needs new estimates. */
  constructor(
    root: Plan,
    private readonly evidence: Evidence,
  ) {
    for (const node of [root, ...evidence.definitions.values()].flatMap(allNodes)) {
      if (node.kind === 'scan') this.#noteScan(node);
      const assignments =
        node.kind === 'project' ? node.assignments : node.kind === 'aggregate' ? node.keys : [];
      for (const { column, expr } of assignments) {
        const isRenamed = expr.kind === 'column' && expr.id !== column.id;
        if (isRenamed) this.#origins.set(column.id, () => this.#origin(expr));
        if (expr.kind === 'call' && expr.signature === LABEL && node.kind === 'project')
          this.#origins.set(column.id, () => this.#ofLabel(expr, this.rows(node.input)));
      }
    }
  }

  scan({ id }: ScanNode): KnownScan {
    const known = this.evidence.scans.get(id);
    if (!known) throw new Error(`scan ${id} has no statistics`);
    return known;
  }

  rows(node: Plan): number {
    const rows = this.evidence.counted(node) ?? this.#rows.get(node) ?? this.#guess(node);
    this.#rows.set(node, rows);
    return rows;
  }

  /** How many different values the expressions take among `rows` rows. */
  groups(keys: readonly Expr[], rows: number): number {
    const guess = (key: Expr) =>
      Math.min(this.#origin(key)?.rows ?? Infinity, Math.max(1, rows / ROWS_PER_GROUP));
    const counts = keys.map((key) => this.#distinct(key) ?? guess(key));
    return Math.min(rows, product(counts));
  }

  /** The share of all pairs of rows that pass a join's conditions. */
  joinShare(conditions: readonly Expr[], leftRows: number, rightRows: number): number {
    const pairs = conditions.flatMap((each) =>
      each.kind === 'compare' && each.operator === '=' ? [each.args] : [],
    );
    const others = UNKNOWN_SHARE ** (conditions.length - pairs.length);
    if (pairs.length === 0) return others;
    // With nothing known, the smaller side is taken to hold each key once.
    const unknown = Math.min(leftRows, rightRows);
    const counts = pairs.map((sides) =>
      Math.max(...sides.map((side) => this.#distinct(side) ?? 0)),
    );
    const tables = pairs.flat().map((side) => this.#origin(side)?.rows ?? Infinity);
    const combined = Math.min(product(counts), ...tables);
    return others / Math.max(1, Math.max(combined, ...counts) || unknown);
  }

  /** The cost of reading and filtering all that the node reads. */
  work(node: Plan): Work {
    const counted = this.evidence.counted(node);
    if (counted !== undefined || node.kind === 'shared')
      return { parallel: counted ?? this.rows(node), serial: 0 };
    if (node.kind === 'scan') {
      const { rows, rowCost, isSerial } = this.scan(node);
      const cost = rows * rowCost;
      return isSerial ? { parallel: 0, serial: cost } : { parallel: cost, serial: 0 };
    }
    const calls = node.kind === 'filter' && someExpr(node.condition, ({ kind }) => kind === 'call');
    let parallel = calls ? this.rows(node.input) * CALL_COST : 0;
    let serial = this.callWork(node);
    for (const child of [...inputsOf(node), ...subqueriesOf(node)]) {
      const work = this.work(child);
      parallel += work.parallel;
      serial += work.serial;
    }
    return { parallel, serial };
  }

  /** The cost of the node's own calls of users' code. */
  callWork(node: Plan): number {
    const cost = callCostOf(node);
    if (cost === 0) return 0;
    return cost * Math.max(1, ...inputsOf(node).map((input) => this.rows(input)));
  }

  #noteScan(node: ScanNode): void {
    const scan = this.scan(node);
    for (const { id, field } of node.columns) {
      this.#origins.set(id, () => ({ ...scan.field?.(field), rows: scan.rows }));
    }
  }

  /** Parents are taken to differ, unless their columns are known to have few values. */
  #ofLabel(label: Expr, rows: number): Origin {
    return { rows, distinct: Math.min(rows, this.#distinct(label) ?? rows) };
  }

  #origin(expr: Expr): Origin | undefined {
    return expr.kind === 'column' ? this.#origins.get(expr.id)?.() : undefined;
  }

  #distinct(expr: Expr): number | undefined {
    if (expr.type.kind === 'bool') return 2;
    if (referencesOf(expr).size === 0) return 1;
    if (expr.kind !== 'column' && expr.kind !== 'literal') {
      // A function has no more values than its arguments have.
      const counts = expr.args.map((arg) => this.#distinct(arg));
      return counts.every((count) => count !== undefined) ? product(counts) : undefined;
    }
    const origin = this.#origin(expr);
    if (!origin || origin.distinct !== undefined) return origin?.distinct;
    const span = asNumber(origin.max) - asNumber(origin.min) + 1;
    const isCountable = isInteger(expr.type) || expr.type.kind === 'date';
    return isCountable && span > 0 ? Math.min(span, origin.rows) : undefined;
  }

  /** A scan may know what share of its rows lie in the ranges that were pushed into it. */
  #shareAbove(input: Plan, conditions: readonly Expr[]): number {
    if (input.kind !== 'scan') return this.#share(conditions);
    const known = new Map<ColumnId, number>();
    const others = conditions.filter((condition) => {
      const { field } = fieldRanges(condition) ?? {};
      if (field === undefined) return true;
      const share = this.#origins.get(field)?.()?.shareInRanges;
      if (share !== undefined) known.set(field, share);
      return share === undefined;
    });
    return product([...known.values()]) * this.#share(others);
  }

  /** Bounds on one column are taken together, since two of them make a range. */
  #share(conditions: readonly Expr[]): number {
    const spans = new Map<ColumnId, { low: number; high: number }>();
    let share = 1;
    for (const condition of conditions) {
      const { field, ranges = [] } = fieldRanges(condition) ?? {};
      const { min, max } = (field !== undefined && this.#origins.get(field)?.()) || {};
      const [{ low, high } = {}] = ranges;
      const place = (value: Value) =>
        (asNumber(value) - asNumber(min)) / (asNumber(max) - asNumber(min));
      const bound = place((low ?? high)?.value ?? null);
      if (field === undefined || ranges.length !== 1 || (low && high) || !Number.isFinite(bound)) {
        share *= this.#shareOfOne(condition);
        continue;
      }
      const span = spans.get(field) ?? { low: 0, high: 1 };
      if (low) span.low = Math.max(span.low, bound);
      else span.high = Math.min(span.high, bound);
      spans.set(field, span);
    }
    return share * product([...spans.values()].map(({ low, high }) => Math.max(0, high - low)));
  }

  #shareOfOne(condition: Expr): number {
    const equalShare = (sides: readonly Expr[]) => {
      const counts = sides.map((side) => this.#distinct(side) ?? 1 / EQUAL_SHARE);
      return 1 / Math.max(1, ...counts);
    };
    switch (condition.kind) {
      case 'literal':
        return condition.value ? 1 : 0;
      case 'and':
        return this.#share(condition.args);
      case 'or':
        return 1 - product(condition.args.map((part) => 1 - this.#share([part])));
      case 'not':
        return 1 - this.#share(condition.args);
      case 'isNull':
        return EQUAL_SHARE;
      case 'in':
        return Math.min(1, (condition.args.length - 1) * equalShare(condition.args.slice(0, 1)));
      case 'compare':
        if (condition.operator === '=') return equalShare(condition.args);
        return condition.operator === '<>' ? 1 - equalShare(condition.args) : UNKNOWN_SHARE;
      default:
        return UNKNOWN_SHARE;
    }
  }

  #join({ type, left, right, condition }: JoinNode): number {
    const [leftRows, rightRows] = [this.rows(left), this.rows(right)];
    const pairs = leftRows * rightRows * this.joinShare(conjuncts(condition), leftRows, rightRows);
    if (type === 'inner') return pairs;
    if (type === 'semi') return Math.min(leftRows, pairs);
    if (type === 'anti') return Math.max(leftRows - pairs, leftRows * UNKNOWN_SHARE);
    return Math.max(pairs, leftRows, type === 'full' ? rightRows : 0);
  }

  #guess(node: Plan): number {
    switch (node.kind) {
      case 'scan':
        return this.scan(node).rows;
      case 'values':
        return node.rows.length;
      case 'filter': {
        const rows = this.rows(node.input);
        return Math.max(
          Math.min(rows, 1),
          rows * this.#shareAbove(node.input, conjuncts(node.condition)),
        );
      }
      case 'generate':
        return this.rows(node.input) * Math.max(...node.sets.map(({ expr }) => rowsOfSet(expr)));
      case 'join':
        return Math.min(this.#join(node), Number.MAX_SAFE_INTEGER);
      case 'aggregate': {
        const keys = node.keys.map(({ expr }) => expr);
        return keys.length === 0 ? 1 : this.groups(keys, this.rows(node.input));
      }
      case 'limit':
        return Math.min(this.rows(node.input), node.count ?? Infinity);
      case 'unionAll':
        return node.inputs.reduce((sum, input) => sum + this.rows(input), 0);
      case 'recursive':
        return this.rows(node.anchor) * ROWS_PER_SET;
      case 'shared':
      case 'receive': {
        const definition = node.kind === 'shared' && this.evidence.definitions.get(node.id);
        return definition ? this.rows(definition) : ROWS_PER_SET;
      }
      case 'project':
      case 'window':
      case 'sort':
      case 'with':
      case 'exchange':
        return this.rows(node.input);
    }
  }
}
