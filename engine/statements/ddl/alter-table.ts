/** `ALTER TABLE`: sorts a statement's actions into PostgreSQL's order, and runs them. */
import type { AlterTableCmd, AlterTableStmt, AlterTableType } from 'libpg-query';
import { sqlError, unsupported } from '../../../catalog/errors.ts';
import type { ObjectId } from '../../../catalog/schema/objects.ts';
import { expect, itemsOf, match, required } from '../../sql/parse.ts';
import type { Completion, StatementContext } from '../context.ts';
import { alterForeignTable } from '../foreign/alter-table.ts';
import { kindOfTable } from '../tables.ts';
import {
  type Action,
  addColumn,
  addIdentity,
  changeDefault,
  dropColumn,
  dropExpression,
  dropIdentity,
  dropNotNull,
  setIdentity,
  setNotNull,
} from './alter-columns.ts';
import { addConstraint, dropConstraint, validateConstraint } from './alter-constraints.ts';
import { alterTypes } from './alter-types.ts';
import { constraintsOfColumn, isKey } from './constraints.ts';
import { isRelationKind, objectWord, relationToAlter, requireColumn } from './lookup.ts';
import { requireSettled } from './online.ts';
import { changeOwner } from './ownership.ts';
import { needsRewrite, rewriteAs, saveTable } from './table-changes.ts';
import { withOptions } from './table-options.ts';

/** For what tunes only PostgreSQL's storage, planner or replication. */
const ignore: Action = () => {};
const ignoreOnColumn: Action = (table, { name }) => requireColumn(table, name);

/** What the new options make due is merged at once, so that readers are not held back by it. */
const changeOptions: Action = async (table, { subtype, def }, context) => {
  const action = subtype === 'AT_SetRelOptions' ? 'set' : 'reset';
  const changed = withOptions(table, itemsOf(def), action, context);
  if (changed === table) return;
  if (needsRewrite(table, changed, context)) await rewriteAs(table, changed, context);
  else {
    const saved = saveTable(changed, context);
    await kindOfTable(table, context).compact?.(saved, context);
  }
  context.upkeep.noteWritten(table.id, context.txn);
};

const ACTIONS: Readonly<Partial<Record<AlterTableType, Action>>> = {
  AT_AddConstraint: addConstraint,
  AT_AddIdentity: addIdentity,
  AT_ColumnDefault: changeDefault,
  AT_DropColumn: dropColumn,
  AT_DropConstraint: dropConstraint,
  AT_DropExpression: dropExpression,
  AT_DropIdentity: dropIdentity,
  AT_DropNotNull: dropNotNull,
  AT_SetIdentity: setIdentity,
  AT_SetNotNull: setNotNull,
  AT_ValidateConstraint: validateConstraint,
  AT_ClusterOn: ignore,
  AT_DropCluster: ignore,
  AT_DropOids: ignore,
  AT_ReplicaIdentity: ignore,
  AT_SetLogged: ignore,
  AT_SetUnLogged: ignore,
  AT_SetStatistics: ignoreOnColumn,
  AT_SetStorage: ignoreOnColumn,
  AT_SetRelOptions: changeOptions,
  AT_ResetRelOptions: changeOptions,
};

/** Each changes one element, and so may go online if it is all that its statement does. */
const ONLINE: readonly (AlterTableType | undefined)[] = [
  'AT_AddConstraint',
  'AT_DropConstraint',
  'AT_DropNotNull',
  'AT_SetNotNull',
  'AT_ValidateConstraint',
];

const PASSES = ['drop', 'type', 'column', 'not null', 'key', 'constraint', 'other'] as const;

function passOf({ subtype = 'AT_AddColumn', def }: AlterTableCmd): (typeof PASSES)[number] {
  if (subtype.startsWith('AT_Drop') || (subtype === 'AT_ColumnDefault' && !def)) return 'drop';
  if (subtype === 'AT_AlterColumnType') return 'type';
  if (subtype === 'AT_AddColumn') return 'column';
  if (subtype === 'AT_SetNotNull') return 'not null';
  const constraint = match(def, 'Constraint');
  return constraint ? (isKey(constraint) ? 'key' : 'constraint') : 'other';
}

function describe({ subtype = 'AT_AddColumn' }: AlterTableCmd): string {
  return subtype
    .slice(3)
    .replace(/([a-z])([A-Z])/g, '$1 $2')
    .replace(/Trig\b/, 'Trigger')
    .toUpperCase();
}

async function alterTable(id: ObjectId, written: AlterTableCmd[], context: StatementContext) {
  const current = () => context.catalog.current.get('table', id);
  const commands = [...written];
  for (const pass of PASSES) {
    const due = commands.filter((command) => passOf(command) === pass);
    if (pass === 'type') {
      if (due.length > 0) await alterTypes(current(), due, context);
      continue;
    }
    for (const command of due) {
      if (pass !== 'column') {
        const action = ACTIONS[required(command.subtype)];
        if (!action) throw unsupported(`ALTER TABLE … ${describe(command)}`);
        await action(current(), command, context);
      } else if (await addColumn(current(), command, context)) {
        for (const Constraint of constraintsOfColumn(expect(command.def, 'ColumnDef'))) {
          commands.push({ subtype: 'AT_AddConstraint', def: { Constraint } });
        }
      }
    }
  }
  kindOfTable(current(), context).checkOptions?.(current(), context);
}

export async function runAlterTable(
  statement: AlterTableStmt,
  context: StatementContext,
): Promise<Completion> {
  const kind = objectWord(statement.objtype);
  const completion = { command: `ALTER ${kind.toUpperCase()}` };
  if (!isRelationKind(kind)) throw unsupported(completion.command);
  const name = required(statement.relation);
  const relation = relationToAlter(name, kind, statement.missing_ok, context);
  if (!relation) return completion;
  const commands = required(statement.cmds).map((node) => expect(node, 'AlterTableCmd'));
  const changes = commands.filter(({ newowner }) => !newowner);
  const [first] = changes;
  if (relation.object === 'table') {
    await requireSettled(relation, context);
    const mayGoOnline = commands.length === 1 && ONLINE.includes(first?.subtype);
    await alterTable(
      relation.id,
      changes,
      mayGoOnline ? context : { ...context, afterCommit: undefined },
    );
  } else if (relation.object === 'foreign table') {
    for (const command of changes) {
      if (!(await alterForeignTable(relation.id, command, context)))
        throw unsupported(`ALTER FOREIGN TABLE … ${describe(command)}`);
    }
  } else if (first) {
    const message = `ALTER action ${describe(first)} cannot be performed on relation "${name.relname}"`;
    throw sqlError(kind === 'table' ? 'wrongObjectType' : 'featureNotSupported', message);
  }
  for (const { newowner } of commands) {
    // An index has its table's owner.
    if (newowner && relation.object !== 'index') changeOwner(relation.id, newowner, context);
  }
  return completion;
}
