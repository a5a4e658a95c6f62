/** What DDL tells the client when it does less, or more, than was asked. */
import { type Condition, type SqlError, sqlState } from '../../../catalog/errors.ts';
import type { Environment } from '../../environment.ts';

export function notice(
  { session }: Environment,
  message: string,
  { condition = 'success', detail }: { condition?: Condition; detail?: string } = {},
): void {
  session.notify({ severity: 'NOTICE', code: sqlState(condition), message, detail });
}

/** Raises the error, or under `IF EXISTS` and `IF NOT EXISTS` only mentions it. */
export function failOrSkip(
  error: SqlError,
  skips: boolean | undefined,
  context: Environment,
): void {
  if (!skips) throw error;
  // PostgreSQL keeps the SQLSTATE of what exists already, and not of what is missing.
  const code = error.message.endsWith('already exists') ? error.code : sqlState('success');
  context.session.notify({ severity: 'NOTICE', code, message: `${error.message}, skipping` });
}
