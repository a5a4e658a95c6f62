/** Range extraction (Spanner SQL §4): the spans of a key that filters can match, column by column. */
import { isInteger, type SqlType } from '../../catalog/types.ts';
import type { Value } from '../../catalog/values/value.ts';
import { nth } from './build.ts';
import { sameExpr } from './equality.ts';
import {
  ALWAYS,
  compareCuts,
  connect,
  type Cut,
  filterTree,
  type FilterTree,
  NEVER,
  type Step,
  stepsOf,
} from './filter-tree.ts';
import type { Expr } from './nodes.ts';
import { argumentsOf } from './traverse.ts';

/** An interval of no more integers than this is taken as a list, if the next column gains by it. */
const MAX_ENUMERATED = 64;

/** Lists on several columns multiply. A column that would take more than these is only filtered. */
const MAX_SPANS = 100_000;
const MAX_WORK = 1_000_000;

/** The keys with these leading values, whose next column lies between the cuts. */
export interface KeySpan {
  readonly prefix: readonly Value[];
  readonly from?: Cut;
  readonly to?: Cut;
}

export interface Extraction {
  /** Ascending and disjoint. They hold every key that can pass. */
  readonly spans: readonly KeySpan[];
  /** The filters that it rests on: given just these, it comes out the same. */
  readonly used: ReadonlySet<Expr>;
  /** Those of them that every key in the spans passes. */
  readonly exact: ReadonlySet<Expr>;
  /** Whether it leaves out some value of the first column other than NULL. */
  readonly isNarrow: boolean;
}

interface Piece extends KeySpan {
  readonly rest: FilterTree;
  /** The last column that has been looked at. */
  readonly column: number;
}

/** The values between the cuts, if there is just one, or if they are at most `most` integers. */
function valuesBetween(type: SqlType, { from, to }: KeySpan, most: number): Value[] | undefined {
  if (from?.value === null) return [null];
  if (!from || !to || to.value === null) return undefined;
  if (compareCuts(type, { ...from, isAfter: true }, to) === 0) return [from.value];
  if (most === 0 || !(isInteger(type) || type.kind === 'date')) return undefined;
  const [low, high] = [from.value, to.value] as [number, number] | [bigint, bigint];
  if (!(Number(high) - Number(low) < 2 ** 32)) return undefined;
  const first = BigInt(low) + BigInt(from.isAfter);
  const length = Number(BigInt(high) + BigInt(to.isAfter) - first);
  if (length > most) return undefined;
  const values = Array.from({ length }, (_, step) => first + BigInt(step));
  return typeof low === 'bigint' ? values : values.map(Number);
}

function piecesOf(prefix: readonly Value[], steps: readonly Step[], type: SqlType): Piece[] {
  const column = prefix.length;
  return steps.flatMap(({ from, rest }, place): Piece | [] => {
    if (rest === NEVER) return [];
    const piece = { prefix, from, to: steps[place + 1]?.from, rest, column };
    const point = valuesBetween(type, piece, 0);
    return point ? { prefix: [...prefix, ...point], rest, column } : piece;
  });
}

/** Cuts by a further column those pieces that fix all before it. Nothing, if that is too much. */
function refine(pieces: readonly Piece[], terms: readonly Expr[], column: number, most: number) {
  const [previous, { type }] = [nth(terms, column - 1).type, nth(terms, column)];
  const refined: Piece[] = [];
  let [work, prefixes] = [0, 0];
  for (const piece of pieces) {
    const { prefix, rest } = piece;
    const isDue = piece.column === column - 1 && rest.first === column;
    const listed = () => valuesBetween(previous, piece, most)?.map((value) => [...prefix, value]);
    const fixed = isDue && (prefix.length === column ? [prefix] : listed());
    if (!fixed) {
      refined.push(piece);
      continue;
    }
    const steps = stepsOf(rest, column, type, (spent) => (work += spent));
    for (const each of fixed) {
      for (const part of piecesOf(each, steps, type)) refined.push(part);
      work += steps.length;
      if (++prefixes > 1 && (refined.length > MAX_SPANS || work > MAX_WORK)) return undefined;
    }
  }
  return refined;
}

/** `terms` are the key's columns, or the expressions that stand in their place. */
export function extractSpans(filters: readonly Expr[], terms: readonly Expr[]): Extraction {
  const read = filters
    .map((filter) => ({ filter, ...filterTree(filter, terms) }))
    .filter(({ tree }) => tree !== ALWAYS);
  const [leading] = terms;
  if (!leading || !read.some(({ tree }) => tree.first === 0 || tree === NEVER))
    return { spans: [{ prefix: [] }], used: new Set(), exact: new Set(), isNarrow: false };
  const trees = read.map(({ tree }) => tree);
  const steps = stepsOf(connect('and', trees), 0, leading.type, () => {});
  let spans = piecesOf([], steps, leading.type);
  for (let column = 1; column < terms.length; column++)
    spans =
      refine(spans, terms, column, MAX_ENUMERATED) ?? refine(spans, terms, column, 0) ?? spans;
  const settled = spans.reduce(
    (least, { rest, column }) => (rest === ALWAYS ? least : Math.min(least, column)),
    Infinity,
  );
  const exact = read.filter(({ tree, isExact }) => isExact && tree.last <= settled);
  return {
    spans,
    used: new Set(read.map(({ filter }) => filter)),
    exact: new Set(exact.map(({ filter }) => filter)),
    isNarrow: steps.some(({ from, rest }) => rest === NEVER && from?.value !== null),
  };
}

function firstColumnOf(expr: Expr): Expr | undefined {
  return expr.kind === 'column' ? expr : argumentsOf(expr).map(firstColumnOf).find(Boolean);
}

/** Filters that let no row pass but those that the condition does, if there are evidently such. */
export function implying(filters: readonly Expr[], condition: Expr): Expr[] | undefined {
  const same = filters.find((filter) => sameExpr(filter, condition));
  if (same) return [same];
  const term = firstColumnOf(condition);
  const own = term && filterTree(condition, [term]);
  if (!term || !own?.isExact) return undefined;
  const allowed = stepsOf(own.tree, 0, term.type, () => {});
  const steps = allowed.map(({ from, rest }) => ({ from, rest: rest === NEVER ? ALWAYS : NEVER }));
  const used = filters.filter((filter) => filterTree(filter, [term]).tree !== ALWAYS);
  const trees = used.map((filter) => filterTree(filter, [term]).tree);
  const breaking = connect('and', [{ kind: 'leaf', steps, first: 0, last: 0 }, ...trees]);
  const left = stepsOf(breaking, 0, term.type, () => {});
  return left.every(({ rest }) => rest === NEVER) ? used : undefined;
}
