/** The way into the binder, which turns a parse tree into a typed plan. */
import { Ids } from '../../plan/build.ts';
import { Coercer } from './coerce.ts';
import { bindExpression } from './expressions.ts';
import { bindQuery } from './query.ts';
import { type Binder, rootScope, type Scope } from './scope.ts';

/** The outermost scope of a new statement. */
export function statementScope(
  given: Pick<Binder, 'sources' | 'environment' | 'parameters'>,
): Scope {
  return rootScope({
    ...given,
    ids: new Ids(),
    coercer: new Coercer(given.environment.settings),
    merged: new Map(),
    foreignNames: new Set(),
    isGoogleSql: given.environment.settings.dialect === 'googlesql',
    expr: bindExpression,
    query: bindQuery,
  });
}
