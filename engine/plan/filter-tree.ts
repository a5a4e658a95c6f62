/**
 * Filters as a tree of AND and OR over sets of single key columns' values (Spanner SQL §4.3). NOT is
 * pushed to the leaves. No normal form is built, since that could be exponential in size.
 */
import { isNested, type SqlType } from '../../catalog/types.ts';
import { compareValues } from '../../catalog/values/compare.ts';
import type { Value } from '../../catalog/values/value.ts';
import { compare, nth, TRUE } from './build.ts';
import { sameExpr } from './equality.ts';
import type { CallExpr, CompareExpr, Expr } from './nodes.ts';
import { fieldRanges, type ValueRange } from './ranges.ts';

/** The place just before or after a value. NULL follows all others. */
export interface Cut {
  readonly value: Value;
  readonly isAfter: boolean;
}

/** From a cut up to the next step's, the filter comes to `rest`. The first step has no cut. */
export interface Step {
  readonly from?: Cut;
  readonly rest: FilterTree;
}

/** `first` and `last` are the places in the key of the outermost columns that it depends on. */
export type FilterTree = { readonly first: number; readonly last: number } & (
  | { readonly kind: 'constant' }
  | { readonly kind: 'leaf'; readonly steps: readonly Step[] }
  | { readonly kind: 'and' | 'or'; readonly parts: readonly FilterTree[] }
);

export const ALWAYS: FilterTree = { kind: 'constant', first: Infinity, last: -1 };
export const NEVER: FilterTree = { kind: 'constant', first: Infinity, last: -1 };

const BEFORE_NULL: Cut = { value: null, isAfter: false };
const LAST_CODE_POINT = 0x10ffff;
const [BEFORE_SURROGATES, AFTER_SURROGATES] = [0xd7ff, 0xe000];

/** What a condition on one term comes to: true within the ranges, and false for other values. */
interface Test {
  readonly term: Expr;
  readonly ranges: readonly ValueRange[];
  readonly onNull: boolean | null;
  /** It is NULL outside the ranges, and so never false. */
  readonly isNeverFalse?: boolean;
  /** It is false for some values within them too. */
  readonly isLoose?: boolean;
}

export function connect(kind: 'and' | 'or', all: readonly FilterTree[]): FilterTree {
  const [decisive, neutral] = kind === 'and' ? [NEVER, ALWAYS] : [ALWAYS, NEVER];
  if (all.includes(decisive)) return decisive;
  const parts = all.filter((part) => part !== neutral);
  if (parts.length <= 1) return parts[0] ?? neutral;
  const first = parts.reduce((least, part) => Math.min(least, part.first), Infinity);
  const last = parts.reduce((most, part) => Math.max(most, part.last), -1);
  return { kind, parts, first, last };
}

export function compareCuts(type: SqlType, a: Cut, b: Cut): number {
  const order =
    a.value === null || b.value === null
      ? Number(a.value === null) - Number(b.value === null)
      : compareValues(type, a.value, b.value);
  return order || Number(a.isAfter) - Number(b.isAfter);
}

/** The least text that follows all that starts with the prefix. */
function pastPrefix(prefix: string): string | undefined {
  const characters = [...prefix];
  for (let last; (last = characters.pop()?.codePointAt(0)) !== undefined;) {
    if (last === LAST_CODE_POINT) continue;
    const next = last === BEFORE_SURROGATES ? AFTER_SURROGATES : last + 1;
    return characters.join('') + String.fromCodePoint(next);
  }
  return undefined;
}

function startingWith(prefix: string): ValueRange[] {
  const past = pastPrefix(prefix);
  const high = past === undefined ? undefined : { value: past, inclusive: false };
  return [{ low: { value: prefix, inclusive: true }, high }];
}

function prefixTest({ signature, args: [term, pattern] }: CallExpr): Test | undefined {
  if (!term || pattern?.kind !== 'literal' || typeof pattern.value !== 'string') return undefined;
  if (/^(starts_with|\^@)\(text, text\)$/.test(signature))
    return { term, ranges: startingWith(pattern.value), onNull: null };
  if (!/^!?~~\(text, text\)$/.test(signature) || pattern.value.endsWith('\\')) return undefined;
  const [written = ''] = /^(?:[^\\%_]|\\.)*/su.exec(pattern.value) ?? [];
  const [value, rest] = [written.replace(/\\(.)/gsu, '$1'), pattern.value.slice(written.length)];
  const bound = { value, inclusive: true };
  if (rest === '') return { term, ranges: [{ low: bound, high: bound }], onNull: null };
  if (value === '') return undefined;
  return { term, ranges: startingWith(value), onNull: null, isLoose: /[^%]/.test(rest) };
}

