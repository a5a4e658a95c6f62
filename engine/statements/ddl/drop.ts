/** `DROP` of tables, views, sequences, indexes, functions, schemas and servers. */
import type { DropStmt, Node } from 'libpg-query';
import { sqlError, unsupported } from '../../../catalog/errors.ts';
import { nounOf } from '../../../catalog/schema/objects.ts';
import { owns, requireOwner } from '../../../catalog/schema/privileges.ts';
import { actorOf } from '../../environment.ts';
import { findRelation, findSchema, qualifiedName } from '../../names.ts';
import { expect, itemsOf, namesOf, required } from '../../sql/parse.ts';
import type { Completion, StatementContext } from '../context.ts';
import { serverToDrop } from '../foreign/servers.ts';
import { isRoutineKind, routineToDrop } from '../routines/lookup.ts';
import { columnPart, indexPart, objectPart, type Part } from './dependencies.ts';
import {
  isRelationKind,
  objectWord,
  type RelationKind,
  systemCatalog,
  wrongKind,
} from './lookup.ts';
import { failOrSkip } from './notices.ts';
import { requireSettled } from './online.ts';
import { requireSchema } from './placement.ts';
import { dropParts } from './removal.ts';
import { identityColumnOf } from './sequences.ts';
import { typeToDrop } from './types.ts';

function requiredBy(part: string, whole: Part) {
  const message = `cannot drop ${part} because ${whole.description} requires it`;
  return sqlError('dependentObjectsExist', message, {
    hint: `You can drop ${whole.description} instead.`,
  });
}

function schemaTarget(
  node: Node,
  ifExists: boolean | undefined,
  context: StatementContext,
): Part[] {
  const name = expect(node, 'String').sval ?? '';
  if (!findSchema(name, context) && !context.systemSchemas.has(name)) {
    failOrSkip(sqlError('invalidSchemaName', `schema "${name}" does not exist`), ifExists, context);
    return [];
  }
  const schema = requireSchema(name, context);
  requireOwner(actorOf(context), schema);
  return [objectPart(schema)];
}

function relationTarget(
  node: Node,
  kind: RelationKind,
  ifExists: boolean | undefined,
  context: StatementContext,
): Part[] {
  const name = qualifiedName(namesOf(itemsOf(node)));
  const { schemaname, relname } = name;
  const catalog = context.catalog.current;
  const found = findRelation(name, context);
  if (!found) {
    const lacksSchema =
      schemaname && !findSchema(schemaname, context) && !context.systemSchemas.has(schemaname);
    const condition = kind === 'index' ? 'undefinedObject' : 'undefinedTable';
    const error = lacksSchema
      ? sqlError('invalidSchemaName', `schema "${schemaname}" does not exist`)
      : sqlError(condition, `${kind} "${relname}" does not exist`);
    failOrSkip(error, ifExists, context);
    return [];
  }
  if (found.object === 'system table') throw systemCatalog(name);
  if (nounOf(found) !== kind) {
    throw wrongKind(relname, kind, {
      hint: `Use DROP ${nounOf(found).toUpperCase()} to remove it.`,
    });
  }
  const holder = found.object === 'index' ? found.table : found;
  const actor = actorOf(context);
  // A schema's owner may drop whatever is in it.
  if (!owns(actor, catalog.get('schema', holder.schema))) requireOwner(actor, holder);
  if (found.object === 'index') {
    const part = indexPart(found.table, found.index);
    if (found.index.constraint) throw requiredBy(`index ${relname}`, part);
    return [part];
  }
  if (found.object === 'sequence' && found.ownedBy) {
    const column = identityColumnOf(found, catalog);
    const table = catalog.get('table', found.ownedBy.table);
    if (column) throw requiredBy(`sequence ${relname}`, columnPart(table, column));
  }
  return [objectPart(found)];
}

export async function runDrop(statement: DropStmt, context: StatementContext): Promise<Completion> {
  const kind = objectWord(statement.removeType);
  const command = `DROP ${kind.toUpperCase()}`;
  const { missing_ok: ifExists } = statement;
  const targets = required(statement.objects).flatMap((node) => {
    if (kind === 'schema') return schemaTarget(node, ifExists, context);
    if (kind === 'type') return typeToDrop(node, ifExists, context).map(objectPart);
    if (kind === 'server') return serverToDrop(node, ifExists, context).map(objectPart);
    if (isRoutineKind(kind)) return routineToDrop(node, kind, ifExists, context).map(objectPart);
    if (isRelationKind(kind)) return relationTarget(node, kind, ifExists, context);
    throw unsupported(command);
  });
  for (const { holder } of kind === 'index' ? targets : [])
    await requireSettled(context.catalog.current.get('table', holder), context);
  await dropParts(targets, statement.behavior, context);
  return { command };
}
