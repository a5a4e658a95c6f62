/** What tasks count as they run, for statistics and `EXPLAIN ANALYZE`. */
export interface Counters {
  rowsScanned: number;
  sourceRows: number;
  /** These three are of our own sorts and merges. The kernel's are not known. */
  rowComparisons: number;
  columnComparisons: number;
  spilledRows: number;
  /** What it sent into an exchange, and what was brought from other processes for it to read. */
  bytesExchanged: number;
  bytesFetched: number;
}

export function noCounts(): Counters {
  return {
    rowsScanned: 0,
    sourceRows: 0,
    rowComparisons: 0,
    columnComparisons: 0,
    spilledRows: 0,
    bytesExchanged: 0,
    bytesFetched: 0,
  };
}

export function sumCounts(all: readonly Counters[]): Counters {
  const total = noCounts();
  for (const name of Object.keys(total) as (keyof Counters)[]) {
    for (const counters of all) total[name] += counters[name];
  }
  return total;
}