/** For a term that is compared with constants, be it a column or not. */
function comparisonTest(condition: CompareExpr | (Expr & { kind: 'in' })): Test | undefined {
  const term = condition.args.find(({ kind }) => kind !== 'literal');
  if (!term || condition.args.some(({ type }) => type.kind !== term.type.kind)) return undefined;
  const args = condition.args.map((arg): Expr =>
    arg === term ? { kind: 'column', id: 0, type: term.type } : arg,
  );
  if (args.filter(({ kind }) => kind !== 'literal').length > 1) return undefined;
  const hasNull = args.some((arg) => arg.kind === 'literal' && arg.value === null);
  if (condition.kind === 'compare' && /istinct$/.test(condition.operator)) {
    const isDistinct = condition.operator === 'distinct';
    if (hasNull) return { term, ranges: isDistinct ? [{}] : [], onNull: !isDistinct };
    const found = fieldRanges({ ...condition, args, operator: isDistinct ? '<>' : '=' });
    return found && { term, ranges: found.ranges, onNull: isDistinct };
  }
  const found = fieldRanges({ ...condition, args });
  return found && { term, ranges: found.ranges, onNull: null, isNeverFalse: hasNull };
}

function testOf(condition: Expr): Test | undefined {
  if (condition.kind === 'isNull')
    return { term: nth(condition.args, 0), ranges: [], onNull: true };
  if (condition.kind === 'compare' || condition.kind === 'in') return comparisonTest(condition);
  return condition.kind === 'call' ? prefixTest(condition) : undefined;
}

/** Passes the values for which the test comes to `wanted`. */
function leafOf(test: Test, column: number, wanted: boolean): FilterTree {
  const outside = wanted || test.isNeverFalse ? NEVER : ALWAYS;
  const steps: Step[] = [{ rest: outside }];
  const add = (from: Cut | undefined, rest: FilterTree) => {
    const last = nth(steps, steps.length - 1);
    if (!from) steps[0] = { rest };
    else if (last.rest !== rest) steps.push({ from, rest });
  };
  for (const { low, high } of test.ranges) {
    add(low && { value: low.value, isAfter: !low.inclusive }, wanted ? ALWAYS : NEVER);
    if (high) add({ value: high.value, isAfter: high.inclusive }, outside);
  }
  add(BEFORE_NULL, test.onNull === wanted ? ALWAYS : NEVER);
  return { kind: 'leaf', steps, first: column, last: column };
}

/**
 * A tree that passes every row that the filter does, and with `isExact` no other. What it cannot
 * read as a test of one of the key's terms passes everything.
 */
export function filterTree(filter: Expr, terms: readonly Expr[]) {
  let isExact = true;
  const columnOf = (expr: Expr) =>
    isNested(expr.type) ? -1 : terms.findIndex((term) => sameExpr(term, expr));
  const read = (condition: Expr, sought: boolean): FilterTree => {
    const { kind } = condition;
    if (kind === 'literal') return condition.value === sought ? ALWAYS : NEVER;
    const isTerm = columnOf(condition) >= 0;
    if (kind === 'not' && !isTerm) return read(nth(condition.args, 0), !sought);
    if ((kind === 'and' || kind === 'or') && !isTerm) {
      const parts = condition.args.map((part) => read(part, sought));
      return connect((kind === 'and') === sought ? 'and' : 'or', parts);
    }
    const test = testOf(isTerm ? compare('=', condition, TRUE) : condition);
    const isNegated = !isTerm && kind === 'call' && condition.signature.startsWith('!');
    const [column, wanted] = [test ? columnOf(test.term) : -1, sought !== isNegated];
    if (!test || column < 0 || test.isLoose) isExact = false;
    return !test || column < 0 || (test.isLoose && !wanted) ? ALWAYS : leafOf(test, column, wanted);
  };
  const tree = read(filter, true);
  return { tree, isExact };
}

function merge(kind: 'and' | 'or', type: SqlType, a: readonly Step[], b: readonly Step[]): Step[] {
  const steps: Step[] = [];
  for (let [i, j] = [0, 0], from: Cut | undefined; ;) {
    const rest = connect(kind, [nth(a, i).rest, nth(b, j).rest]);
    if (steps.at(-1)?.rest !== rest) steps.push({ from, rest });
    const [left, right] = [a[i + 1]?.from, b[j + 1]?.from];
    if (!left && !right) return steps;
    const order = left && right ? compareCuts(type, left, right) : left ? -1 : 1;
    from = order <= 0 ? left : right;
    if (order <= 0) i++;
    if (order >= 0) j++;
  }
}

/**
 * What the tree comes to for each value of a column, where it depends on no earlier one. `spend`
 * hears of the work that this takes.
 */
export function stepsOf(
  tree: FilterTree,
  column: number,
  type: SqlType,
  spend: (steps: number) => void,
): readonly Step[] {
  if (tree.first > column || tree.kind === 'constant') return [{ rest: tree }];
  if (tree.kind === 'leaf') return tree.steps;
  const { kind, parts } = tree;
  const ofParts = (start: number, end: number): readonly Step[] => {
    if (end - start === 1) return stepsOf(nth(parts, start), column, type, spend);
    const middle = (start + end) >> 1;
    const [left, right] = [ofParts(start, middle), ofParts(middle, end)];
    spend(left.length + right.length);
    return merge(kind, type, left, right);
  };
  return ofParts(0, parts.length);
}
