/** The system tables for schemas, relations and their columns. */
import {
  FIRST_ROLE_ID,
  namedIndexes,
  nounOf,
  type ObjectId,
  type TableDefinition,
  visibleColumns,
} from '../../catalog/schema/objects.ts';
import { oidOfType, typeModifier } from '../../catalog/type-oids.ts';
import type { Environment } from '../../engine/environment.ts';
import type { NamedRelation } from '../../engine/names.ts';
import { listedComments } from '../../engine/sql/functions/catalog/comments.ts';
import {
  columnNumber,
  columnsOf,
  type ListedRelation,
  listedRelations,
} from '../../engine/sql/functions/catalog/relations.ts';
import { showDefault } from '../../engine/sql/functions/catalog/stored-sql.ts';
import { FILTER_METHODS } from '../segments/filters/methods.ts';
import { layoutOf } from './built-ins.ts';
import {
  FIRST_VIEW_OID,
  OIDS,
  optionList,
  type Row,
  type SystemTable,
  table,
} from './declaration.ts';
import { accessList } from './roles.ts';

const BTREE_OID = 403;
const FIRST_FILTER_METHOD_OID = 6800;
const FIRST_TABLE_KIND_OID = 6900;

/** A default has no id of its own, so it is numbered, high above all ids, by its place. */
const FIRST_DEFAULT_OID = 2 ** 30;

const RELATION_KINDS = {
  table: 'r',
  'foreign table': 'f',
  view: 'v',
  'materialized view': 'm',
  sequence: 'S',
  index: 'i',
  type: 'c',
};

export function relationKind({ oid, definition }: ListedRelation): string {
  if (definition.object !== 'system table') return RELATION_KINDS[nounOf(definition)];
  return oid < FIRST_VIEW_OID ? 'r' : 'v';
}

/** Clients take every schema but PostgreSQL's own for the user's, so they are not shown `sys`. */
export function advertisedSchemas({ systemSchemas }: Environment) {
  return [...systemSchemas].flatMap(([name, { oid }]) => (oid === OIDS.sys ? [] : { name, oid }));
}

export function advertisedRelations(environment: Environment): ListedRelation[] {
  return [...listedRelations(environment).values()].filter(({ schema }) => schema !== OIDS.sys);
}

export function ownerOf(relation: NamedRelation): ObjectId {
  if (relation.object === 'system table') return FIRST_ROLE_ID;
  return (relation.object === 'index' ? relation.table : relation).owner;
}

export function isTemporary(schema: ObjectId, { catalog }: Environment): boolean {
  const found = catalog.current.objects.get(schema);
  return found?.object === 'schema' && found.temporary === true;
}

/** PostgreSQL enforces foreign keys by triggers, and psql looks for keys only where it sees some. */
export function hasTriggers({ id, foreignKeys }: TableDefinition, { catalog }: Environment) {
  return foreignKeys.length > 0 || catalog.current.referencesTo(id).length > 0;
}

function classRow(
  relation: ListedRelation,
  kinds: readonly string[],
  environment: Environment,
): Row {
  const { oid, name, schema, definition } = relation;
  const row = {
    oid,
    relname: name,
    relnamespace: schema,
    reltype: definition.object === 'type' ? oid : undefined,
    relowner: ownerOf(definition),
    relpersistence: isTemporary(schema, environment) ? 't' : 'p',
    relkind: relationKind(relation),
    relnatts: columnsOf(definition).length,
    relhasrules: definition.object === 'view',
    relacl: 'grants' in definition ? accessList(definition, environment) : null,
  };
  if (definition.object === 'index') {
    const { method } = definition.index;
    const relam = method ? FIRST_FILTER_METHOD_OID + FILTER_METHODS.indexOf(method) : BTREE_OID;
    return { ...row, relam };
  }
  if (definition.object === 'view' && definition.materialized) {
    const { table, isEmpty } = definition.materialized;
    const relam = FIRST_TABLE_KIND_OID + kinds.indexOf(table.kind);
    return {
      ...row,
      relam,
      relfilenode: table.storage,
      relispopulated: !isEmpty,
      relreplident: 'd',
    };
  }
  if (definition.object !== 'table') return row;
  return {
    ...row,
    relam: FIRST_TABLE_KIND_OID + kinds.indexOf(definition.kind),
    relfilenode: definition.storage,
    relhasindex: namedIndexes(definition).length > 0,
    relchecks: definition.checks.length,
    relhastriggers: hasTriggers(definition, environment),
    relreplident: 'd',
  };
}

function attributeRows({ oid, definition }: ListedRelation): Row[] {
  return columnsOf(definition).map((column, place) => {
    const { type, identity, generated } = column;
    const { length, byValue, alignment, storage, collation } = layoutOf(oidOfType(type));
    return {
      attrelid: oid,
      attname: column.name,
      atttypid: oidOfType(type),
      attlen: length,
      attnum: place + 1,
      atttypmod: typeModifier(type),
      attndims: Number(type.kind === 'array'),
      attbyval: byValue,
      attalign: alignment,
      attstorage: storage,
      attnotnull: column.notNull,
      atthasdef: !identity && (generated ?? column.default) !== undefined,
      attidentity: identity && (identity === 'always' ? 'a' : 'd'),
      attgenerated: generated && 's',
      attcollation: collation,
      attfdwoptions: optionList(column.options),
    };
  });
}

