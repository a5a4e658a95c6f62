/** Finds what a DDL statement is about, and makes sure that the role may change it. */
import type { RoleSpec } from 'libpg-query';
import { type ErrorNotes, sqlError } from '../../../catalog/errors.ts';
import {
  type ColumnDefinition,
  type RoleDefinition,
  type TableDefinition,
  visibleColumns,
} from '../../../catalog/schema/objects.ts';
import { requireOwner, rolesOf } from '../../../catalog/schema/privileges.ts';
import { actorOf, type Environment } from '../../environment.ts';
import {
  findRelation,
  type NamedRelation,
  type QualifiedName,
  requireRelation,
} from '../../names.ts';
import { nearMiss } from '../../sql/near-miss.ts';
import { notice } from './notices.ts';

export type OwnedRelation = Exclude<NamedRelation, { object: 'system table' }>;
export type RelationKind = OwnedRelation['object'];

/** The parser's `OBJECT_FOREIGN_TABLE` is `foreign table`. */
export function objectWord(type = ''): string {
  return type.replace('OBJECT_', '').replaceAll('_', ' ').toLowerCase();
}

export function isRelationKind(word: string): word is RelationKind {
  return ['table', 'view', 'sequence', 'index'].includes(word);
}

export function wrongKind(name: string | undefined, kind: RelationKind, notes?: ErrorNotes) {
  const article = kind === 'index' ? 'an' : 'a';
  return sqlError('wrongObjectType', `"${name}" is not ${article} ${kind}`, notes);
}

/** With no `kind`, any will do. */
export function ownedRelation<Kind extends RelationKind = RelationKind>(
  name: QualifiedName,
  kind: Kind | undefined,
  context: Environment,
): Extract<OwnedRelation, { object: Kind }> {
  const found = requireRelation({ ...name, location: undefined }, context);
  if (found.object === 'system table') {
    const message = `permission denied: "${name.relname}" is a system catalog`;
    throw sqlError('insufficientPrivilege', message);
  }
  requireOwner(actorOf(context), found.object === 'index' ? found.table : found);
  if (kind && found.object !== kind) throw wrongKind(name.relname, kind);
  return found as Extract<OwnedRelation, { object: Kind }>;
}

/** For `ALTER`. As in PostgreSQL, `ALTER TABLE` takes any relation. */
export function relationToAlter(
  name: QualifiedName,
  kind: RelationKind,
  ifExists: boolean | undefined,
  context: Environment,
): OwnedRelation | undefined {
  if (ifExists && !findRelation(name, context)) {
    notice(context, `relation "${name.relname}" does not exist, skipping`);
    return undefined;
  }
  return ownedRelation(name, kind === 'table' ? undefined : kind, context);
}

export function findColumn(table: TableDefinition, name?: string): ColumnDefinition | undefined {
  return visibleColumns(table).find((column) => column.name === name);
}

/** `role` says what named it, and completes `column "a" … does not exist`. */
export function requireColumn(
  table: TableDefinition,
  name = '',
  role = `of relation "${table.name}"`,
): ColumnDefinition {
  const column = findColumn(table, name);
  if (column) return column;
  const names = visibleColumns(table).map((each) => each.name);
  const message = [`column "${name}"`, role, 'does not exist'].filter(Boolean).join(' ');
  throw sqlError('undefinedColumn', message, nearMiss(name, names));
}

/** A role that is to own something, which only its members may bring about. */
export function futureOwner(
  { roletype, rolename }: RoleSpec,
  context: Environment,
): RoleDefinition {
  const actor = actorOf(context);
  const { catalog } = actor;
  if (roletype === 'ROLESPEC_CURRENT_USER' || roletype === 'ROLESPEC_CURRENT_ROLE')
    return actor.role;
  const role =
    roletype === 'ROLESPEC_SESSION_USER'
      ? catalog.get('role', context.session.user)
      : catalog.role(rolename ?? '');
  if (!role) throw sqlError('undefinedObject', `role "${rolename ?? 'public'}" does not exist`);
  if (actor.role.superuser || rolesOf(actor).has(role.id)) return role;
  throw sqlError('insufficientPrivilege', `must be member of role "${role.name}"`);
}
