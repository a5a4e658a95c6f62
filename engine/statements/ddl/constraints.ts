/** Defines checks, keys and foreign keys. Whether existing rows obey them is the caller's affair. */
import type { ColumnDef, Constraint, Node } from 'libpg-query';
import { sqlError, unsupported } from '../../../catalog/errors.ts';
import {
  type CheckDefinition,
  columnOf,
  type ForeignKeyDefinition,
  type IndexDefinition,
  namedIndexes,
  primaryKeyOf,
  publicIndexes,
  type ReferentialAction,
  type TableDefinition,
} from '../../../catalog/schema/objects.ts';
import { requirePrivilege } from '../../../catalog/schema/privileges.ts';
import { isInteger, typeName } from '../../../catalog/types.ts';
import { actorOf } from '../../environment.ts';
import { requireRelation } from '../../names.ts';
import { nth } from '../../plan/build.ts';
import { canCast } from '../../sql/bind/coerce.ts';
import { at, expect, namesOf, refuse, required } from '../../sql/parse.ts';
import type { StatementContext } from '../context.ts';
import { requireRowStore } from '../tables.ts';
import { storeExpression } from './expressions.ts';
import { columnKey, keyColumnsOf } from './index-keys.ts';
import { requireColumn, wrongKind } from './lookup.ts';
import { chooseName, requireFreeConstraintName } from './naming.ts';

const ACTIONS: Readonly<Partial<Record<string, ReferentialAction>>> = {
  r: 'restrict',
  c: 'cascade',
  n: 'set null',
  d: 'set default',
};

/**
 * Constraints are checked when each statement ends. `DEFERRABLE` alone asks for no more than that,
 * since there is no `SET CONSTRAINTS`.
 */
export function requireSupported(written: Constraint): Constraint {
  const type = written.contype;
  const canBeUnenforced = type === 'CONSTR_CHECK' || type === 'CONSTR_FOREIGN';
  refuse(
    {
      'INITIALLY DEFERRED': written.initdeferred || type === 'CONSTR_ATTR_DEFERRED',
      'NOT ENFORCED':
        type === 'CONSTR_ATTR_NOT_ENFORCED' || (canBeUnenforced && !written.is_enforced),
      'an exclusion constraint': type === 'CONSTR_EXCLUSION',
      'WITHOUT OVERLAPS': written.without_overlaps,
      'PERIOD in a foreign key': written.fk_with_period ?? written.pk_with_period,
      'a column list after SET NULL or SET DEFAULT': written.fk_del_set_cols,
      TABLESPACE: written.indexspace,
    },
    written,
  );
  return written;
}

/** A column's checks and keys, as if they had been written for the table. */
export function constraintsOfColumn({ colname, constraints = [] }: ColumnDef): Constraint[] {
  const own: Node[] = [{ String: { sval: colname } }];
  return constraints.flatMap((node) => {
    const written = requireSupported(expect(node, 'Constraint'));
    if (isKey(written)) return { ...written, keys: own };
    if (written.contype === 'CONSTR_FOREIGN') return { ...written, fk_attrs: own };
    return written.contype === 'CONSTR_CHECK' ? written : [];
  });
}

export function isKey({ contype }: Constraint): boolean {
  return contype === 'CONSTR_PRIMARY' || contype === 'CONSTR_UNIQUE';
}

function nameOf(
  table: TableDefinition,
  { conname }: Constraint,
  [columns, label]: [readonly string[], Parameters<typeof chooseName>[2]],
  { catalog }: StatementContext,
): string {
  if (conname !== undefined) return requireFreeConstraintName(table, conname);
  return chooseName(table, columns, label, catalog.current);
}

export function storeCondition(tree: Node, table: TableDefinition, context: StatementContext) {
  return storeExpression(
    tree,
    { clause: 'check constraint', table, coerce: (expr, to) => to.toBoolean(expr, 'CHECK') },
    context,
  ).stored;
}

export async function defineCheck(
  table: TableDefinition,
  written: Constraint,
  context: StatementContext,
): Promise<CheckDefinition> {
  const condition = storeCondition(required(written.raw_expr), table, context);
  const columns = condition.columns.length === 1 ? [nth(condition.columns, 0).name] : [];
  const name = nameOf(table, written, [columns, 'check'], context);
  return { id: await context.catalog.newId(), name, condition };
}

export function refuseSecondPrimaryKey(table: TableDefinition, written: Constraint): void {
  if (written.contype !== 'CONSTR_PRIMARY' || !primaryKeyOf(table)) return;
  const message = `multiple primary keys for table "${table.name}" are not allowed`;
  throw sqlError('invalidTableDefinition', message, at(written));
}

/** The index behind `PRIMARY KEY` or `UNIQUE`. */
export async function defineKey(
  table: TableDefinition,
  written: Constraint,
  context: StatementContext,
): Promise<IndexDefinition> {
  const { catalog } = context;
  const type = written.contype === 'CONSTR_PRIMARY' ? 'primary key' : 'unique';
  refuseSecondPrimaryKey(table, written);
  const [names, included] = [namesOf(written.keys), namesOf(written.including)];
  const find = (name: string) => requireColumn(table, name, 'named in key');
  const keys = names.map((name, place) => {
    if (names.indexOf(name) === place) return columnKey(find(name));
    const message = `column "${name}" appears twice in ${type} constraint`;
    throw sqlError('duplicateColumn', message, at(written));
  });
  if (namedIndexes(table).some(({ name }) => name === written.conname)) {
    throw sqlError('duplicateTable', `relation "${written.conname}" already exists`);
  }
  const name =
    type === 'unique'
      ? nameOf(table, written, [[...names, ...included], 'key'], context)
      : nameOf(table, written, [[], 'pkey'], context);
  return {
    id: await catalog.newId(),
    name,
    keys,
    include: included.map((each) => find(each).id),
    unique: true,
    nullsNotDistinct: written.nulls_not_distinct ?? false,
    constraint: { id: await catalog.newId(), type },
  };
}

