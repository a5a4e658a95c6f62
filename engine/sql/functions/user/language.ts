/** What a language for users' functions must offer. SQL is none: the binder expands its bodies. */
import type { Environment } from '../../../environment.ts';
import type { SetBody } from '../definition.ts';
import type { UserFunction } from './description.ts';

export interface Language {
  /** The names that a function's `SET` clauses may have. With `server`, that names a server. */
  readonly options: readonly string[];
  /**
   * Refuses a definition that cannot work. It is called on the coordinator, so it must run none of
   * the user's code there. A generic parameter or result has the type `unknown`.
   */
  check(described: UserFunction, environment: Environment): void | Promise<void>;
  /**
   * How a call is computed: for a set, as an array of its rows. It is asked for on every thread
   * that sees the plan, so it must be cheap, and it has no `evaluate`, which the coordinator runs.
   */
  bodyOf(described: UserFunction): SetBody;
}
