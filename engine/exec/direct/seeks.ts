/** Reads a few rows of one table on the coordinator: by their key, or from short ranges. */
import type { TextSettings } from '../../../catalog/values/value.ts';
import type { Row, Seeker } from '../../connector.ts';
import { and } from '../../plan/build.ts';
import type { Expr, FirstRows, ScanNode } from '../../plan/nodes.ts';
import { asFields } from '../../plan/rules/push-into-connectors.ts';
import { restateKeys } from '../../plan/rules/push-limits.ts';
import { unwrapCastsIn } from '../../plan/rules/unwrap-casts.ts';
import { referencesOf, substitute } from '../../plan/traverse.ts';
import { isVolatile } from '../../sql/evaluate.ts';
import { fold } from '../../sql/fold.ts';
import type { QueryContext } from '../query.ts';
import { compile, compileAll, computeAll, type Places, placesOf } from './evaluator.ts';

/** Reading more than this would keep other clients waiting, and gain little on the kernel. */
export const MAX_DIRECT_ROWS = 1024;

/** Gives nothing if there is too much to read. */
export type Operator = (context: QueryContext) => Promise<Row[] | undefined>;

/** No more rows are wanted than the first so many. */
export type Enough = Omit<FirstRows, 'conditions'>;

/** What the conditions make each field equal to, where that uses none but the `known` columns. */
function pinnedFields({ columns }: ScanNode, conditions: readonly Expr[], known: Places) {
  const isKnown = (expr: Expr) => [...referencesOf(expr)].every((id) => known.has(id));
  const pinned = new Map<number, Expr>();
  for (const condition of conditions) {
    if (condition.kind !== 'compare' || condition.operator !== '=') continue;
    for (const [own, other] of [condition.args, condition.args.toReversed()]) {
      const column = columns.find(({ id }) => own?.kind === 'column' && own.id === id);
      if (column && other && isKnown(other) && !isVolatile(other)) pinned.set(column.field, other);
    }
  }
  return pinned;
}

/** Computes the table's key from a row of the `known` columns, if the conditions settle all of it. */
export function keyOf(
  scan: ScanNode,
  conditions: readonly Expr[],
  settings: TextSettings,
  known: Places = new Map(),
) {
  const pinned = pinnedFields(scan, conditions, known);
  const values = scan.table.key?.map((field) => pinned.get(field));
  return values?.every((value) => value !== undefined)
    ? compileAll(values, known, settings)
    : undefined;
}

/** The scan's rows that pass the conditions. */
export function compileSeek(
  scan: ScanNode,
  conditions: readonly Expr[],
  seeker: Seeker,
  settings: TextSettings,
  enough?: Enough,
): Operator | undefined {
  const passes = compile(and(conditions), placesOf(scan.columns), settings);
  if (!passes) return undefined;
  const key = keyOf(scan, conditions, settings);
  if (key) {
    return async (context) => {
      const values = computeAll(key, [], context);
      const row = values.includes(null) ? undefined : await seeker.get(values, context);
      if (row) context.statistics.rowsScanned++;
      return row && passes(row, context) ? [row] : [];
    };
  }
  const fields = asFields(scan);
  const filters = conditions.map((condition) => substitute(condition, fields));
  const first = enough && { ...enough, keys: restateKeys(enough.keys, fields), conditions: [] };
  return async (context) => {
    const known = filters.map((filter) => unwrapCastsIn(fold(filter, context), settings));
    const found = seeker.find({ filters: known, first }, MAX_DIRECT_ROWS, context);
    if (!found) return undefined;
    const wanted = first && found.isInOrder ? first.count : Infinity;
    const rows: Row[] = [];
    let scanned = 0;
    for await (const page of found.pages) {
      if (!page) return undefined;
      scanned += page.scanned;
      for (const row of page.rows) if (rows.length < wanted && passes(row, context)) rows.push(row);
      if (rows.length >= wanted) break;
    }
    context.statistics.rowsScanned += scanned;
    return rows;
  };
}
