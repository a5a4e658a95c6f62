/** How SQL values are held in JavaScript. A value means nothing without its type. */

export interface Interval {
  readonly months: number;
  readonly days: number;
  readonly micros: bigint;
}

/**
 * | Type                               | Held as                                             |
 * | ---------------------------------- | --------------------------------------------------- |
 * | bool                               | boolean                                             |
 * | int2, int4, float4, float8         | number                                              |
 * | quotient                           | number                                              |
 * | int8                               | bigint                                              |
 * | numeric                            | bigint: the value times 10 to the type's scale      |
 * | date                               | number: days since 1970-01-01                       |
 * | time                               | bigint: microseconds since midnight                 |
 * | timestamp, timestamptz             | bigint: microseconds since 1970-01-01, UTC if zoned |
 * | interval                           | Interval                                            |
 * | text, unknown, json                | string                                              |
 * | uuid, jsonb                        | string, spelled as PostgreSQL prints it             |
 * | bytea                              | Uint8Array                                          |
 * | array                              | array of values                                     |
 * | record                             | array of its fields' values                         |
 */
export type Value =
  null | boolean | number | bigint | string | Uint8Array | Interval | readonly Value[];

/** Rows held column by column. */
export interface Batch {
  readonly rowCount: number;
  readonly columns: readonly (readonly Value[])[];
}

export function rowsOfBatch({ rowCount, columns }: Batch): Value[][] {
  const rows: Value[][] = [];
  for (let row = 0; row < rowCount; row++) rows.push(columns.map((values) => values[row] ?? null));
  return rows;
}

/** `infinity`, as the kernel holds it. `-infinity` is its negation. */
export const DATE_INFINITY = 2 ** 31 - 1;
export const TIMESTAMP_INFINITY = 2n ** 63n - 1n;

export const MICROS_PER_DAY = 86_400_000_000n;

/** The settings that decide how values are read from text and written as text. */
export interface TextSettings {
  readonly timezone: string;
}
