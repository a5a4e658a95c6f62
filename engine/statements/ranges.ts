/** `CALL split_range(table, key…)` and `CALL move_range(table, group, key…)`, for a cluster. */
import type { FuncCall } from 'libpg-query';
import { sqlError } from '../../catalog/errors.ts';
import { requireOwner } from '../../catalog/schema/privileges.ts';
import { INT4, type SqlType } from '../../catalog/types.ts';
import { formatValue } from '../../catalog/values/format.ts';
import { actorOf } from '../environment.ts';
import { qualifiedName } from '../names.ts';
import { nth } from '../plan/build.ts';
import { splitIdentifiers } from '../sql/identifiers.ts';
import { at } from '../sql/parse.ts';
import type { Completion, StatementContext } from './context.ts';
import { constantArgument, scopeFor } from './scope.ts';
import { kindOfTable, requireTable } from './tables.ts';

const USAGE = {
  split_range: 'a table, and one or more leading values of its key',
  move_range: 'a table, a group, and any leading values of its key',
};

export type RangeProcedure = keyof typeof USAGE;

/** Either takes effect at once, whatever becomes of the caller's transaction. */
export async function runRangeProcedure(
  name: RangeProcedure,
  call: FuncCall,
  context: StatementContext,
): Promise<Completion> {
  const { transactions, txn, settings, signal } = context;
  const misuse = () =>
    sqlError('undefinedFunction', `procedure ${name} takes ${USAGE[name]}`, at(call));
  const scope = await scopeFor(call, context);
  const [first, ...rest] = call.args ?? [];
  const written = first && constantArgument(first, scope);
  if (typeof written !== 'string' || rest.length === 0) throw misuse();
  const table = requireTable(qualifiedName(splitIdentifiers(written, '.')), context);
  requireOwner(actorOf(context), table);
  const { ranges } = kindOfTable(table, context);
  if (!ranges?.whole(table)) {
    throw sqlError('wrongObjectType', `table "${table.name}" has no ranges of its own`, {
      hint: 'Name a Spanner table that is not interleaved. Its descendants go with it.',
    });
  }
  const { placement } = transactions;
  if (!placement) {
    throw sqlError('objectNotInPrerequisiteState', `procedure ${name} needs a cluster`, {
      hint: 'Start the server with --store.',
    });
  }
  const types: SqlType[] = [...(name === 'move_range' ? [INT4] : []), ...ranges.keyTypes(table)];
  if (rest.length > types.length) throw misuse();
  const values = rest.map((node, place) => constantArgument(node, scope, nth(types, place)));
  if (name === 'move_range') {
    const [group, ...key] = values;
    if (typeof group !== 'number') throw misuse();
    await txn.awaitOthers(placement.move(ranges.keyAt(table, key), group, signal));
  } else {
    const key = ranges.keyAt(table, values);
    const texts = values.map(
      (value, place) => value !== null && formatValue(nth(types, place), value, settings),
    );
    await txn.awaitOthers(placement.split(key, texts.join(', '), signal));
  }
  return { command: 'CALL' };
}
