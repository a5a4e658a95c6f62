/** The actions of `ALTER TABLE` on constraints, which the rows already there must obey. */
import type { Constraint } from 'libpg-query';
import { sqlError } from '../../../catalog/errors.ts';
import {
  type ForeignKeyDefinition,
  type IndexDefinition,
  namedIndexes,
  type TableDefinition,
} from '../../../catalog/schema/objects.ts';
import { expect, namesOf, refuse } from '../../sql/parse.ts';
import type { StatementContext } from '../context.ts';
import {
  holdWriters,
  verifyCheck,
  verifyForeignKey,
  verifyNotNull,
} from '../writes/existing-rows.ts';
import { type Action, setNotNull } from './alter-columns.ts';
import {
  defineCheck,
  defineForeignKey,
  defineKey,
  isKey,
  refuseSecondPrimaryKey,
  requireSupported,
  withIndex,
} from './constraints.ts';
import { addIndex } from './create-index.ts';
import { constraintPart, indexPart } from './dependencies.ts';
import { requireKeyed } from './index-keys.ts';
import { undefinedConstraint } from './lookup.ts';
import { requireFreeConstraintName } from './naming.ts';
import { failOrSkip } from './notices.ts';
import { changeOnline } from './online.ts';
import { dropParts } from './removal.ts';
import { replaced, rewriteAs, saveForeignKey, saveTable } from './table-changes.ts';

/** Rows are stored under their primary key, so all of them move. */
async function addPrimaryKey(
  table: TableDefinition,
  index: IndexDefinition,
  context: StatementContext,
): Promise<void> {
  const others = table.indexes.filter(({ id }) => id !== index.id);
  const changed = withIndex({ ...table, indexes: others }, index);
  await holdWriters(table, context);
  for (const column of table.columns) {
    if (changed.rowKey.includes(column.id) && !column.notNull)
      await verifyNotNull(table, column, context);
  }
  await rewriteAs(table, changed, context);
}

/** `USING INDEX`: a unique index comes to stand behind a constraint. */
async function adoptIndex(table: TableDefinition, written: Constraint, context: StatementContext) {
  const { indexname, conname } = written;
  const index = namedIndexes(table).find(({ name }) => name === indexname);
  if (!index) throw sqlError('undefinedObject', `index "${indexname}" does not exist`);
  if (index.constraint) {
    const message = `index "${indexname}" is already associated with a constraint`;
    throw sqlError('objectNotInPrerequisiteState', message);
  }
  const arePlain = index.keys.every((key) => 'column' in key && !key.descending && !key.nullsFirst);
  if (!index.unique || index.predicate || !arePlain) {
    throw sqlError('wrongObjectType', `index "${indexname}" cannot stand behind a constraint`, {
      detail: 'It must be unique, cover all rows, and have plain columns in their default order.',
    });
  }
  refuseSecondPrimaryKey(table, written);
  const type = written.contype === 'CONSTR_PRIMARY' ? 'primary key' : 'unique';
  const name = requireFreeConstraintName(table, conname ?? index.name);
  const constraint = { id: await context.catalog.newId(), type } as const;
  const adopted = { ...index, name, constraint };
  if (type === 'primary key') await addPrimaryKey(table, adopted, context);
  else saveTable({ ...table, indexes: replaced(table.indexes, adopted) }, context);
}

async function addKey(table: TableDefinition, written: Constraint, context: StatementContext) {
  requireKeyed(table, 'a primary key or unique constraint');
  if (written.indexname) return adoptIndex(table, written, context);
  const index = await defineKey(table, written, context);
  return (written.contype === 'CONSTR_PRIMARY' ? addPrimaryKey : addIndex)(table, index, context);
}

async function holdBothEnds(
  table: TableDefinition,
  { parent }: ForeignKeyDefinition,
  context: StatementContext,
): Promise<void> {
  await holdWriters(table, context);
  await holdWriters(context.catalog.current.get('table', parent), context);
}

export const addConstraint: Action = async (table, { def }, context) => {
  const written = requireSupported(expect(def, 'Constraint'));
  const notValid = written.skip_validation;
  const goal = notValid ? 'write-only' : 'public';
  if (isKey(written)) {
    await addKey(table, written, context);
  } else if (written.contype === 'CONSTR_NOTNULL') {
    refuse({ 'NOT NULL that is NOT VALID': notValid }, written);
    await setNotNull(table, { name: namesOf(written.keys)[0] }, context);
  } else if (written.contype === 'CONSTR_CHECK') {
    const check = { ...(await defineCheck(table, written, context)), notValid };
    const changed = { ...table, checks: [...table.checks, check] };
    if (await changeOnline(changed, { kind: 'check', id: check.id }, goal, context)) return;
    const saved = saveTable(changed, context);
    if (notValid) return;
    await holdWriters(table, context);
    await verifyCheck(saved, check, context);
  } else {
    const foreignKey = { ...(await defineForeignKey(table, written, context)), notValid };
    const changed = { ...table, foreignKeys: [...table.foreignKeys, foreignKey] };
    if (await changeOnline(changed, { kind: 'foreign key', id: foreignKey.id }, goal, context))
      return;
    const saved = saveForeignKey(table, foreignKey, context);
    if (notValid) return;
    await holdBothEnds(table, foreignKey, context);
    await verifyForeignKey(saved, foreignKey, context);
  }
};

export const dropConstraint: Action = (table, { name, missing_ok, behavior }, context) => {
  const key = table.indexes.find((index) => index.constraint && index.name === name);
  const other = [...table.checks, ...table.foreignKeys].find((each) => each.name === name);
  const part = key ? indexPart(table, key) : other && constraintPart(table, other);
  if (part) return dropParts([part], behavior, context);
  return failOrSkip(undefinedConstraint(table, name), missing_ok, context);
};

export const validateConstraint: Action = async (table, { name }, context) => {
  const check = table.checks.find((each) => each.name === name);
  const foreignKey = table.foreignKeys.find((each) => each.name === name);
  if (check) {
    if (!check.notValid) return;
    if (await changeOnline(table, { kind: 'check', id: check.id }, 'public', context)) return;
    await holdWriters(table, context);
    await verifyCheck(table, check, context);
    const checks = replaced(table.checks, { ...check, notValid: undefined });
    saveTable({ ...table, checks }, context);
  } else if (foreignKey) {
    if (!foreignKey.notValid) return;
    if (await changeOnline(table, { kind: 'foreign key', id: foreignKey.id }, 'public', context))
      return;
    await holdBothEnds(table, foreignKey, context);
    await verifyForeignKey(table, foreignKey, context);
    const foreignKeys = replaced(table.foreignKeys, { ...foreignKey, notValid: undefined });
    saveTable({ ...table, foreignKeys }, context);
  } else if (table.indexes.some((index) => index.constraint && index.name === name)) {
    const message = `constraint "${name}" of relation "${table.name}" is not a foreign key or check constraint`;
    throw sqlError('wrongObjectType', message);
  } else {
    throw undefinedConstraint(table, name);
  }
};
