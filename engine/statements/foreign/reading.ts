/** The plans that read a three-part name and a foreign table, once `scopeFor` has opened them. */
import { sqlError } from '../../../catalog/errors.ts';
import type {
  ForeignTableDefinition,
  Pin,
  ServerDefinition,
} from '../../../catalog/schema/objects.ts';
import { type Actor, requirePrivilege } from '../../../catalog/schema/privileges.ts';
import type { SqlType } from '../../../catalog/types.ts';
import type { QualifiedName } from '../../names.ts';
import { nth, project, reference } from '../../plan/build.ts';
import type { Assignment, Plan, ScanNode } from '../../plan/nodes.ts';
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

/** Whether every value of the one is, as it stands, a value of the other. */
function isWithin(source: SqlType, declared: SqlType): boolean {
  if (source.kind !== 'text' || declared.kind !== 'text') return false;
  const isPlain = declared.declared === undefined || declared.declared === 'varchar';
  return isPlain && (source.length ?? Infinity) <= (declared.length ?? Infinity);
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
    foreignNames.add(name);
    const value = reference(nth(scan.columns, fieldOf(column, table, scan.table)));
    const { type } = column;
    const expr = isWithin(value.type, type) ? value : converted(value, type, coercer);
    return [{ column: ids.column(name, type), expr }];
  });
  return project(scan, assignments);
}
