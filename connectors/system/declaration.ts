/** How a system table is declared: its columns in a line of text, and a function for its rows. */
import type { ForeignOptions } from '../../catalog/schema/objects.ts';
import { builtinNamed } from '../../catalog/type-oids.ts';
import { arrayOf, type Field } from '../../catalog/types.ts';
import { parseValue } from '../../catalog/values/parse.ts';
import type { Value } from '../../catalog/values/value.ts';
import type { ConnectorContext } from '../../engine/connector.ts';

/** The OIDs that the system tables use to refer to one another and to their schemas. */
export const OIDS = {
  pg_catalog: 11,
  information_schema: 13_000,
  sys: 14_000,
  pg_class: 1259,
  pg_authid: 1260,
  pg_foreign_server: 1417,
  pg_type: 1247,
  pg_proc: 1255,
  pg_constraint: 2606,
  pg_namespace: 2615,
};

/** PostgreSQL numbers its system views from here, and its system tables below. */
export const FIRST_VIEW_OID = 12_000;

/** By column name. A column that is left out has its declared value, or NULL. */
export type Row = Readonly<Record<string, Value | undefined>>;

export type Rows = (context: ConnectorContext) => readonly Row[] | Promise<readonly Row[]>;

export interface SystemColumn extends Field {
  readonly usual: Value;
}

export interface SystemTable {
  readonly name: string;
  /** PostgreSQL's own OID, which it fixes for tables and not for views. */
  readonly oid?: number;
  readonly columns: readonly SystemColumn[];
  readonly rows: Rows;
}

/**
 * Reads words of the form `name:type=value`. A bare name is like the next word that has a type, so
 * `a b:bool=f` is two booleans that are false unless a row says otherwise.
 */
function readColumns(declaration: string): SystemColumn[] {
  const groups = [...declaration.matchAll(/([\w\s]+):(\w+)(\[\])?(?:=(\S*))?/g)];
  return groups.flatMap(([, names = '', typeName = '', isArray, text]) => {
    const element = builtinNamed(typeName)?.type;
    if (!element) throw new Error(`a system table has the unknown type ${typeName}`);
    const type = isArray ? arrayOf(element) : element;
    const usual = text === undefined ? null : parseValue(type, text, { timezone: 'UTC' });
    return names
      .trim()
      .split(/\s+/)
      .map((name) => ({ name, type, usual }));
  });
}

/** Items of the form `name=value`, or NULL where there are none. */
export function optionList(options: ForeignOptions = {}): string[] | null {
  const items = Object.entries(options).map(([name, value]) => `${name}=${value}`);
  return items.length > 0 ? items : null;
}

/** What PostgreSQL has as a view. Here it is computed like any other system table. */
export function view(name: string, columns: string, rows: Rows = () => []): SystemTable {
  return { name, columns: readColumns(columns), rows };
}

export function table(name: string, oid: number, columns: string, rows?: Rows): SystemTable {
  return { ...view(name, columns, rows), oid };
}
