/** Reads a scan's conditions as questions to a table's filters and zone maps, joined by AND and OR. */
import type { TableDefinition } from '../../../catalog/schema/objects.ts';
import { isInteger, type SqlType } from '../../../catalog/types.ts';
import type { Value } from '../../../catalog/values/value.ts';
import { literal, nth } from '../../../engine/plan/build.ts';
import type { Expr } from '../../../engine/plan/nodes.ts';
import { type FieldRanges, fieldRanges, intersect } from '../../../engine/plan/ranges.ts';
import { type BlockTest, blockTest } from '../pruning.ts';
import type { FilterIndex } from './filter-index.ts';
import { elementOf, type Probe } from './method.ts';
import { filterIndexesOf, methodNamed } from './methods.ts';

/** It lets through at least the rows that pass. */
export type Sieve =
  | { readonly kind: 'and' | 'or'; readonly parts: readonly Sieve[] }
  | { readonly kind: 'zones'; readonly test: BlockTest }
  | { readonly kind: 'filter'; readonly index: FilterIndex; readonly probe: Probe };

/** Whether a value is held alike in both types, or else is an integer in both. */
function areAlike(a: SqlType, b: SqlType): boolean {
  if (a.kind === 'numeric') return b.kind === 'numeric' && a.scale === b.scale;
  return a.kind === b.kind || (isInteger(a) && isInteger(b));
}

/** Without a cast that changes no value. An integer that does not fit is an error, and no match. */
function uncast(expr: Expr): Expr {
  if (expr.kind !== 'cast') return expr;
  const inner = nth(expr.args, 0);
  const [from, to] = [elementOf(inner.type), elementOf(expr.type)];
  if ((inner.type === from) !== (expr.type === to)) return expr;
  const isPlain = (type: SqlType) =>
    type.kind === 'text' && (type.declared ?? 'varchar') === 'varchar';
  const keepsText = isPlain(from) && isPlain(to) && to.kind === 'text' && to.length === undefined;
  return keepsText || (isInteger(from) && isInteger(to)) ? uncast(inner) : expr;
}

/** `test` compares `subject` with constants, and that stands for the column or any of its elements. */
function rangesIn(test: Expr, column: Expr, subject: Expr): FieldRanges | undefined {
  if (column.kind !== 'column' || subject.kind !== 'column') return undefined;
  if (test.kind !== 'compare' && test.kind !== 'in') return undefined;
  const type = elementOf(column.type);
  const args = test.args.map((arg) => (arg.kind === 'literal' ? arg : uncast(arg)));
  const found = args.every((arg) => areAlike(arg.type, type)) && fieldRanges({ ...test, args });
  if (!found || found.field !== subject.id) return undefined;
  return { field: column.id, type, ranges: found.ranges };
}

function scalarRangesIn(test: Expr): FieldRanges | undefined {
  if (test.kind !== 'compare' && test.kind !== 'in') return undefined;
  const column = test.args.map(uncast).find(({ kind }) => kind === 'column');
  return column && rangesIn(test, column, column);
}

function ask(found: FieldRanges | undefined, table: TableDefinition): Sieve | undefined {
  if (!found) return undefined;
  for (const index of filterIndexesOf(table)) {
    if (index.column !== table.columns[found.field]) continue;
    const probe = methodNamed(index.method).probeFor(found.ranges, found.type);
    if (probe) return { kind: 'filter', index, probe };
  }
  return undefined;
}

function joined(kind: 'and' | 'or', found: readonly (Sieve | undefined)[]): Sieve | undefined {
  const parts = found.filter((part) => part !== undefined);
  if (parts.length === 0 || (kind === 'or' && parts.length < found.length)) return undefined;
  return parts.length === 1 ? parts[0] : { kind, parts };
}

/** For `x = ANY (array)`, `@>` and `&&`. */
function askOfArray(call: Extract<Expr, { kind: 'call' }>, table: TableDefinition) {
  const [first, second] = call.args;
  if (call.signature === ':any_true(bool[])' && first?.kind === 'let' && first.each) {
    const array = uncast(nth(first.args, 0));
    const element: Expr = { kind: 'column', id: first.id, type: elementOf(array.type) };
    return ask(rangesIn(nth(first.args, 1), array, element), table);
  }
  const overlaps = call.signature === '&&(T[], T[])';
  if (!first || !second || !(overlaps || call.signature === '@>(T[], T[])')) return undefined;
  const [array, list] = overlaps && first.kind === 'literal' ? [second, first] : [first, second];
  if (list.kind !== 'literal' || list.value === null) return undefined;
  const element: Expr = { kind: 'column', id: 0, type: elementOf(array.type) };
  const hasAny = (values: readonly Value[]) => {
    const args = [element, ...values.map((value) => literal(elementOf(list.type), value))];
    return ask(rangesIn({ kind: 'in', type: call.type, args }, uncast(array), element), table);
  };
  const values = list.value as readonly Value[];
  if (overlaps) return hasAny(values);
  return joined(
    'and',
    values.map((value) => hasAny([value])),
  );
}

/** The comparisons of one column are one question, since each end of a range proves little alone. */
function askTogether(conjuncts: readonly Expr[], table: TableDefinition): (Sieve | undefined)[] {
  const found = conjuncts.map(scalarRangesIn);
  const common = new Map<number, FieldRanges>();
  for (const each of found.filter((ranges) => ranges !== undefined)) {
    const earlier = common.get(each.field)?.ranges;
    const ranges = earlier ? intersect(each.type, earlier, each.ranges) : each.ranges;
    common.set(each.field, { ...each, ranges });
  }
  const asked = new Map([...common].map(([field, ranges]) => [field, ask(ranges, table)]));
  return found.map((own, place) =>
    own ? asked.get(own.field) : askFilters(nth(conjuncts, place), table),
  );
}

function askFilters(condition: Expr, table: TableDefinition): Sieve | undefined {
  if (condition.kind === 'call') return askOfArray(condition, table);
  if (condition.kind !== 'and' && condition.kind !== 'or')
    return ask(scalarRangesIn(condition), table);
  const asked =
    condition.kind === 'and'
      ? askTogether(condition.args, table)
      : condition.args.map((part) => askFilters(part, table));
  if (!asked.some(Boolean)) return undefined;
  const zones = condition.args
    .filter((_, place) => !asked[place])
    .map((part) => blockTest(part, table.columns))
    .map((test): Sieve | undefined => test && { kind: 'zones', test });
  return joined(condition.kind, [...new Set(asked.filter(Boolean)), ...zones]);
}

/** Nothing, unless some filter has a say. */
export function sieveOf(condition: Expr, table: TableDefinition): Sieve | undefined {
  return table.indexes.some(({ method }) => method) ? askFilters(condition, table) : undefined;
}

export function indexesIn(sieve: Sieve): FilterIndex[] {
  if (sieve.kind === 'filter') return [sieve.index];
  return sieve.kind === 'zones' ? [] : sieve.parts.flatMap(indexesIn);
}
