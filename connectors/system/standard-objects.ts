/** `information_schema`'s schemas, relations and columns: those that the role may use. */
import {
  DATABASE_NAME,
  EVERYONE,
  FILES_SERVER_ID,
  FIRST_ROLE_ID,
} from '../../catalog/schema/objects.ts';
import { isAllowed, owns, rolesOf, type Securable } from '../../catalog/schema/privileges.ts';
import { builtinOf } from '../../catalog/type-oids.ts';
import { baseOf, compositeOf, secondDigits, type SqlType, typeName } from '../../catalog/types.ts';
import { actorOf, type Environment } from '../../engine/environment.ts';
import { SECRETS_TABLE } from '../../engine/sql/functions/catalog/privileges.ts';
import {
  columnsOf,
  isOthersSchema,
  type ListedRelation,
  schemaName,
} from '../../engine/sql/functions/catalog/relations.ts';
import { roleName } from '../../engine/sql/functions/catalog/session.ts';
import { enclose, showDefault, showView } from '../../engine/sql/functions/catalog/stored-sql.ts';
import { type Row, type SystemTable, view } from './declaration.ts';
import { advertisedRelations, advertisedSchemas, isTemporary, relationKind } from './relations.ts';
import { effectiveGrants } from './roles.ts';

/** The declaration of a column that names the database. */
export const CATALOG = `name=${DATABASE_NAME}`;

const BINARY_PRECISIONS: Readonly<Record<string, number>> = {
  smallint: 16,
  integer: 32,
  bigint: 64,
  real: 24,
  'double precision': 53,
};

const TABLE_TYPES: Readonly<Record<string, string>> = { v: 'VIEW', f: 'FOREIGN' };

const MAX_TEXT_BYTES = 2 ** 30;
const MAX_CHARACTER_BYTES = 4;

export function yesOrNo(holds: boolean | undefined): string {
  return holds ? 'YES' : 'NO';
}

/** Whether the role owns the object or has some privilege on it, other than `except`. */
export function mayUse(object: Securable, environment: Environment, except?: 'SELECT'): boolean {
  if ('schema' in object && isOthersSchema(object.schema, environment)) return false;
  const actor = actorOf(environment);
  return effectiveGrants(object)
    .flatMap(({ privileges }) => privileges)
    .some((privilege) => privilege !== except && isAllowed(actor, privilege, object));
}

function usableTables(environment: Environment): ListedRelation[] {
  return advertisedRelations(environment).filter(({ name, definition }) => {
    if (definition.object === 'system table') {
      return name !== SECRETS_TABLE || actorOf(environment).role.superuser;
    }
    const isTable =
      'columns' in definition &&
      definition.object !== 'type' &&
      !('materialized' in definition && definition.materialized);
    return isTable && mayUse(definition, environment);
  });
}

function takesInserts({ definition }: ListedRelation): boolean {
  if (definition.object === 'foreign table') return definition.server !== FILES_SERVER_ID;
  return definition.object === 'table';
}

export function tableNames(table: { name: string; schema: number }, environment: Environment): Row {
  return { table_schema: schemaName(table.schema, environment), table_name: table.name };
}

export function describeType(type: SqlType): Row {
  const name = typeName(type);
  const isArray = type.kind === 'array';
  const composite = compositeOf(baseOf(type));
  const row = {
    data_type: isArray ? 'ARRAY' : composite ? 'USER-DEFINED' : name,
    udt_name: (isArray && !type.declared ? '_' : '') + (composite ?? builtinOf(type)).name,
  };
  const bits = BINARY_PRECISIONS[name];
  if (bits) {
    const numeric_scale = type.kind.startsWith('int') ? 0 : null;
    return { ...row, numeric_precision: bits, numeric_precision_radix: 2, numeric_scale };
  }
  if (name === 'numeric') {
    const { precision, scale } = type.kind === 'numeric' && !type.trimmed ? type : ({} as Row);
    return {
      ...row,
      numeric_precision: precision,
      numeric_precision_radix: 10,
      numeric_scale: scale,
    };
  }
  if (type.kind === 'text' && /^(text|character)/.test(name)) {
    const character_octet_length = type.length ? type.length * MAX_CHARACTER_BYTES : MAX_TEXT_BYTES;
    return { ...row, character_maximum_length: type.length, character_octet_length };
  }
  if (type.kind === 'date') return { ...row, datetime_precision: 0 };
  const hasSeconds = /^(time|interval)/.test(type.kind);
  return hasSeconds ? { ...row, datetime_precision: secondDigits(type) ?? 6 } : row;
}

function describeIdentity(table: number, column: number, { catalog }: Environment): Row {
  const sequence = catalog.current
    .all('sequence')
    .find(({ ownedBy }) => ownedBy?.table === table && ownedBy.column === column);
  return {
    is_identity: 'YES',
    identity_start: sequence?.start.toString(),
    identity_increment: sequence?.increment.toString(),
    identity_maximum: sequence?.max.toString(),
    identity_minimum: sequence?.min.toString(),
    identity_cycle: yesOrNo(sequence?.cycle),
  };
}

function columnRows(relation: ListedRelation, environment: Environment): Row[] {
  const { oid, definition } = relation;
  const names = tableNames(relation, environment);
  return columnsOf(definition).map(({ id, name, type, notNull, identity, generated }, place) => {
    const row = {
      ...names,
      ...describeType(type),
      column_name: name,
      ordinal_position: place + 1,
      dtd_identifier: String(place + 1),
      is_nullable: yesOrNo(!notNull),
    };
    if (definition.object !== 'table') return row;
    const column = definition.columns.find((each) => each.id === id);
    const sql = column && showDefault(column, definition, environment);
    return {
      ...row,
      ...(identity && describeIdentity(oid, id ?? 0, environment)),
      identity_generation: identity?.toUpperCase(),
      is_generated: generated && 'ALWAYS',
      [generated ? 'generation_expression' : 'column_default']: sql && enclose(sql),
      is_updatable: 'YES',
    };
  });
}