/** The table with one more index. A primary key's columns become its row key, and `NOT NULL`. */
export function withIndex(table: TableDefinition, index: IndexDefinition): TableDefinition {
  const indexes = [...table.indexes, index];
  if (index.constraint?.type !== 'primary key') return { ...table, indexes };
  const rowKey = keyColumnsOf(index);
  const columns = table.columns.map((column) =>
    rowKey.includes(column.id) ? { ...column, notNull: true } : column,
  );
  return { ...table, indexes, rowKey, columns };
}

/** The unique index that a foreign key to these columns rests on. */
export function referencedIndex(parent: TableDefinition, columns: readonly number[]) {
  return publicIndexes(parent).find((index) => {
    const keys = keyColumnsOf(index);
    const isPlain = index.unique && !index.predicate && keys.length === index.keys.length;
    return isPlain && keys.length === columns.length && columns.every((id) => keys.includes(id));
  });
}

function parentColumnsOf(parent: TableDefinition, written: Constraint): number[] {
  if (!written.pk_attrs) {
    const key = primaryKeyOf(parent);
    if (key) return keyColumnsOf(key);
    const message = `there is no primary key for referenced table "${parent.name}"`;
    throw sqlError('undefinedObject', message);
  }
  const columns = foreignKeyColumns(parent, written.pk_attrs);
  if (new Set(columns).size < columns.length) {
    const message = 'foreign key referenced-columns list must not contain duplicates';
    throw sqlError('invalidForeignKey', message);
  }
  if (referencedIndex(parent, columns)) return columns;
  const message = `there is no unique constraint matching given keys for referenced table "${parent.name}"`;
  throw sqlError('invalidForeignKey', message);
}

function foreignKeyColumns(table: TableDefinition, names: Node[] | undefined): number[] {
  const role = 'referenced in foreign key constraint';
  return namesOf(names).map((name) => requireColumn(table, name, role).id);
}

export function requireComparableColumns(
  table: TableDefinition,
  { name, columns, parentColumns }: ForeignKeyDefinition,
  parent: TableDefinition,
): void {
  columns.forEach((id, place) => {
    const [own, other] = [columnOf(table, id), columnOf(parent, nth(parentColumns, place))];
    const types = [own.type, other.type];
    const areMoments = types.every(({ kind }) => kind === 'date' || kind.startsWith('timestamp'));
    if (types.every(isInteger) || areMoments || canCast(own.type, other.type, 'implicit')) return;
    const shown = types.map(typeName).join(' and ');
    throw sqlError('datatypeMismatch', `foreign key constraint "${name}" cannot be implemented`, {
      detail: `Key columns "${own.name}" and "${other.name}" are of incompatible types: ${shown}.`,
    });
  });
}

function requireSameLifetime(tables: TableDefinition[], { catalog }: StatementContext): void {
  const [own, other] = tables.map(({ schema }) => catalog.current.get('schema', schema).temporary);
  if (!own === !other) return;
  const kind = own ? 'temporary' : 'permanent';
  const message = `constraints on ${kind} tables may reference only ${kind} tables`;
  throw sqlError('invalidTableDefinition', message);
}

/** The table must be in the catalog, since it may be its own parent. */
export async function defineForeignKey(
  table: TableDefinition,
  written: Constraint,
  context: StatementContext,
): Promise<ForeignKeyDefinition> {
  const parent = requireRelation({ ...written.pktable, location: undefined }, context);
  if (parent.object !== 'table') throw wrongKind(written.pktable?.relname, 'table');
  for (const each of [table, parent]) requireRowStore(each, 'a foreign key', context);
  requireSameLifetime([table, parent], context);
  requirePrivilege(actorOf(context), 'REFERENCES', parent);
  if (written.fk_matchtype === 'p') throw unsupported('MATCH PARTIAL');
  const columns = foreignKeyColumns(table, written.fk_attrs);
  const parentColumns = parentColumnsOf(parent, written);
  if (columns.length !== parentColumns.length) {
    const message = 'number of referencing and referenced columns for foreign key disagree';
    throw sqlError('invalidForeignKey', message);
  }
  const onUpdate = ACTIONS[written.fk_upd_action ?? ''] ?? 'no action';
  const onDelete = ACTIONS[written.fk_del_action ?? ''] ?? 'no action';
  const setsColumns = onUpdate === 'cascade' || `${onUpdate} ${onDelete}`.includes('set ');
  if (setsColumns && columns.some((id) => columnOf(table, id).generated)) {
    const message = 'invalid action for foreign key constraint containing generated column';
    throw sqlError('syntaxError', message);
  }
  const foreignKey = {
    id: await context.catalog.newId(),
    name: nameOf(table, written, [namesOf(written.fk_attrs), 'fkey'], context),
    columns,
    parent: parent.id,
    parentColumns,
    onUpdate,
    onDelete,
    matchFull: written.fk_matchtype === 'f',
  };
  requireComparableColumns(table, foreignKey, parent);
  return foreignKey;
}
