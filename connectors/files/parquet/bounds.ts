/**
 * Old writers compared bytes, and unsigned integers, as if they had signs. The kernel believes the
 * bounds that they recorded, and would skip row groups that a filter matches.
 */

/** Over `parquet_metadata`: the chunk's bounds are in the fields that those writers used. */
export const HAS_SIGNED_BOUNDS = `(stats_min_value IS NULL AND stats_min IS NOT NULL
  OR stats_max_value IS NULL AND stats_max IS NOT NULL)`;

/** By the kernel's name for a column's type, and Parquet's own. */
export function sortsUnsigned(stored: string, physical: string | null = null): boolean {
  return physical?.endsWith('BYTE_ARRAY') === true || /^U\w*INT/.test(stored);
}

/** The same value, in a form that the kernel cannot trace to the column's bounds. */
export function withoutBounds(sql: string, stored: string): string {
  if (stored === 'BLOB') return `unhex(hex(${sql}))`;
  const text = `(CAST(${sql} AS VARCHAR) || '')`;
  if (/^(VARCHAR|JSON|ENUM)/.test(stored)) return text;
  return /^(DECIMAL|U|FLOAT)/.test(stored) ? `CAST(${text} AS ${stored})` : sql;
}
