/** `OWNER TO`. */
import type { AlterOwnerStmt, RoleSpec } from 'libpg-query';
import { sqlError, unsupported } from '../../../catalog/errors.ts';
import type {
  ObjectId,
  RelationDefinition,
  RoutineDefinition,
} from '../../../catalog/schema/objects.ts';
import { requireOwner, requirePrivilege } from '../../../catalog/schema/privileges.ts';
import { actorOf } from '../../environment.ts';
import { expect, itemsOf, namesOf, required } from '../../sql/parse.ts';
import type { Completion, StatementContext } from '../context.ts';
import { changeServerOwner } from '../foreign/servers.ts';
import { isRoutineKind, ownedRoutine } from '../routines/lookup.ts';
import { futureOwner, objectWord } from './lookup.ts';
import { requireSchema } from './placement.ts';
import { requireDatabaseOwner } from './schemas.ts';
import { saveRelation } from './table-changes.ts';
import { ownedType } from './types.ts';

/** A table's sequences go with it. */
export function changeOwner(id: ObjectId, written: RoleSpec, context: StatementContext): void {
  const catalog = context.catalog.current;
  const relation = catalog.objects.get(id) as RelationDefinition | RoutineDefinition;
  const role = futureOwner(written, context);
  if (role.id === relation.owner) return;
  if (relation.object === 'sequence' && relation.ownedBy) {
    throw sqlError('featureNotSupported', `cannot change owner of sequence "${relation.name}"`, {
      detail: 'It has the owner of the table that it is linked to.',
    });
  }
  if (!actorOf(context).role.superuser) {
    requirePrivilege({ role, catalog }, 'CREATE', catalog.get('schema', relation.schema));
  }
  for (const each of [relation, ...catalog.sequencesOf(id)]) {
    if (each.object === 'function') context.catalog.put({ ...each, owner: role.id });
    else saveRelation({ ...each, owner: role.id }, context);
  }
}

export function runAlterOwner(statement: AlterOwnerStmt, context: StatementContext): Completion {
  if (statement.objectType === 'OBJECT_FOREIGN_SERVER')
    return changeServerOwner(statement, context);
  const kind = objectWord(statement.objectType);
  const command = `ALTER ${kind.toUpperCase()}`;
  if (isRoutineKind(kind)) {
    const { id } = ownedRoutine(statement.object, kind, context);
    changeOwner(id, required(statement.newowner), context);
    return { command };
  }
  if (statement.objectType === 'OBJECT_TYPE') {
    const { id } = ownedType(namesOf(itemsOf(required(statement.object))), context);
    changeOwner(id, required(statement.newowner), context);
    return { command };
  }
  if (statement.objectType !== 'OBJECT_SCHEMA') throw unsupported(command);
  const schema = requireSchema(expect(statement.object, 'String').sval ?? '', context);
  const owner = futureOwner(required(statement.newowner), context).id;
  requireOwner(actorOf(context), schema);
  if (owner !== schema.owner) requireDatabaseOwner(context);
  context.catalog.put({ ...schema, owner });
  return { command };
}
