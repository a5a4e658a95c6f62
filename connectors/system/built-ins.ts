/** The system tables for what every server has: its database, types and settings. */
import { DATABASE_ID, DATABASE_NAME, FIRST_ROLE_ID } from '../../catalog/schema/objects.ts';
import { BUILTIN_TYPES, builtinNamed, typeOfOid } from '../../catalog/type-oids.ts';
import { zoneOffsets } from '../../catalog/values/time-zone.ts';
import type { Environment } from '../../engine/environment.ts';
import { SETTING_NAMES, type Settings, showSetting } from '../../engine/settings.ts';
import { COLLATIONS } from '../../engine/sql/functions/catalog/inspection.ts';
import { PSEUDO_TYPES } from '../../engine/sql/functions/catalog/procedures.ts';
import { UTF8 } from '../../engine/sql/functions/catalog/session.ts';
import { procedures } from '../../engine/sql/functions/registry.ts';
import { OIDS, type Row, type SystemTable, table, view } from './declaration.ts';

const DEFAULT_TABLESPACE_OID = 1663;

/** By `typcategory`. The other types are `U`. */
const CATEGORIES = {
  A: 'int2vector oidvector',
  B: 'bool',
  D: 'date time timestamp timestamptz',
  N: 'int2 int4 int8 float4 float8 numeric oid regproc regprocedure regclass regtype regnamespace regrole',
  P: 'record',
  S: 'text varchar bpchar name',
  T: 'interval',
  X: 'unknown',
  Z: 'char',
};

const PREFERRED = ['bool', 'text', 'oid', 'float8', 'timestamptz', 'interval'];

/** By name, or else by size. The other types are `i`. */
const ALIGNMENTS: Readonly<Record<string, string>> = {
  1: 'c',
  2: 's',
  8: 'd',
  name: 'c',
  uuid: 'c',
  unknown: 'c',
  interval: 'd',
  record: 'd',
};

const ELEMENTS: Readonly<Record<string, string>> = {
  name: 'char',
  int2vector: 'int2',
  oidvector: 'oid',
};

/** How PostgreSQL lays a type out, which says nothing of our storage. */
export function layoutOf(oid: number) {
  const builtin = BUILTIN_TYPES.find((each) => each.oid === oid || each.arrayOid === oid);
  const isArray = builtin?.oid !== oid;
  const { name = '', size = -1 } = builtin ?? {};
  const length = isArray ? -1 : size;
  const isExtended = length === -1 && (isArray || !(name in ELEMENTS));
  const alignment = ALIGNMENTS[name] ?? ALIGNMENTS[size] ?? 'i';
  const isText = CATEGORIES.S.split(' ').includes(name);
  return {
    length,
    byValue: length > 0 && length <= 8,
    alignment: isArray && alignment !== 'd' ? 'i' : alignment,
    storage: name === 'numeric' && !isArray ? 'm' : isExtended ? 'x' : 'p',
    collation: isText ? COLLATIONS[name === 'name' ? 'C' : 'default'] : 0,
  };
}

function typeRow(oid: number, typname: string): Row {
  const { length, byValue, alignment, storage, collation } = layoutOf(oid);
  return {
    oid,
    typname,
    typlen: length,
    typbyval: byValue,
    typtype: /^_?(record|unknown)$/.test(typname) || !typeOfOid(oid) ? 'p' : 'b',
    typalign: alignment,
    typstorage: storage,
    typcollation: collation,
  };
}

function typeRows({ catalog }: Environment): Row[] {
  const oidOf = (name: string) => procedures().find((each) => each.name === name)?.oid;
  const ofArrays = {
    typinput: oidOf('array_in'),
    typoutput: oidOf('array_out'),
    typreceive: oidOf('array_recv'),
    typsend: oidOf('array_send'),
  };
  const builtins = BUILTIN_TYPES.flatMap(({ name, oid, arrayOid }) => {
    const [typcategory = 'U'] =
      Object.entries(CATEGORIES).find(([, names]) => names.split(' ').includes(name)) ?? [];
    const row = {
      ...typeRow(oid, name),
      typcategory,
      typispreferred: PREFERRED.includes(name),
      typelem: builtinNamed(ELEMENTS[name] ?? '')?.oid,
      typarray: arrayOid,
    };
    return arrayOid
      ? [
          row,
          {
            ...typeRow(arrayOid, `_${name}`),
            ...ofArrays,
            typelem: oid,
            typcategory: typcategory === 'P' ? 'P' : 'A',
          },
        ]
      : row;
  });
  const pseudo = Object.entries(PSEUDO_TYPES).map(([name, oid]) => ({
    ...typeRow(oid, name),
    ...(name === 'anyarray' ? { typalign: 'd' } : { typlen: 4, typbyval: true, typstorage: 'p' }),
  }));
  const composites = catalog.current.all('type').flatMap(({ id, arrayId, name, schema, owner }) => {
    const alike = { typnamespace: schema, typowner: owner, typalign: 'd' };
    return [
      {
        ...typeRow(id, name),
        ...alike,
        typtype: 'c',
        typcategory: 'C',
        typrelid: id,
        typarray: arrayId,
      },
      {
        ...typeRow(arrayId, `_${name}`),
        ...alike,
        ...ofArrays,
        typtype: 'b',
        typcategory: 'A',
        typelem: id,
      },
    ];
  });
  return [...builtins, ...pseudo, ...composites];
}

