/** Has damage restored from a replica, so that the work which met it can be done again. */
import { SqlError, sqlError } from '../../catalog/errors.ts';
import type { ObjectId } from '../../catalog/schema/objects.ts';
import type { Mending, OnTable } from '../replication.ts';
import type { StatementContext } from '../statements/context.ts';
import { kindOfTable } from '../statements/tables.ts';

export type Transact = <T>(work: (context: StatementContext) => Promise<T>) => Promise<T>;

export function onTable(id: ObjectId, transact: Transact): OnTable {
  return (work) =>
    transact(async (context) => {
      const table = context.catalog.current.objects.get(id);
      return table?.object === 'table' ? work(table, context) : undefined;
    });
}

/** Asks each table that has replicas whether the damage is its own. */
export async function mend(error: SqlError, transact: Transact): Promise<Mending> {
  const replicated = await transact(async (context) =>
    context.catalog.current.all('table').flatMap((table) => {
      const replication = table.options?.replicas && kindOfTable(table, context).replication;
      return replication ? { id: table.id, replication } : [];
    }),
  );
  for (const { id, replication } of replicated) {
    const outcome = await replication.mend(error, onTable(id, transact));
    if (outcome !== 'unknown') return outcome;
  }
  return replicated.length > 0 ? 'unknown' : 'lost';
}

/** One piece of work is repeated once for each damaged part, and once for a store that fails. */
export function isNewDamage(error: unknown, met: readonly SqlError[]): error is SqlError {
  if (!(error instanceof SqlError)) return false;
  if (error.is('ioError')) return !met.some((earlier) => earlier.is('ioError'));
  return error.is('dataCorrupted') && !met.some(({ message }) => message === error.message);
}

/** For work that cannot be repeated behind its client's back. */
export function askToRetry({ message }: SqlError): SqlError {
  return sqlError('serializationFailure', `${message}, and has now been restored`, {
    hint: 'The transaction might succeed if retried.',
  });
}
