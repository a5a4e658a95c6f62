/** The options after `WITH`, for tables and indexes. */
import type { Node } from 'libpg-query';
import { sqlError, unsupported } from '../../../catalog/errors.ts';
import type { TableDefinition } from '../../../catalog/schema/objects.ts';
import { at, expect } from '../../sql/parse.ts';
import type { StatementContext } from '../context.ts';
import { readOptions } from '../options.ts';
import { kindOfTable } from '../tables.ts';

/** These tune PostgreSQL's pages and its vacuum. They change no answer, and dumps are full of them. */
const PAGE_OPTIONS =
  /^(fillfactor|toast_tuple_target|parallel_workers|deduplicate_items|user_catalog_table|(log_)?(auto)?vacuum_\w+)$/;

export function acceptStorageOptions(nodes: readonly Node[] = [], hint?: string): void {
  for (const option of nodes.map((node) => expect(node, 'DefElem'))) {
    const { defname = '', arg } = option;
    const saysNoOids = defname === 'oids' && /false|off/.test(JSON.stringify(arg ?? true));
    if (PAGE_OPTIONS.test(defname) || saysNoOids) continue;
    throw unsupported(`the table option "${defname}"`, { ...at(option), hint });
  }
}

/** For an index with a method. The table's kind judges them, as it defines the table. */
export function methodOptions(nodes: readonly Node[] = []): Record<string, string> | undefined {
  const own = nodes.filter((node) => !PAGE_OPTIONS.test(expect(node, 'DefElem').defname ?? ''));
  const entries = [...readOptions(own)].map(([name, value]) => {
    if (typeof value === 'string') return [name, value] as const;
    throw sqlError('invalidParameterValue', `option "${name}" needs a value`);
  });
  return entries.length > 0 ? Object.fromEntries(entries) : undefined;
}

/** An option that `OPTIMIZE` had set is the user's from now on. */
function claimed(table: TableDefinition, name: string): TableDefinition {
  const advised = table.options?.advised?.filter(({ option }) => option !== name);
  return advised ? { ...table, options: { ...table.options, advised } } : table;
}

/** The table with its kind's own options set or reset. The same table, if the list has none. */
export function withOptions(
  table: TableDefinition,
  nodes: readonly Node[],
  action: 'set' | 'reset',
  context: StatementContext,
): TableDefinition {
  const { options } = kindOfTable(table, context);
  const isOwn = (node: Node) => options?.has(expect(node, 'DefElem').defname ?? '');
  acceptStorageOptions(
    nodes.filter((node) => !isOwn(node)),
    options && `A ${table.kind} table takes ${[...options.keys()].join(', ')}.`,
  );
  return [...readOptions(nodes.filter(isOwn))].reduce((changed, [name, value]) => {
    if (action === 'set' && typeof value !== 'string')
      throw sqlError('invalidParameterValue', `option "${name}" needs a value`);
    const setting = action === 'set' ? String(value) : undefined;
    return options?.get(name)?.(claimed(changed, name), setting, context) ?? changed;
  }, table);
}
