/** How a family of statements says which kinds of statement it takes. */
import type { NodeKind, NodeOf } from '../sql/parse.ts';
import type { BoundStatement, Completion, StatementContext } from './context.ts';

type Handlers<Result> = {
  readonly [Kind in NodeKind]?: (
    statement: NodeOf<Kind>,
    context: StatementContext,
  ) => Result | Promise<Result>;
};

export interface Family {
  /** Statements with a query at their heart. Binding one changes nothing. */
  readonly binds?: Handlers<BoundStatement>;
  readonly runs?: Handlers<Completion>;
}
