/** `TRUNCATE`, which gives each table new storage and so takes no time. */
import type { TruncateStmt } from 'libpg-query';
import { sqlError, unsupported } from '../../../catalog/errors.ts';
import type { TableDefinition } from '../../../catalog/schema/objects.ts';
import { requireOwner, requirePrivilege } from '../../../catalog/schema/privileges.ts';
import { actorOf } from '../../environment.ts';
import { requireRelation } from '../../names.ts';
import { expect, required } from '../../sql/parse.ts';
import type { Completion, StatementContext } from '../context.ts';
import { systemCatalog, wrongKind } from './lookup.ts';
import { notice } from './notices.ts';
import { alterSequence } from './sequences.ts';
import { emptyTable } from './table-changes.ts';

const depthOf = ({ interleaving }: TableDefinition) => interleaving?.ancestors.length ?? 0;

export async function runTruncate(
  statement: TruncateStmt,
  context: StatementContext,
): Promise<Completion> {
  const catalog = context.catalog.current;
  const actor = actorOf(context);
  const tables = new Set(
    required(statement.relations).map((node) => {
      const name = expect(node, 'RangeVar');
      const found = requireRelation({ ...name, location: undefined }, context);
      if (found.object === 'table') return found;
      if (found.object === 'foreign table') throw unsupported('TRUNCATE of a foreign table');
      throw found.object === 'system table'
        ? systemCatalog(name)
        : wrongKind(name.relname, 'table');
    }),
  );
  for (const parent of tables) {
    requirePrivilege(actor, 'TRUNCATE', parent);
    for (const { table } of catalog.referencesTo(parent.id)) {
      if (tables.has(table)) continue;
      if (statement.behavior !== 'DROP_CASCADE') {
        const message = 'cannot truncate a table referenced in a foreign key constraint';
        throw sqlError('featureNotSupported', message, {
          detail: `Table "${table.name}" references "${parent.name}".`,
          hint: `Truncate table "${table.name}" at the same time, or use TRUNCATE ... CASCADE.`,
        });
      }
      notice(context, `truncate cascades to table "${table.name}"`);
      tables.add(table);
    }
  }
  for (const table of [...tables].sort((a, b) => depthOf(a) - depthOf(b))) {
    await emptyTable(table, context);
    for (const sequence of statement.restart_seqs ? catalog.sequencesOf(table.id) : []) {
      requireOwner(actor, sequence);
      await alterSequence(sequence, new Map([['restart', undefined]]), context);
    }
  }
  return { command: 'TRUNCATE TABLE' };
}
