/** Filters the runs that a `ColumnSeeker` finds, and hands on the numbers of the rows that pass. */
import { SqlError } from '../../../catalog/errors.ts';
import type { TextSettings, Value } from '../../../catalog/values/value.ts';
import type { ColumnSeeker, Run, Vector } from '../../column-seeker.ts';
import type { Row } from '../../connector.ts';
import { nth } from '../../plan/build.ts';
import type { Expr, ScanNode } from '../../plan/nodes.ts';
import {
  type Bound,
  endsBefore,
  type FieldRanges,
  fieldRanges,
  intersect,
  startsAfter,
} from '../../plan/ranges.ts';
import { asFields } from '../../plan/rules/push-into-connectors.ts';
import { unwrapCastsIn } from '../../plan/rules/unwrap-casts.ts';
import { referencesOf, substitute } from '../../plan/traverse.ts';
import { isVolatile } from '../../sql/evaluate.ts';
import { fold } from '../../sql/fold.ts';
import type { QueryContext } from '../query.ts';
import { compile, placesOf } from './evaluator.ts';
import type { Operator } from './seeks.ts';

/** Other clients wait meanwhile. Fewer rows are read where each costs an expression or a sort key. */
export const MAX_KEYED_ROWS = 65_536;
const MAX_COMPUTED_ROWS = 16_384;

/** A view may be read further, since each of its rows stands for many. */
export const MAX_COLUMN_ROWS = 4 * MAX_KEYED_ROWS;

/** One statement uses it at a time, since nothing waits while it is in use. */
const selection = new Int32Array(MAX_COLUMN_ROWS);

export interface ColumnScan {
  readonly scan: ScanNode;
  readonly conditions: readonly Expr[];
  readonly seeker: ColumnSeeker<QueryContext>;
  readonly settings: TextSettings;
  /** At most `MAX_COLUMN_ROWS`. */
  readonly mostRows: number;
}

/** Either method gives up by returning nothing. */
export interface Consumer {
  /** The rows are the first `count` of `rows`, which is soon overwritten. */
  take(vectors: readonly Vector[], rows: Int32Array, count: number): true | undefined;
  finish(): Row[] | undefined;
}

/** An expression's values for the rows of a run. */
export type Derived = (vectors: readonly Vector[], context: QueryContext) => Vector;

function derive(expr: Expr, { scan, settings }: ColumnScan): Derived | undefined {
  const places = placesOf(scan.columns);
  const compute = isVolatile(expr) ? undefined : compile(expr, places, settings);
  if (!compute) return undefined;
  const used = [...referencesOf(expr)].flatMap((id) => places.get(id) ?? []);
  if (expr.kind === 'column') return (vectors) => vectors[used[0]!]!;
  const values = new Array<Value>(places.size).fill(null);
  return (vectors, context) => ({
    at(row) {
      for (const place of used) values[place] = vectors[place]!.at(row);
      return compute(values, context);
    },
  });
}

export function deriveAll(exprs: readonly Expr[], source: ColumnScan): Derived[] | undefined {
  const derived = exprs.map((expr) => derive(expr, source));
  return derived.every((each) => each !== undefined) ? derived : undefined;
}

/** A bound too large for a double is rounded, and still lies beyond all of a vector's integers. */
function inclusive(bound: Bound | undefined, inward: number): number {
  if (!bound) return -inward * Infinity;
  return Number(bound.value) + (bound.inclusive ? 0 : inward);
}

function keepWhere(passes: (row: number) => Value, count: number): number {
  let kept = 0;
  for (let place = 0; place < count; place++)
    if (passes(selection[place]!)) selection[kept++] = selection[place]!;
  return kept;
}

function keepWithin({ type, ranges }: FieldRanges, vector: Vector, count: number): number {
  const { integers, nulls } = vector;
  if (!integers || ranges.length !== 1) {
    return keepWhere((row) => {
      const value = vector.at(row);
      if (value === null) return false;
      const range = ranges.find((each) => !endsBefore(type, each, value));
      return range !== undefined && !startsAfter(type, range, value);
    }, count);
  }
  const [low, high] = [inclusive(ranges[0]?.low, 1), inclusive(ranges[0]?.high, -1)];
  let kept = 0;
  for (let place = 0; place < count; place++) {
    const row = selection[place]!;
    if (integers[row]! >= low && integers[row]! <= high && !nulls?.[row]) selection[kept++] = row;
  }
  return kept;
}

function selectAll({ rows, start, end }: Run): number {
  if (rows) for (let place = start; place < end; place++) selection[place - start] = rows[place]!;
  else for (let place = start; place < end; place++) selection[place - start] = place;
  return end - start;
}

function listsValues(filter: Expr, field: number): boolean {
  const isList = filter.kind === 'in' || (filter.kind === 'compare' && filter.operator === '=');
  return isList && referencesOf(filter).has(field);
}

/** The ranges of each field, and the places of the filters that are no ranges. */
function sortOut(filters: readonly Expr[]) {
  const ranges = new Map<number, FieldRanges>();
  const others: number[] = [];
  filters.forEach((filter, place) => {
    const own = fieldRanges(filter);
    if (!own) return void others.push(place);
    const earlier = ranges.get(own.field);
    const both = earlier && { ...own, ranges: intersect(own.type, earlier.ranges, own.ranges) };
    ranges.set(own.field, both ?? own);
  });
  return { ranges, others };
}

/** An error is left for the kernel to give, which may never reach the row that has it. */
export function compileColumnScan(
  source: ColumnScan,
  isComputed: boolean,
  begin: (context: QueryContext) => Consumer,
): Operator | undefined {
  const { scan, conditions, seeker, settings } = source;
  const fields = asFields(scan);
  const written = conditions.map((condition) => substitute(condition, fields));
  const tests = deriveAll(conditions, source);
  const { keyField } = seeker;
  const isKeyed = keyField !== undefined;
  if (!tests || (isKeyed && !written.some((filter) => listsValues(filter, keyField))))
    return undefined;
  const places = new Map(scan.columns.map(({ field }, place) => [field, place]));
  return async (context) => {
    const filters = written.map((filter) => unwrapCastsIn(fold(filter, context), settings));
    const { ranges, others } = sortOut(filters);
    const most = isComputed || others.length > 0 ? MAX_COMPUTED_ROWS : source.mostRows;
    const found = await seeker.runs({ filters, ranges, most }, context);
    if (!found) return undefined;
    const consumer = begin(context);
    try {
      for (const run of found.runs) {
        const { vectors, settled } = run;
        let count = selectAll(run);
        for (const own of ranges.values())
          if (!settled.includes(own.field))
            count = keepWithin(own, vectors[places.get(own.field)!]!, count);
        for (const place of others) {
          const test = nth(tests, place)(vectors, context);
          count = keepWhere((row) => test.at(row), count);
        }
        if (count > 0 && !consumer.take(vectors, selection, count)) return undefined;
      }
      const rows = consumer.finish();
      if (!rows) return undefined;
      context.statistics.rowsScanned += found.scanned;
      context.statistics.served++;
      return rows;
    } catch (error) {
      if (error instanceof SqlError) return undefined;
      throw error;
    }
  };
}
