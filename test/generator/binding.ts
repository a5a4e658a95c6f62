/** Binds a query over the generator's tables, with no server. */
import { CatalogSnapshot } from '../../catalog/schema/snapshot.ts';
import { DEFAULT_SETTINGS } from '../../engine/settings.ts';
import { statementScope } from '../../engine/sql/bind/binder.ts';
import { scanOf } from '../../engine/sql/bind/from.ts';
import { parseStatements } from '../../engine/sql/parse.ts';
import { COLUMNS } from './tables.ts';

const fields = COLUMNS.map(({ name, declared }) => ({ name, type: declared }));

/** Of a database in which nobody has defined anything. */
export const environment = {
  settings: DEFAULT_SETTINGS,
  catalog: { current: new CatalogSnapshot(new Map()) },
  session: {},
  systemSchemas: new Map([['pg_catalog', {}]]),
};

export async function bindQuery(sql, parameters = []) {
  const table = ({ relname }) => ({ connector: 'rows', name: relname, fields, handle: 1n });
  const sources = {
    relation: (name, binder) => scanOf(table(name), binder),
    tableFunction: () => undefined,
  };
  const scope = statementScope({ sources, environment, parameters });
  const [{ SelectStmt }] = await parseStatements(sql);
  return { plan: scope.binder.query(SelectStmt, scope), ids: scope.binder.ids };
}
