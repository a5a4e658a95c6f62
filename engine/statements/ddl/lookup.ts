/** Finds what a DDL statement is about, and makes sure that the role may change it. */
import type { RoleSpec } from 'libpg-query';
import { type ErrorNotes, sqlError } from '../../../catalog/errors.ts';
import {
  type ColumnDefinition,
  FILES_SERVER_ID,
  nounOf,
  type RoleDefinition,
  type TableDefinition,
  visibleColumns,
} from '../../../catalog/schema/objects.ts';
import { requireOwner, requireSuperuser, rolesOf } from '../../../catalog/schema/privileges.ts';
import { actorOf, type Environment } from '../../environment.ts';
import {
  findRelation,
  type NamedRelation,
  type QualifiedName,
  requireRelation,
} from '../../names.ts';
import { nearMiss } from '../../sql/near-miss.ts';
import { requireRole } from '../access/role-names.ts';
import { notice } from './notices.ts';

export type OwnedRelation = Exclude<NamedRelation, { object: 'system table' }>;
export type RelationKind = OwnedRelation['object'] | 'materialized view';

type OfKind<Kind> = Extract<
  OwnedRelation,
  { object: Kind extends 'materialized view' ? 'view' : Kind }
>;

const WORDS: Readonly<Record<string, string>> = {
  OBJECT_FDW: 'foreign data wrapper',
  OBJECT_FOREIGN_SERVER: 'server',
  OBJECT_MATVIEW: 'materialized view',
};

/** The parser's `OBJECT_FOREIGN_TABLE` is `foreign table`. */
export function objectWord(type = ''): string {
  return WORDS[type] ?? type.replace('OBJECT_', '').replaceAll('_', ' ').toLowerCase();
}

export function isRelationKind(word: string): word is RelationKind {
  return ['table', 'foreign table', 'view', 'materialized view', 'sequence', 'index'].includes(
    word,
  );
}

export function wrongKind(name: string | undefined, kind: RelationKind, notes?: ErrorNotes) {
  const article = kind === 'index' ? 'an' : 'a';
  return sqlError('wrongObjectType', `"${name}" is not ${article} ${kind}`, notes);
}

export function systemCatalog({ relname }: QualifiedName) {
  return sqlError('insufficientPrivilege', `permission denied: "${relname}" is a system catalog`);
}

/** With no `kind`, any will do. */
export function ownedRelation<Kind extends RelationKind = RelationKind>(
  name: QualifiedName,
  kind: Kind | undefined,
  context: Environment,
): OfKind<Kind> {
  const found = requireRelation({ ...name, location: undefined }, context);
  if (found.object === 'system table') throw systemCatalog(name);
  requireOwner(actorOf(context), found.object === 'index' ? found.table : found);
  if (kind && nounOf(found) !== kind) throw wrongKind(name.relname, kind);
  return found as OfKind<Kind>;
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
  const relation = ownedRelation(name, kind === 'table' ? undefined : kind, context);
  if (relation.object === 'type' && kind !== 'type') {
    const hint = 'Use ALTER TYPE instead.';
    throw sqlError('wrongObjectType', `"${relation.name}" is a composite type`, { hint });
  }
  if (relation.object === 'foreign table' && relation.server === FILES_SERVER_ID)
    requireSuperuser(actorOf(context), 'change a foreign table on files');
  return relation;
}

export function findColumn(table: TableDefinition, name?: string): ColumnDefinition | undefined {
  return visibleColumns(table).find((column) => column.name === name);
}

/** `role` says what named it, and completes `column "a" … does not exist`. */
export function undefinedColumn(
  table: TableDefinition,
  name = '',
  role = `of relation "${table.name}"`,
) {
  const names = visibleColumns(table).map((each) => each.name);
  const message = [`column "${name}"`, role, 'does not exist'].filter(Boolean).join(' ');
  return sqlError('undefinedColumn', message, nearMiss(name, names));
}

export function requireColumn(
  table: TableDefinition,
  name?: string,
  role?: string,
): ColumnDefinition {
  const column = findColumn(table, name);
  if (column) return column;
  throw undefinedColumn(table, name, role);
}

/** A role that is to own something, which only its members may bring about. */
export function futureOwner(written: RoleSpec, context: Environment): RoleDefinition {
  const actor = actorOf(context);
  const role = requireRole(written, context);
  if (actor.role.superuser || rolesOf(actor).has(role.id)) return role;
  throw sqlError('insufficientPrivilege', `must be member of role "${role.name}"`);
}

export function undefinedConstraint(table: TableDefinition, name: string | undefined) {
  const message = `constraint "${name}" of relation "${table.name}" does not exist`;
  return sqlError('undefinedObject', message);
}
