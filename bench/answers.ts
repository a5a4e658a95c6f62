/** Compares Pitlane's answer to a query with DuckDB's. */

export type ColumnKind = 'exact' | 'decimal' | 'float' | 'timestamp';

type Row = readonly unknown[];

export interface Expected {
  readonly kinds: readonly ColumnKind[];
  readonly rows: readonly Row[];
}

/** Sums of floats depend on the order of adding, and DuckDB divides decimals as floats. */
const FLOAT_TOLERANCE = 1e-9;

/** One spelling for a value, whichever engine it came from. */
function spell(value: unknown, kind: ColumnKind | undefined): string | number | null {
  if (value === null) return null;
  const text = typeof value === 'object' ? JSON.stringify(value) : String(value);
  if (kind === 'float') return Number(text);
  if (kind === 'timestamp') return text.replace('T', ' ');
  return kind === 'decimal' && text.includes('.') ? text.replace(/\.?0*$/, '') : text;
}

function agree(a: unknown, b: unknown): boolean {
  if (Object.is(a, b)) return true;
  if (typeof a !== 'number' || typeof b !== 'number') return false;
  return Math.abs(a - b) <= FLOAT_TOLERANCE * Math.min(Math.abs(a), Math.abs(b));
}

function firstDifference(ours: readonly Row[], theirs: readonly Row[]): number {
  return ours.findIndex((row, index) => {
    const other = theirs[index];
    return row.length !== other?.length || !row.every((value, at) => agree(value, other[at]));
  });
}

/** By the exact columns first, so that noise in a float cannot part two rows that match. */
function sorted(rows: readonly Row[]): Row[] {
  const keyOf = (row: Row) =>
    JSON.stringify([
      row.filter((value) => typeof value !== 'number'),
      row.map((value) => (typeof value === 'number' ? value.toPrecision(9) : '')),
    ]);
  return rows
    .map((row) => ({ row, key: keyOf(row) }))
    .sort((a, b) => (a.key < b.key ? -1 : Number(a.key > b.key)))
    .map(({ row }) => row);
}

/** Throws unless the rows are the same. Their order may differ, since `ORDER BY` can leave ties. */
export function compareAnswers(actual: readonly Row[], expected: Expected): 'same' | 'reordered' {
  const spellAll = (rows: readonly Row[]) =>
    rows.map((row) => row.map((value, at) => spell(value, expected.kinds[at])));
  const [ours, theirs] = [spellAll(actual), spellAll(expected.rows)];
  if (ours.length !== theirs.length) {
    throw new Error(`Pitlane gave ${ours.length} rows and DuckDB ${theirs.length}`);
  }
  if (firstDifference(ours, theirs) < 0) return 'same';
  const [oursSorted, theirsSorted] = [sorted(ours), sorted(theirs)];
  const at = firstDifference(oursSorted, theirsSorted);
  if (at < 0) return 'reordered';
  throw new Error(
    `Pitlane gave ${JSON.stringify(oursSorted[at])} and DuckDB ${JSON.stringify(theirsSorted[at])}`,
  );
}
