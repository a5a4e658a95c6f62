/** `COMMENT ON`. */
import type { CommentStmt } from 'libpg-query';
import { sqlError, unsupported } from '../../../catalog/errors.ts';
import type { Pin } from '../../../catalog/schema/objects.ts';
import { requireOwner, requireSuperuser } from '../../../catalog/schema/privileges.ts';
import { actorOf } from '../../environment.ts';
import { qualifiedName, requireServer } from '../../names.ts';
import { itemsOf, match, namesOf, required } from '../../sql/parse.ts';
import { roleNamed } from '../access/role-names.ts';
import type { Completion, StatementContext } from '../context.ts';
import { requireForeignColumn } from '../foreign/columns.ts';
import { isRoutineKind, ownedRoutine } from '../routines/lookup.ts';
import { withColumn } from './columns.ts';
import {
  isRelationKind,
  objectWord,
  ownedRelation,
  requireColumn,
  undefinedConstraint,
  wrongKind,
} from './lookup.ts';
import { constraintNamesOf } from './naming.ts';
import { requireSchema } from './placement.ts';
import { replaced, saveRelation, saveTable } from './table-changes.ts';
import { ownedType } from './types.ts';

type Setter = (path: string[], comment: string | undefined, context: StatementContext) => void;

const onColumn: Setter = (path, comment, context) => {
  if (path.length < 2) throw sqlError('syntaxError', 'column name must be qualified');
  const name = path.at(-1);
  const relation = ownedRelation(qualifiedName(path.slice(0, -1)), undefined, context);
  if (relation.object === 'table') {
    saveTable(withColumn(relation, { ...requireColumn(relation, name), comment }), context);
    return;
  }
  if (relation.object === 'foreign table') {
    const column = { ...requireForeignColumn(relation, name), comment };
    context.catalog.put({ ...relation, columns: replaced(relation.columns, column) });
    return;
  }
  if (relation.object !== 'view' && relation.object !== 'type')
    throw wrongKind(path.at(-2), 'table');
  if (!relation.columns.some((column) => column.name === name)) {
    const message = `column "${name}" of relation "${relation.name}" does not exist`;
    throw sqlError('undefinedColumn', message);
  }
  const columns = relation.columns.map((each) =>
    each.name === name ? { ...each, comment } : each,
  );
  context.catalog.put({ ...relation, columns });
};

const onConstraint: Setter = (path, comment, context) => {
  const name = required(path.at(-1));
  const table = ownedRelation(qualifiedName(path.slice(0, -1)), 'table', context);
  if (!constraintNamesOf(table).includes(name)) throw undefinedConstraint(table, name);
  const note = <Item extends Pin>(item: Item) => (item.name === name ? { ...item, comment } : item);
  const indexes = table.indexes.map((index) =>
    index.constraint && index.name === name
      ? { ...index, constraint: { ...index.constraint, comment } }
      : index,
  );
  const [checks, foreignKeys] = [table.checks.map(note), table.foreignKeys.map(note)];
  saveTable({ ...table, indexes, checks, foreignKeys }, context);
};

const onSchema: Setter = ([name = ''], comment, context) => {
  const schema = requireSchema(name, context);
  requireOwner(actorOf(context), schema);
  context.catalog.put({ ...schema, comment });
};

const onServer: Setter = ([name = ''], comment, context) => {
  const server = requireServer(name, context);
  requireOwner(actorOf(context), server);
  context.catalog.put({ ...server, comment });
};

const onRole: Setter = ([name = ''], comment, context) => {
  const role = roleNamed(name, context);
  requireSuperuser(actorOf(context), 'comment on roles');
  context.catalog.put({ ...role, comment });
};

const onType: Setter = (path, comment, context) =>
  context.catalog.put({ ...ownedType(path, context), comment });

function setterFor(kind: string): Setter | undefined {
  if (!isRelationKind(kind)) {
    return {
      column: onColumn,
      tabconstraint: onConstraint,
      schema: onSchema,
      server: onServer,
      role: onRole,
      type: onType,
    }[kind];
  }
  return (path, comment, context) => {
    const relation = ownedRelation(qualifiedName(path), kind, context);
    if (relation.object !== 'index') return saveRelation({ ...relation, comment }, context);
    const { table, index } = relation;
    saveTable({ ...table, indexes: replaced(table.indexes, { ...index, comment }) }, context);
  };
}

export function runComment(statement: CommentStmt, context: StatementContext): Completion {
  const kind = objectWord(statement.objtype);
  const comment = statement.comment === '' ? undefined : statement.comment;
  if (isRoutineKind(kind)) {
    context.catalog.put({ ...ownedRoutine(statement.object, kind, context), comment });
    return { command: 'COMMENT' };
  }
  const set = setterFor(kind);
  if (!set) throw unsupported(`COMMENT ON ${kind.toUpperCase()}`);
  const object = required(statement.object);
  const path = namesOf(
    match(object, 'TypeName')?.names ?? (match(object, 'List') ? itemsOf(object) : [object]),
  );
  set(path, comment, context);
  return { command: 'COMMENT' };
}
