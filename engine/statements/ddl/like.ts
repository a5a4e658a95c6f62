/** `LIKE` in `CREATE TABLE`. */
import type { Node, TableLikeClause } from 'libpg-query';
import { sqlError } from '../../../catalog/errors.ts';
import {
  type ColumnDefinition,
  columnOf,
  type IndexDefinition,
  primaryKeyOf,
  publicIndexes,
  type SequenceDefinition,
  type TableDefinition,
  visibleColumns,
} from '../../../catalog/schema/objects.ts';
import { requirePrivilege } from '../../../catalog/schema/privileges.ts';
import { actorOf } from '../../environment.ts';
import { requireRelation } from '../../names.ts';
import { at, required } from '../../sql/parse.ts';
import type { StatementContext } from '../context.ts';
import { withColumn, withIdentity } from './columns.ts';
import { withIndex } from './constraints.ts';
import { mapStored } from './expressions.ts';
import { requireColumn } from './lookup.ts';
import { chooseIndexName, requireFreeConstraintName } from './naming.ts';
import { identitySequenceOf, type SequenceOptions } from './sequences.ts';

/** The grammar's bit for each `INCLUDING`. */
const BITS = { comments: 1, constraints: 4, defaults: 8, generated: 16, identity: 32, indexes: 64 };

export interface Likeness {
  readonly columns: readonly ColumnDefinition[];
  /** Where there is more to copy than columns. */
  readonly model?: TableDefinition;
  readonly includes: (part: keyof typeof BITS) => boolean;
}

/** The new columns' ids follow `lastId`. */
export function readLikeness(
  written: TableLikeClause,
  lastId: number,
  context: StatementContext,
): Likeness {
  const name = required(written.relation);
  const found = requireRelation(name, context);
  if (found.object === 'index' || found.object === 'sequence') {
    const message = `relation "${name.relname}" is invalid in LIKE clause`;
    throw sqlError('wrongObjectType', message, at(name));
  }
  if (found.object !== 'system table') requirePrivilege(actorOf(context), 'SELECT', found);
  const includes = (part: keyof typeof BITS) => ((written.options ?? 0) & BITS[part]) !== 0;
  const model = found.object === 'table' ? found : undefined;
  const fields: readonly (Pick<ColumnDefinition, 'name' | 'type'> & Partial<ColumnDefinition>)[] =
    found.object === 'system table' ? found.table.fields : found.columns;
  const columns = fields
    .filter(({ hidden }) => !hidden)
    .map(({ name, type, notNull = false, comment }, place) => ({
      id: lastId + place + 1,
      name,
      type,
      notNull,
      comment: includes('comments') ? comment : undefined,
    }));
  return { columns, model, includes };
}

function optionsOf({ start, increment, min, max, cycle }: SequenceDefinition): SequenceOptions {
  const options = new Map<string, Node>([['cycle', { Boolean: { boolval: cycle } }]]);
  for (const [name, value] of Object.entries({ start, increment, minvalue: min, maxvalue: max })) {
    options.set(name, { Float: { fval: String(value) } });
  }
  return options;
}

async function copyIndex(
  table: TableDefinition,
  index: IndexDefinition,
  idOf: (id: number) => number,
  { catalog }: StatementContext,
): Promise<IndexDefinition> {
  if (index.constraint?.type === 'primary key' && primaryKeyOf(table)) {
    const message = `multiple primary keys for table "${table.name}" are not allowed`;
    throw sqlError('invalidTableDefinition', message);
  }
  const copy = {
    ...index,
    id: await catalog.newId(),
    keys: index.keys.map((key) => ('column' in key ? { ...key, column: idOf(key.column) } : key)),
    include: index.include.map(idOf),
    constraint: index.constraint && { ...index.constraint, id: await catalog.newId() },
  };
  return { ...copy, name: chooseIndexName(table, copy, catalog.current) };
}

/** Gives a table that has the likeness's columns whatever else was included. */
export async function copyLikeness(
  bare: TableDefinition,
  { model: original, includes }: Likeness,
  context: StatementContext,
): Promise<TableDefinition> {
  if (!original) return bare;
  const { catalog } = context;
  const idOf = (id: number) => requireColumn(bare, columnOf(original, id).name).id;
  const model = mapStored(original, (stored) => {
    for (const { id } of stored.relations ?? []) catalog.use(id);
    return { ...stored, columns: stored.columns.map(({ name, id }) => ({ name, id: idOf(id) })) };
  });
  const commented = <Part extends { comment?: string }>(part: Part): Part =>
    includes('comments') ? part : { ...part, comment: undefined };
  let table = bare;
  for (const source of visibleColumns(model)) {
    let column = columnOf(table, idOf(source.id));
    if (includes('generated')) column = { ...column, generated: source.generated };
    if (includes('defaults') && !source.identity) column = { ...column, default: source.default };
    if (includes('identity') && source.identity) {
      const options = optionsOf(identitySequenceOf(source, catalog.current));
      column = await withIdentity(
        table,
        { ...column, identity: source.identity },
        options,
        context,
      );
    }
    table = withColumn(table, column);
  }
  for (const check of includes('constraints') ? model.checks : []) {
    requireFreeConstraintName(table, check.name);
    const copy = { ...commented(check), id: await catalog.newId(), notValid: undefined };
    table = { ...table, checks: [...table.checks, copy] };
  }
  for (const index of includes('indexes') ? publicIndexes(model) : []) {
    table = withIndex(table, await copyIndex(table, commented(index), idOf, context));
  }
  return table;
}