function settingRows({ session }: Environment): Row[] {
  return SETTING_NAMES.map((name) => {
    // Here a duration is a bare number of its unit, where `SHOW` gives `5s`.
    const unit = name.endsWith('_timeout') ? 'ms' : null;
    const [setting, reset] = [session.settings, session.defaults].map((settings) =>
      unit ? String(settings[name as keyof Settings] ?? 0) : showSetting(settings, name),
    );
    return {
      name,
      unit,
      setting,
      reset_val: reset,
      source: setting === reset ? 'default' : 'session',
    };
  });
}

/** A zone counts as on daylight time when it is ahead of where it is in January or July. */
function timeZoneRows({ transactionStart }: Environment): Row[] {
  const now = new Date(Number(transactionStart / 1000n));
  const seasons = [0, 6].map((month) => Date.UTC(now.getUTCFullYear(), month) / 1000);
  return [...new Set(['UTC', ...Intl.supportedValuesOf('timeZone')])].map((name) => {
    const offsetAt = zoneOffsets(name);
    const offset = offsetAt(Math.floor(now.getTime() / 1000));
    return {
      name,
      utc_offset: { months: 0, days: 0, micros: BigInt(offset) * 1_000_000n },
      is_dst: seasons.some((instant) => offsetAt(instant) < offset),
    };
  });
}

const OWNER = `oid=${FIRST_ROLE_ID}`;
const NAMESPACE = `oid=${OIDS.pg_catalog}`;

export const builtIns: readonly SystemTable[] = [
  // PostgreSQL 17 renamed `daticulocale` and `colliculocale`, which older clients still ask for.
  table(
    'pg_database',
    1262,
    `oid:oid datname:name datdba:${OWNER} encoding:int4=${UTF8} datlocprovider:char=c
    datistemplate:bool=f datallowconn:bool=t dathasloginevt:bool=f datconnlimit:int4=-1 datfrozenxid
    datminmxid:oid=0 dattablespace:oid=${DEFAULT_TABLESPACE_OID} datcollate datctype:text=C
    datlocale daticurules datcollversion:text datacl:text[] daticulocale:text`,
    () => [{ oid: DATABASE_ID, datname: DATABASE_NAME }],
  ),
  table(
    'pg_collation',
    3456,
    `oid:oid collname:name collnamespace:${NAMESPACE} collowner:${OWNER} collprovider:char=d
    collisdeterministic:bool=t collencoding:int4=-1 collcollate collctype colllocale collicurules
    collversion colliculocale:text`,
    () =>
      Object.entries(COLLATIONS).map(([collname, oid]) =>
        collname === 'default'
          ? { oid, collname }
          : { oid, collname, collprovider: 'c', collcollate: collname, collctype: collname },
      ),
  ),
  table(
    'pg_tablespace',
    1213,
    `oid:oid spcname:name spcowner:${OWNER} spcacl spcoptions:text[]`,
    () => [{ oid: DEFAULT_TABLESPACE_OID, spcname: 'pg_default' }],
  ),
  table(
    'pg_type',
    OIDS.pg_type,
    `oid:oid typname:name typnamespace:${NAMESPACE} typowner:${OWNER} typlen:int2 typbyval:bool
    typtype typcategory:char=P typispreferred:bool=f typisdefined:bool=t typdelim:char=,
    typrelid:oid=0 typsubscript:regproc=0 typelem typarray:oid=0 typinput typoutput typreceive
    typsend typmodin typmodout typanalyze:regproc=0 typalign typstorage:char typnotnull:bool=f
    typbasetype:oid=0 typtypmod:int4=-1 typndims:int4=0 typcollation:oid typdefaultbin
    typdefault:text typacl:text[]`,
    typeRows,
  ),
  view(
    'pg_settings',
    `name setting unit category short_desc extra_desc context vartype source min_val max_val:text
    enumvals:text[] boot_val reset_val sourcefile:text sourceline:int4 pending_restart:bool=f`,
    settingRows,
  ),
  view('pg_timezone_names', 'name abbrev:text utc_offset:interval is_dst:bool', timeZoneRows),
];
