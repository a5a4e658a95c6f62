/** The indexes and options that `OPTIMIZE` has given a table: listing, adding and removing them. */
import {
  columnOf,
  type IndexDefinition,
  type ObjectId,
  type Structure,
  type TableDefinition,
} from '../../catalog/schema/objects.ts';
import type { StatementContext } from '../statements/context.ts';
import { columnKey } from '../statements/ddl/index-keys.ts';
import { kindOfTable } from '../statements/tables.ts';
import { buildIndex, dropIndex } from '../statements/writes/existing-rows.ts';
import type { Design } from '../structures.ts';
import type { StorageReport } from '../table-kind.ts';

export const nameOf = (id: ObjectId) => `optimization_${id}`;

export function identityOf(table: ObjectId, { means }: Design): string {
  return JSON.stringify([table, means]);
}

export function structuresOf({ indexes, options }: TableDefinition): Structure[] {
  return [...indexes.flatMap(({ hidden }) => hidden ?? []), ...(options?.advised ?? [])];
}

/** An index's files are measured. What an option costs is only ever estimated. */
export function bytesOf(structure: Structure, report: StorageReport | undefined): number {
  if ('option' in structure) return structure.bytes;
  const own = (report?.segments ?? []).filter(({ indexId }) => indexId === structure.id);
  return own.reduce((sum, { bytes, isLive }) => sum + (isLive ? bytes : 0), 0);
}

function withOption(
  table: TableDefinition,
  option: string,
  value: string | undefined,
  context: StatementContext,
): TableDefinition {
  return kindOfTable(table, context).options?.get(option)?.(table, value, context) ?? table;
}

/** Rows that are written in ignorance of a structure are still right, so no writer is failed. */
function save(changed: TableDefinition, context: StatementContext): TableDefinition {
  const table = kindOfTable(changed, context).define(changed);
  context.catalog.amend(table);
  context.upkeep.noteWritten(table.id, context.txn);
  return table;
}

export async function addStructure(
  tableId: ObjectId,
  design: Design,
  gain: number,
  context: StatementContext,
): Promise<{ name: string; bytes: number }> {
  const { means, ...summary } = design;
  const before = context.catalog.current.get('table', tableId);
  const id = await context.catalog.newId();
  const [name, identity] = [nameOf(id), identityOf(tableId, design)];
  const structure = { ...summary, id, identity, gain, builtAt: context.txn.snapshot };
  if ('option' in means) {
    const set = withOption(before, means.option, means.value, context);
    const advised = [...(set.options?.advised ?? []), { ...structure, option: means.option }];
    save({ ...set, options: { ...set.options, advised } }, context);
    return { name, bytes: design.bytes };
  }
  const index: IndexDefinition = {
    ...{ id, name, method: means.method, keys: [columnKey(columnOf(before, means.column))] },
    ...{ include: [], unique: false, nullsNotDistinct: false, hidden: structure },
  };
  const table = save({ ...before, indexes: [...before.indexes, index] }, context);
  await buildIndex(table, index, context);
  const report = await kindOfTable(table, context).inspect?.(table, context);
  return { name, bytes: bytesOf(structure, report) };
}

export async function removeStructure(
  table: TableDefinition,
  id: ObjectId,
  context: StatementContext,
): Promise<void> {
  const index = table.indexes.find(({ hidden }) => hidden?.id === id);
  if (index) {
    await dropIndex(table, index, context);
    save({ ...table, indexes: table.indexes.filter((other) => other !== index) }, context);
  }
  const setting = table.options?.advised?.find((each) => each.id === id);
  if (!setting) return;
  const reset = withOption(table, setting.option, undefined, context);
  const advised = reset.options?.advised?.filter((each) => each.id !== id);
  save({ ...reset, options: { ...reset.options, advised } }, context);
}
