/** The plans that read a three-part name and a foreign table, once `scopeFor` has opened them. */
import { SqlError, sqlError } from '../../../catalog/errors.ts';
import {
  FILES_SERVER_ID,
  type ForeignColumn,
  type ForeignTableDefinition,
  type Pin,
  type ServerDefinition,
} from '../../../catalog/schema/objects.ts';
import { type Actor, requirePrivilege } from '../../../catalog/schema/privileges.ts';
import { BOOL, namesWithin, type SqlType, TEXT } from '../../../catalog/types.ts';
import type { QualifiedName } from '../../names.ts';
import { literal, nth, project, reference } from '../../plan/build.ts';
import type { Assignment, Expr, Plan, ScanNode } from '../../plan/nodes.ts';
import { changesNothing } from '../../plan/rules/unwrap-casts.ts';
import { matchedByName } from '../../sql/bind/by-name.ts';
import { scanOf } from '../../sql/bind/from.ts';
import type { Binder } from '../../sql/bind/scope.ts';
import { converted, fieldOf } from './columns.ts';
import { keyOf, type Source } from './sources.ts';

/** `CREATE VIEW` binds what its role may not read, which has then not been opened. */
function scanOpened(source: Source, binder: Binder): ScanNode {
  const table = binder.sources.opened?.(keyOf(source));
  if (table) return scanOf(table, binder);
  const { object, name } = 'table' in source ? source.table : source.server;
  throw sqlError('insufficientPrivilege', `permission denied for ${object} ${name}`);
}

export function readServerTable(
  server: ServerDefinition,
  name: QualifiedName,
  reader: Actor,
  binder: Binder,
): Plan {
  requirePrivilege(reader, 'USAGE', server);
  const scan = scanOpened({ server, name }, binder);
  const { schemaname = '', relname = '' } = name;
  for (const each of [schemaname, relname, ...scan.columns.map((column) => column.name)])
    binder.foreignNames.add(each);
  return scan;
}

function isPlainText(type: SqlType): type is SqlType & { kind: 'text' } {
  return type.kind === 'text' && (type.declared === undefined || type.declared === 'varchar');
}

/** Like `NOT NULL`, a length is not held against a server's rows: that would stop all pushdown. */
function typeRead(declared: SqlType, source: SqlType, table: ForeignTableDefinition): SqlType {
  if (table.server === FILES_SERVER_ID || !isPlainText(declared) || source.kind !== 'text')
    return declared;
  return changesNothing(source, declared) ? declared : { ...declared, length: undefined };
}

/** For a column that the source lacks, it fails once it is computed, so the others stay usable. */
function valueOf(column: ForeignColumn, table: ForeignTableDefinition, scan: ScanNode): Expr {
  try {
    return reference(nth(scan.columns, fieldOf(column, table, scan.table)));
  } catch (error) {
    if (!(error instanceof SqlError)) throw error;
    const args = [literal(TEXT, JSON.stringify(error))];
    return { kind: 'call', signature: ':reject_row(...any)', type: BOOL, args };
  }
}

/**
 * A column whose types agree is the source's own, with no cast for pushdown to see through. `shown`
 * is for a view: the columns that it knows, under the names that they had.
 */
export function readForeignTable(
  table: ForeignTableDefinition,
  binder: Binder,
  shown: readonly Pin[] = table.columns,
): Plan {
  const { ids, coercer, foreignNames } = binder;
  const scan = scanOpened({ table }, binder);
  foreignNames.add(table.name);
  const assignments = shown.flatMap(({ id, name }): Assignment[] => {
    const column = table.columns.find((each) => each.id === id);
    if (!column) return [];
    for (const each of namesWithin({ name, type: column.type })) foreignNames.add(each);
    const value = valueOf(column, table, scan);
    const type = typeRead(column.type, value.type, table);
    const isWithin = isPlainText(type) && changesNothing(value.type, type);
    const expr = isWithin
      ? value
      : (matchedByName(value, type, name) ?? converted(value, type, coercer));
    return [{ column: ids.column(name, type), expr }];
  });
  return project(scan, assignments);
}
