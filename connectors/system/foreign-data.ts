/** The system tables for wrappers, servers and foreign tables. They never reach a source. */
import {
  FILES,
  FIRST_ROLE_ID,
  type ForeignOptions,
  type ForeignTableDefinition,
  type ServerDefinition,
} from '../../catalog/schema/objects.ts';
import { actorOf, type Environment } from '../../engine/environment.ts';
import { schemaName } from '../../engine/sql/functions/catalog/relations.ts';
import { roleName } from '../../engine/sql/functions/catalog/session.ts';
import type { Wrapper } from '../../engine/wrapper.ts';
import { OIDS, optionList, type Row, type SystemTable, table, view } from './declaration.ts';
import { accessList } from './roles.ts';
import { CATALOG, mayUse, tableNames } from './standard-objects.ts';

type Wrappers = ReadonlyMap<string, Wrapper>;

const FIRST_WRAPPER_OID = 6950;

const namesOf = (wrappers: Wrappers) => [FILES, ...wrappers.keys()];

function shownOptions({ wrapper, options }: ServerDefinition, wrappers: Wrappers): ForeignOptions {
  return wrappers.get(wrapper)?.shownOptions(options) ?? {};
}

export const foreignData = (wrappers: Wrappers): SystemTable[] => [
  table(
    'pg_foreign_data_wrapper',
    2328,
    `oid:oid fdwname:name fdwowner:oid=${FIRST_ROLE_ID} fdwhandler fdwvalidator:oid=0 fdwacl
    fdwoptions:text[]`,
    () => namesOf(wrappers).map((fdwname, place) => ({ oid: FIRST_WRAPPER_OID + place, fdwname })),
  ),
  table(
    'pg_foreign_server',
    OIDS.pg_foreign_server,
    'oid:oid srvname:name srvowner srvfdw:oid srvtype srvversion:text srvacl srvoptions:text[]',
    (environment) =>
      environment.catalog.current.all('server').map((server) => ({
        oid: server.id,
        srvname: server.name,
        srvowner: server.owner,
        srvfdw: FIRST_WRAPPER_OID + namesOf(wrappers).indexOf(server.wrapper),
        srvtype: server.type,
        srvversion: server.version,
        srvacl: accessList(server, environment),
        srvoptions: optionList(shownOptions(server, wrappers)),
      })),
  ),
  table('pg_foreign_table', 3118, 'ftrelid ftserver:oid ftoptions:text[]', ({ catalog }) =>
    catalog.current.foreignTables.map(({ id, server, options }) => ({
      ftrelid: id,
      ftserver: server,
      ftoptions: optionList(options),
    })),
  ),
];

const SERVER = `foreign_server_catalog:${CATALOG} foreign_server_name:name`;
const WRAPPER = `foreign_data_wrapper_catalog:${CATALOG} foreign_data_wrapper_name:name`;
const TABLE = `foreign_table_catalog:${CATALOG} foreign_table_schema foreign_table_name:name`;
const OPTION = 'option_name:name option_value:varchar';

function optionRows(holder: Row, options: ForeignOptions): Row[] {
  return Object.entries(options).map(([option_name, option_value]) => {
    return { ...holder, option_name, option_value };
  });
}

function usableServers(environment: Environment): ServerDefinition[] {
  return environment.catalog.current.all('server').filter((each) => mayUse(each, environment));
}

function usableTables(environment: Environment): ForeignTableDefinition[] {
  return environment.catalog.current.foreignTables.filter((each) => mayUse(each, environment));
}

function tableRow({ schema, name, server }: ForeignTableDefinition, environment: Environment): Row {
  return {
    foreign_table_schema: schemaName(schema, environment),
    foreign_table_name: name,
    foreign_server_name: environment.catalog.current.get('server', server).name,
  };
}

export const standardForeignData = (wrappers: Wrappers): SystemTable[] => [
  view(
    'foreign_data_wrappers',
    `${WRAPPER} authorization_identifier:name library_name:varchar
    foreign_data_wrapper_language:varchar=c`,
    (environment) =>
      (actorOf(environment).role.superuser ? namesOf(wrappers) : []).map((name) => ({
        foreign_data_wrapper_name: name,
        authorization_identifier: roleName(FIRST_ROLE_ID, environment),
      })),
  ),
  view(
    'foreign_servers',
    `${SERVER} ${WRAPPER} foreign_server_type foreign_server_version:varchar
    authorization_identifier:name`,
    (environment) =>
      usableServers(environment).map((server) => ({
        foreign_server_name: server.name,
        foreign_data_wrapper_name: server.wrapper,
        foreign_server_type: server.type,
        foreign_server_version: server.version,
        authorization_identifier: roleName(server.owner, environment),
      })),
  ),
  view('foreign_server_options', `${SERVER} ${OPTION}`, (environment) =>
    usableServers(environment).flatMap((server) =>
      optionRows({ foreign_server_name: server.name }, shownOptions(server, wrappers)),
    ),
  ),
  view('foreign_tables', `${TABLE} ${SERVER}`, (environment) =>
    usableTables(environment).map((each) => tableRow(each, environment)),
  ),
  view('foreign_table_options', `${TABLE} ${OPTION}`, (environment) =>
    usableTables(environment).flatMap((each) =>
      optionRows(tableRow(each, environment), each.options),
    ),
  ),
  view(
    'column_options',
    `table_catalog:${CATALOG} table_schema table_name column_name:name ${OPTION}`,
    (environment) =>
      usableTables(environment).flatMap((each) =>
        each.columns.flatMap(({ name, options }) =>
          optionRows({ ...tableNames(each, environment), column_name: name }, options),
        ),
      ),
  ),
];
