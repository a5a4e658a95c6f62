/** The errors of foreign servers, each of which names its server. */
import { SqlError, sqlError, sqlState, toSqlError } from '../../catalog/errors.ts';
import { fullTypeName, type SqlType } from '../../catalog/types.ts';
import type { RemoteName } from '../../engine/wrapper.ts';

/** For what a driver throws that is not the source's own answer. */
export function connectionLost(thrown: unknown): SqlError {
  if (thrown instanceof SqlError) return thrown;
  // Where a name has several addresses, the error has a code and no message.
  const { message, code } = thrown as NodeJS.ErrnoException;
  return sqlError('connectionFailure', message || String(code));
}

export function isConnectionLoss(error: unknown): boolean {
  return error instanceof SqlError && /^08|^57P0/.test(error.code);
}

export function onServer(server: string, thrown: unknown): SqlError {
  const error = toSqlError(thrown);
  return new SqlError({ ...error.toJSON(), message: `server "${server}": ${error.message}` });
}

export function couldNotConnect(server: string, thrown: unknown): SqlError {
  const error = connectionLost(thrown);
  return new SqlError({
    ...error.toJSON(),
    code: error.is('connectionFailure') ? sqlState('unableToConnect') : error.code,
    message: `could not connect to server "${server}": ${error.message}`,
  });
}

/** With this code, a statement that has sent nothing yet is run again. */
export function tableChanged({ schema, name }: RemoteName): SqlError {
  return sqlError(
    'serializationFailure',
    `table "${schema}.${name}" was altered or replaced while it was being read`,
    { hint: 'Run the statement again.' },
  );
}

export function unreadable(column: { name: string; type: SqlType }, what = 'a value'): string {
  const { name, type } = column;
  const limit = type.kind === 'numeric' && type.trimmed ? ` with ${type.scale} decimals` : '';
  return `column "${name}" has ${what} that cannot be read exactly as ${fullTypeName(type)}${limit}`;
}

export function unwritable({ name, declared }: { name: string; declared: string }, text: string) {
  return sqlError('dataException', `column "${name}" of type ${declared} cannot hold ${text}`);
}