function sequenceRows(environment: Environment): Row[] {
  const { current } = environment.catalog;
  return current.all('sequence').flatMap((sequence) => {
    const { ownedBy } = sequence;
    const columns = ownedBy ? current.get('table', ownedBy.table).columns : [];
    const isIdentity = columns.some(({ id, identity }) => identity && id === ownedBy?.column);
    if (isIdentity || !mayUse(sequence, environment)) return [];
    return {
      ...describeType(sequence.type),
      sequence_schema: schemaName(sequence.schema, environment),
      sequence_name: sequence.name,
      start_value: String(sequence.start),
      minimum_value: String(sequence.min),
      maximum_value: String(sequence.max),
      increment: String(sequence.increment),
      cycle_option: yesOrNo(sequence.cycle),
    };
  });
}

/** The grants that the role made or received, and with `toEveryone` those to PUBLIC. */
function grantRows(toEveryone: boolean, environment: Environment): Row[] {
  const actor = actorOf(environment);
  const enabled = rolesOf(actor);
  if (toEveryone) enabled.add(EVERYONE);
  const views = actor.catalog.all('view').filter(({ materialized }) => !materialized);
  return [...actor.catalog.all('table'), ...actor.catalog.foreignTables, ...views].flatMap(
    (relation) =>
      effectiveGrants(relation)
        .filter(({ grantee }) => enabled.has(grantee) || owns(actor, relation))
        .flatMap(({ grantee, privileges }) =>
          privileges.map((privilege) => ({
            ...tableNames(relation, environment),
            grantor: roleName(relation.owner, environment),
            grantee: grantee === EVERYONE ? 'PUBLIC' : roleName(grantee, environment),
            privilege_type: privilege,
            is_grantable: yesOrNo(grantee === relation.owner),
            with_hierarchy: yesOrNo(privilege === 'SELECT'),
          })),
        ),
  );
}

const GRANT_COLUMNS = `grantor grantee:name table_catalog:${CATALOG} table_schema table_name:name
  privilege_type is_grantable with_hierarchy:varchar`;

export const standardObjects: readonly SystemTable[] = [
  view(
    'schemata',
    `catalog_name:${CATALOG} schema_name schema_owner default_character_set_catalog
    default_character_set_schema default_character_set_name:name sql_path:varchar`,
    (environment) =>
      [
        ...advertisedSchemas(environment).map(({ name }) => ({ name, owner: FIRST_ROLE_ID })),
        ...environment.catalog.current.all('schema').filter((each) => mayUse(each, environment)),
      ].map(({ name, owner }) => ({
        schema_name: name,
        schema_owner: roleName(owner, environment),
      })),
  ),
  view(
    'tables',
    `table_catalog:${CATALOG} table_schema table_name:name table_type:varchar
    self_referencing_column_name:name reference_generation:varchar user_defined_type_catalog
    user_defined_type_schema user_defined_type_name:name is_insertable_into is_typed:varchar=NO
    commit_action:varchar`,
    (environment) =>
      usableTables(environment).map((relation) => {
        const kind = TABLE_TYPES[relationKind(relation)] ?? 'BASE TABLE';
        return {
          ...tableNames(relation, environment),
          table_type: isTemporary(relation.schema, environment) ? 'LOCAL TEMPORARY' : kind,
          is_insertable_into: yesOrNo(takesInserts(relation)),
        };
      }),
  ),
  view(
    'columns',
    `table_catalog:${CATALOG} table_schema table_name column_name:name ordinal_position:int4
    column_default is_nullable data_type:varchar character_maximum_length character_octet_length
    numeric_precision numeric_precision_radix numeric_scale datetime_precision:int4
    interval_type:varchar interval_precision:int4 character_set_catalog character_set_schema
    character_set_name collation_catalog collation_schema collation_name domain_catalog
    domain_schema domain_name:name udt_catalog:${CATALOG} udt_schema:name=pg_catalog udt_name
    scope_catalog scope_schema scope_name:name maximum_cardinality:int4 dtd_identifier:name
    is_self_referencing is_identity:varchar=NO identity_generation identity_start identity_increment
    identity_maximum identity_minimum:varchar identity_cycle:varchar=NO is_generated:varchar=NEVER
    generation_expression:varchar is_updatable:varchar=NO`,
    (environment) => usableTables(environment).flatMap((each) => columnRows(each, environment)),
  ),
  view(
    'views',
    `table_catalog:${CATALOG} table_schema table_name:name view_definition:varchar
    check_option:varchar=NONE is_updatable is_insertable_into is_trigger_updatable
    is_trigger_deletable is_trigger_insertable_into:varchar=NO`,
    (environment) =>
      usableTables(environment).flatMap((relation) => {
        if (relationKind(relation) !== 'v') return [];
        const { definition } = relation;
        const isOwn = definition.object === 'view' && owns(actorOf(environment), definition);
        const view_definition = isOwn ? showView(definition, environment) : null;
        return { ...tableNames(relation, environment), view_definition };
      }),
  ),
  view(
    'sequences',
    `sequence_catalog:${CATALOG} sequence_schema sequence_name:name data_type:varchar
    numeric_precision numeric_precision_radix numeric_scale:int4 start_value minimum_value
    maximum_value increment cycle_option:varchar`,
    sequenceRows,
  ),
  view('table_privileges', GRANT_COLUMNS, (environment) => grantRows(true, environment)),
  view('role_table_grants', GRANT_COLUMNS, (environment) => grantRows(false, environment)),
];
