/** What statements are given, and what they give back. */
import type { Field } from '../../catalog/types.ts';
import type { Query, QueryContext } from '../exec/query.ts';
import type { Ids } from '../plan/build.ts';
import type { Expr, Plan } from '../plan/nodes.ts';
import type { ResultFormat } from '../results/encoder.ts';
import type { Settings } from '../settings.ts';

/** Where a statement's rows go. */
export interface ResultOutput {
  readonly format: ResultFormat;
  /** Comes before any bytes, and not at all for a statement that returns no rows. */
  begin(fields: readonly Field[]): void;
  /** Resolves when there is room for more. */
  write(bytes: Uint8Array): Promise<void>;
}

/** The settings that later statements will see, and what `RESET` goes back to. */
export interface SessionSettings {
  current: Settings;
  readonly defaults: Settings;
}

export interface StatementContext extends QueryContext {
  readonly session: SessionSettings;
  readonly parameters: readonly Expr[];
  /** Without one, rows are counted and dropped. */
  readonly output?: ResultOutput;
}

export interface Completion {
  /** As in PostgreSQL's command tags: `SELECT`, `CREATE TABLE`. */
  readonly command: string;
  readonly rowCount?: number;
}

/** A statement with a query at its heart, which is what `EXPLAIN` can show. */
export interface BoundStatement {
  readonly plan: Plan;
  readonly ids: Ids;
  /** For `EXPLAIN`: what becomes of the rows. */
  readonly action?: string;
  /** Does all that changes anything. */
  run(query: Query): Promise<Completion>;
}
