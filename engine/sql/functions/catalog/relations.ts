/** Finds relations, schemas and constraints by OID, and names them as the search path allows. */
import {
  type CheckDefinition,
  type ColumnDefinition,
  type ForeignColumn,
  type ForeignKeyDefinition,
  type IndexDefinition,
  namedIndexes,
  NO_SCHEMA,
  type ObjectId,
  placeOfColumn,
  type TableDefinition,
  visibleColumns,
} from '../../../../catalog/schema/objects.ts';
import type { CatalogSnapshot } from '../../../../catalog/schema/snapshot.ts';
import { BOOL, type Field, INT8 } from '../../../../catalog/types.ts';
import type { Environment } from '../../../environment.ts';
import { type NamedRelation, searchPath, temporarySchemaName } from '../../../names.ts';
import { nth } from '../../../plan/build.ts';
import { quoteIdentifier } from '../../identifiers.ts';

/** What `pg_class` has a row for. */
export interface ListedRelation {
  readonly oid: ObjectId;
  readonly name: string;
  readonly schema: ObjectId;
  readonly definition: NamedRelation;
}

/** What `pg_constraint` has a row for. */
export type Constraint = {
  readonly oid: ObjectId;
  readonly name: string;
  readonly comment?: string;
  readonly table: TableDefinition;
} & (
  | { readonly type: 'primary key' | 'unique'; readonly index: IndexDefinition }
  | { readonly type: 'check'; readonly check: CheckDefinition }
  | { readonly type: 'foreign key'; readonly foreignKey: ForeignKeyDefinition }
);

/** Remembers, for each snapshot, what `list` gives by OID. */
function indexed<T extends { oid: ObjectId }>(list: (environment: Environment) => Iterable<T>) {
  const known = new WeakMap<CatalogSnapshot, ReadonlyMap<ObjectId, T>>();
  return (environment: Environment): ReadonlyMap<ObjectId, T> => {
    const { current } = environment.catalog;
    let byOid = known.get(current);
    if (!byOid) {
      const sorted = [...list(environment)].sort((a, b) => a.oid - b.oid);
      known.set(current, (byOid = new Map(sorted.map((each) => [each.oid, each]))));
    }
    return byOid;
  };
}

export const listedRelations = indexed<ListedRelation>(function* ({ catalog, systemSchemas }) {
  for (const { oid: schema, tables } of systemSchemas.values()) {
    for (const [name, table] of tables) {
      yield { oid: table.oid ?? 0, name, schema, definition: { object: 'system table', table } };
    }
  }
  for (const definition of catalog.current.objects.values()) {
    if (definition.object === 'function') continue;
    if (!('schema' in definition) || definition.schema === NO_SCHEMA) continue;
    const { id, name, schema } = definition;
    yield { oid: id, name, schema, definition };
    if (definition.object !== 'table') continue;
    for (const index of namedIndexes(definition)) {
      const onTable = { object: 'index', table: definition, index } as const;
      yield { oid: index.id, name: index.name, schema, definition: onTable };
    }
  }
});

export const listedConstraints = indexed<Constraint>(function* ({ catalog }) {
  for (const table of catalog.current.all('table')) {
    for (const index of table.indexes) {
      const { constraint, name } = index;
      const comment = constraint?.comment;
      if (constraint)
        yield { oid: constraint.id, name, comment, table, type: constraint.type, index };
    }
    for (const check of table.checks) {
      yield {
        oid: check.id,
        name: check.name,
        comment: check.comment,
        table,
        type: 'check',
        check,
      };
    }
    for (const foreignKey of table.foreignKeys) {
      const { id, name, comment } = foreignKey;
      yield { oid: id, name, comment, table, type: 'foreign key', foreignKey };
    }
  }
});

export function schemaName(oid: ObjectId, environment: Environment): string | undefined {
  const schema = environment.catalog.current.objects.get(oid);
  if (schema?.object === 'schema') return schema.name;
  return [...environment.systemSchemas].find(([, each]) => each.oid === oid)?.[0];
}

export function schemaOid(name: string, environment: Environment): ObjectId | undefined {
  return environment.systemSchemas.get(name)?.oid ?? environment.catalog.current.schema(name)?.id;
}

/** Whether the bare name means this relation. */
export function isVisible(
  { name, schema }: Pick<ListedRelation, 'name' | 'schema'>,
  environment: Environment,
): boolean {
  const { current } = environment.catalog;
  for (const each of searchPath(environment)) {
    const oid = schemaOid(each, environment) ?? 0;
    if (oid === schema) return true;
    const isTaken = environment.systemSchemas.get(each)?.tables.has(name);
    if (isTaken || current.relation(oid, name) || current.index(oid, name)) return false;
  }
  return false;
}

/** As SQL, with its schema where the bare name would not do, or where `qualify` asks. */
export function relationName(
  relation: Pick<ListedRelation, 'name' | 'schema'>,
  environment: Environment,
  qualify = false,
): string {
  const name = quoteIdentifier(relation.name);
  if (!qualify && isVisible(relation, environment)) return name;
  return `${quoteIdentifier(schemaName(relation.schema, environment) ?? '')}.${name}`;
}

/**
 * A column's `attnum`: its place among the visible columns, from 1, or 0 for a hidden one. Dropping
 * a column renumbers those after it, where PostgreSQL leaves a gap.
 */
export function columnNumber(table: TableDefinition, id: number): number {
  return visibleColumns(table).findIndex((each) => each.id === id) + 1;
}

const SEQUENCE_COLUMNS = [
  { name: 'last_value', type: INT8, notNull: true },
  { name: 'log_cnt', type: INT8, notNull: true },
  { name: 'is_called', type: BOOL, notNull: true },
];

/** A relation's columns, in the order of their numbers. */
export function columnsOf(
  relation: NamedRelation,
): readonly (Field & Partial<ColumnDefinition & ForeignColumn>)[] {
  switch (relation.object) {
    case 'table':
      return visibleColumns(relation);
    case 'foreign table':
    case 'view':
    case 'type':
      return relation.columns;
    case 'sequence':
      return SEQUENCE_COLUMNS;
    case 'system table':
      return relation.table.fields;
    case 'index': {
      const { table, index } = relation;
      const fieldOf = (id: number) => {
        const { name, type } = nth(table.columns, placeOfColumn(table, id));
        return { name, type };
      };
      const keys = index.keys.map((key) =>
        'column' in key
          ? fieldOf(key.column)
          : { name: /^(\w+)\(.*\)$/.exec(key.expression.sql)?.[1] ?? 'expr', type: key.type },
      );
      return [...keys, ...index.include.map(fieldOf)];
    }
  }
}

/** Whether this is the temporary schema of another session. */
export function isOthersSchema(oid: ObjectId, { catalog, session }: Environment): boolean {
  const schema = catalog.current.objects.get(oid);
  if (schema?.object !== 'schema' || !schema.temporary) return false;
  return schema.name !== temporarySchemaName(session);
}
