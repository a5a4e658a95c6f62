/** A workload is tables, as Parquet files that both engines load, and queries that both run. */

export interface Table {
  readonly name: string;
  readonly file: string;
  readonly rows: number;
}

export interface Query {
  readonly name: string;
  readonly sql: string;
}

export interface Workload {
  readonly name: string;
  /** Where the tables' files are. */
  readonly directories: readonly string[];
  readonly tables: readonly Table[];
  readonly queries: readonly Query[];
}

export function largestOf({ tables }: Workload): Table {
  return tables.reduce((largest, table) => (table.rows > largest.rows ? table : largest));
}

export function quoted(text: string): string {
  return `'${text.replaceAll("'", "''")}'`;
}
