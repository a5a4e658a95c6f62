/**
 * What one kind of source adds to the dialect that all share. It is a whitelist: whatever is not known
 * to mean just what it means to us is refused, and a plan is pushed only if all of it prints.
 */
import type { SqlType } from '../../catalog/types.ts';
import type { Value } from '../../catalog/values/value.ts';
import type { AggregateNode, Comparison, Plan } from '../../engine/plan/nodes.ts';
import type { Term } from '../../engine/sql/print/dialect.ts';
import type { RemoteColumn } from './remote.ts';

class Refusal extends Error {}

/** One serves for all, since refusals are many and no one sees them. */
const REFUSAL = new Refusal('a source was asked for what it cannot compute');

export function refuse(): never {
  throw REFUSAL;
}

/** Nothing, if some part of it is refused. */
export function unlessRefused<T>(print: () => T): T | undefined {
  try {
    return print();
  } catch (error) {
    if (error instanceof Refusal) return undefined;
    throw error;
  }
}

export interface Note {
  /** The term is this column as the source stores it, which may not be how we read it. */
  readonly column?: RemoteColumn;
  /** For text that the source sorts by all of its bytes: whether it may be too long to do so often. */
  readonly size?: 'short' | 'long';
  /** A sum that may have outgrown the source's integers, and is then its digits as text. */
  readonly isWide?: boolean;
}

/** No function of the registry: a wide sum, from the sums of its terms' high and low digits. */
export const WIDE_SUM = ':wide_sum(int8, int8)';

export function noteOf(term: Term): Note {
  return term.note ?? {};
}

export type Test = Comparison | 'in';

/** A test in the source's own terms, which its indexes serve. It cannot fail or miss a row. */
export interface NativeTest {
  readonly sql: string;
  /** Otherwise it passes some other rows too, and may be false where ours is NULL. */
  readonly isExact: boolean;
}

/** SQL for a call, from the values of its arguments. */
export type Call = (args: readonly Term[], type: SqlType) => string;

/** Apart from `native` and `read`, these are given values: terms that are what we would read. */
export interface Language {
  /** How it finds the matches of an equality that no index serves. */
  readonly joinsBy: 'hash' | 'temporary index' | 'loop';
  readonly hasFullJoin: boolean;
  /** Whether it has `NULLS FIRST`, `FILTER` and `IS DISTINCT FROM`. */
  readonly isStandard: boolean;
  /** The least and greatest of truth values, where `min` and `max` take none. */
  readonly booleanFolds?: Readonly<Partial<Record<string, string>>>;
  /** By signature. */
  readonly calls: Readonly<Partial<Record<string, Call>>>;
  quote(name: string): string;
  literal(type: SqlType, value: Value): string;
  /** The value of a stored column. */
  read(sql: string, column: RemoteColumn): { readonly sql: string; readonly note?: Note };
  /** The first side is a stored column, and each of the others is one too, or a constant. */
  native(test: Test, sides: readonly Term[]): NativeTest | undefined;
  /** Whether it is enough to sort by the column as it is stored. */
  sortsAsStored(column: RemoteColumn): boolean;
  /** A form of the value whose equality, or whose order too, is ours. */
  comparable(value: Term, use: 'equality' | 'order'): string;
  /** What to sort by, where that is not the comparable form. */
  sortable?(value: Term): readonly string[];
  /** What to group by, likewise. */
  groupable?(value: Term): string;
  /** The form for both sides of `IN (SELECT …)`, likewise. */
  listable?(value: Term): string;
  /** A test of a wide sum. */
  testWide?(test: Test, sides: readonly Term[]): string;
  /** For a cast that does not leave its operand as it is. */
  cast(value: Term, to: SqlType): string;
  /** Restates an aggregate whose sums it cannot compute as they are. */
  reshapeSums?(node: AggregateNode): Plan;
  /** A computed value, in the form that a column of its type would have. */
  output(value: Term, type: SqlType): string;
}

const STANDARD_TESTS: Readonly<Partial<Record<Test, string>>> = {
  distinct: 'IS DISTINCT FROM',
  notDistinct: 'IS NOT DISTINCT FROM',
};

export function spellTest(test: Test, [first, ...rest]: readonly string[]): string {
  if (test === 'in') return `(${first} IN (${rest.join(', ')}))`;
  return `(${first} ${STANDARD_TESTS[test] ?? test} ${rest.join()})`;
}

export function isEquality(test: Test): boolean {
  return test === '=' || test === 'in';
}

export function isOrdering(test: Test): boolean {
  return /^[<>]=?$/.test(test);
}

/** The test of stored columns as they are, and of constants as `literal` spells them. */
export function nativeTest(
  test: Test,
  sides: readonly Term[],
  isExact: boolean,
  literal: (constant: Term) => string = ({ sql }) => sql,
): NativeTest {
  const spelled = sides.map((side) => (side.value === undefined ? side.sql : literal(side)));
  return { sql: spellTest(test, spelled), isExact };
}

export function storedColumns(sides: readonly Term[]): RemoteColumn[] {
  return sides.flatMap((side) => noteOf(side).column ?? []);
}

/** Text that every source takes as it is: no NUL, and no half of a surrogate pair. */
export function checkedText(value: Value): string {
  return typeof value !== 'string' || /\0|\p{Surrogate}/u.test(value) ? refuse() : value;
}
