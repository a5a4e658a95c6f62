/** What Pitlane and its SQLite processes say to each other. */

export type Row = readonly (string | bigint | number | null)[];

/** How a value to insert is written in JSON, as a string: as itself, in digits, or in hex. */
export type Binding = 'text' | 'number' | 'real' | 'blob';

export interface Calls {
  greet(request: null): null;
  /** Returns what tells this file from one that takes its place. */
  begin(request: { path: string; isWriting: boolean; waitMs: number }): string;
  commit(request: null): null;
  select(request: { sql: string; parameters: readonly string[] }): Row[];
  /** For each of the query's columns, the type with which a table declares it, if one does. */
  origins(request: { sql: string }): (string | null)[];
  /** Starts the query, if one is given, and goes on with it. Its one column is a line in hex. */
  lines(request: { sql?: string }): { bytes: Uint8Array; rows: number; isLast: boolean };
  /** Each line is a JSON array of values. Returns how many rows went in. */
  insert(request: { sql: string; bindings: readonly Binding[]; lines: string }): number;
}

export interface Call<Name extends keyof Calls = keyof Calls> {
  readonly name: Name;
  readonly request: Parameters<Calls[Name]>[0];
}

export type Reply = { readonly result: unknown } | { readonly code: string; message: string };