function defaultRows(environment: Environment): Row[] {
  const rows = environment.catalog.current.all('table').flatMap((each) =>
    visibleColumns(each).flatMap((column, place) => {
      const adbin = showDefault(column, each, environment);
      return adbin === undefined ? [] : { adrelid: each.id, adnum: place + 1, adbin };
    }),
  );
  return rows.map((row, place) => ({ ...row, oid: FIRST_DEFAULT_OID + place }));
}

/** Only what ties a sequence to the column that owns it. */
function dependencyRows({ catalog: { current } }: Environment): Row[] {
  return current.all('sequence').flatMap(({ id, ownedBy }) => {
    if (!ownedBy) return [];
    const owner = current.get('table', ownedBy.table);
    const isIdentity = owner.columns.some(({ id, identity }) => id === ownedBy.column && identity);
    return {
      classid: OIDS.pg_class,
      objid: id,
      refclassid: OIDS.pg_class,
      refobjid: owner.id,
      refobjsubid: columnNumber(owner, ownedBy.column),
      deptype: isIdentity ? 'i' : 'a',
    };
  });
}

function commentRows(shared: boolean) {
  return (environment: Environment): Row[] =>
    [...listedComments(environment).values()]
      .filter(({ catalog }) => (catalog === 'pg_authid') === shared)
      .map(({ oid, catalog, column, text }) => ({
        objoid: oid,
        classoid: OIDS[catalog],
        objsubid: column,
        description: text,
      }));
}

export const relations = (tableKinds: readonly string[]): SystemTable[] => [
  table(
    'pg_namespace',
    OIDS.pg_namespace,
    'oid:oid nspname:name nspowner:oid nspacl:text[]',
    (environment) => [
      ...advertisedSchemas(environment).map(({ name: nspname, oid }) => ({
        oid,
        nspname,
        nspowner: FIRST_ROLE_ID,
      })),
      ...environment.catalog.current.all('schema').map((schema) => ({
        oid: schema.id,
        nspname: schema.name,
        nspowner: schema.owner,
        nspacl: accessList(schema, environment),
      })),
    ],
  ),
  table(
    'pg_class',
    OIDS.pg_class,
    `oid:oid relname:name relnamespace reltype reloftype relowner relam relfilenode
    reltablespace:oid=0 relpages:int4=0 reltuples:float4=-1 relallvisible:int4=0 reltoastrelid:oid=0
    relhasindex relisshared:bool=f relpersistence relkind:char relnatts relchecks:int2=0 relhasrules
    relhastriggers relhassubclass relrowsecurity relforcerowsecurity:bool=f relispopulated:bool=t
    relreplident:char=n relispartition:bool=f relrewrite relfrozenxid relminmxid:oid=0 relacl
    reloptions:text[] relpartbound:text`,
    (environment) =>
      advertisedRelations(environment).map((relation) =>
        classRow(relation, tableKinds, environment),
      ),
  ),
  table(
    'pg_attribute',
    1249,
    `attrelid:oid attname:name atttypid:oid attlen attnum:int2 attcacheoff atttypmod:int4=-1
    attndims:int2 attbyval:bool attalign attstorage attcompression:char= attnotnull atthasdef
    atthasmissing:bool=f attidentity attgenerated:char= attisdropped:bool=f attislocal:bool=t
    attinhcount:int2=0 attcollation:oid attstattarget:int2 attacl attoptions attfdwoptions:text[]
    attmissingval:text`,
    (environment) => advertisedRelations(environment).flatMap(attributeRows),
  ),
  table('pg_attrdef', 2604, 'oid adrelid:oid adnum:int2 adbin:text', defaultRows),
  table(
    'pg_sequence',
    2224,
    'seqrelid seqtypid:oid seqstart seqincrement seqmax seqmin:int8 seqcache:int8=1 seqcycle:bool',
    ({ catalog }) =>
      catalog.current.all('sequence').map((sequence) => ({
        seqrelid: sequence.id,
        seqtypid: oidOfType(sequence.type),
        seqstart: sequence.start,
        seqincrement: sequence.increment,
        seqmax: sequence.max,
        seqmin: sequence.min,
        seqcycle: sequence.cycle,
      })),
  ),
  table(
    'pg_depend',
    2608,
    'classid objid:oid objsubid:int4=0 refclassid refobjid:oid refobjsubid:int4 deptype:char',
    dependencyRows,
  ),
  table(
    'pg_description',
    2609,
    'objoid classoid:oid objsubid:int4 description:text',
    commentRows(false),
  ),
  table('pg_shdescription', 2396, 'objoid classoid:oid description:text', commentRows(true)),
  table('pg_am', 2601, 'oid:oid amname:name amhandler:regproc=0 amtype:char', () => [
    { oid: BTREE_OID, amname: 'btree', amtype: 'i' },
    ...FILTER_METHODS.map((amname, place) => ({
      oid: FIRST_FILTER_METHOD_OID + place,
      amname,
      amtype: 'i',
    })),
    ...tableKinds.map((amname, place) => ({
      oid: FIRST_TABLE_KIND_OID + place,
      amname,
      amtype: 't',
    })),
  ]),
];
