/** The coordinator's half of every wrapper. */
import { randomUUID } from 'node:crypto';
import { join } from 'node:path';
import { sqlError } from '../../catalog/errors.ts';
import type { ConnectorContext, ScanRequest } from '../../engine/connector.ts';
import { nth } from '../../engine/plan/build.ts';
import { allNodes } from '../../engine/plan/traverse.ts';
import type { Wrapper } from '../../engine/wrapper.ts';
import { Descriptions } from './descriptions.ts';
import { onServer } from './errors.ts';
import { insertRows } from './insert.ts';
import { LIMIT_NAMES, limitsOf } from './limits.ts';
import { Pool, type Reach } from './pool.ts';
import type { ForeignHandle, RemoteColumn, RemoteServer, RemoteTable } from './remote.ts';
import { Snapshots } from './snapshots.ts';
import type { Endpoint, ForeignSplit, Source } from './source.ts';

/** With its query at the source, a split costs as much as this many of the least tasks. */
const TASKS_PER_SPLIT = 25;

/** An insert of this share of a table's rows outdates its statistics. */
const NOTABLE_GROWTH = 0.1;

export function endpointOf(
  { id, name }: Pick<RemoteServer, 'id' | 'name'>,
  { catalog }: ConnectorContext,
): Endpoint {
  const server = catalog.current.objects.get(id);
  if (server?.object === 'server') return { id, name: server.name, options: server.options };
  throw sqlError('undefinedObject', `server "${name}" does not exist`);
}

function tablesOf({ table, plan }: ForeignHandle): RemoteTable[] {
  if (table) return [table];
  const tables = allNodes(plan).flatMap((node) =>
    node.kind === 'scan' ? tablesOf(node.table.handle as ForeignHandle) : [],
  );
  return [...new Set(tables)];
}

function requireSupported(column: RemoteColumn | undefined, server: Endpoint): void {
  if (!column?.unsupported) return;
  const message = `column "${column.name}" cannot be used: ${column.unsupported}`;
  throw onServer(server.name, sqlError('featureNotSupported', message));
}

export function createWrapper(source: Source, reach: Reach, temporaryDirectory: string): Wrapper {
  const { pushdown, transport } = source;
  const pool = new Pool(source, reach);
  const descriptions = new Descriptions(source);
  const snapshots = source.snapshots && new Snapshots(pool, source.snapshots);

  /** Where there are fewer splits than `width`, a power of two is likeliest to share out evenly. */
  async function cut(scan: ScanRequest<ForeignHandle>, width: number, context: ConnectorContext) {
    const { server, table } = scan.table.handle;
    const { rows = 0, rowCost = 1 } =
      (await pushdown.capabilities.describeScan?.(scan, context)) ?? {};
    const worth = (rows * rowCost) / (TASKS_PER_SPLIT * context.settings.task_rows);
    const parts = Math.min(width, 2 ** Math.floor(Math.log2(worth)));
    if (parts < 2 || !table || !pushdown.canSplit(scan)) return { rows, restrictions: [] };
    const restrictions = await pool.use(endpointOf(server, context), context.signal, (connection) =>
      source.cut(connection, table, parts),
    );
    return { rows, restrictions };
  }

  const wrapper: Wrapper<ForeignHandle, ForeignSplit> = {
    name: source.name,
    isSerial: true,
    ...pushdown.capabilities,

    async checkOptions(options) {
      const names = [...source.optionNames, ...LIMIT_NAMES];
      const unknown = Object.keys(options).find((name) => !names.includes(name));
      if (unknown !== undefined) {
        throw sqlError('invalidOptionName', `invalid option "${unknown}"`, {
          hint: `The options of a ${source.name} server are ${names.join(', ')}.`,
        });
      }
      limitsOf(options, source.leastConnections);
      await source.checkOptions(options, reach.bounds);
    },

    shownOptions: (options) => source.shownOptions(options),
    defaultSchema: (options) => source.defaultSchema?.(options),

    listTables: (server, schema, { signal }) =>
      pool.use(server, signal, (connection) => descriptions.list(connection, schema)),

    async openTable(server, name, { signal }) {
      const found = await pool.use(server, signal, (connection) =>
        descriptions.find(connection, server, name),
      );
      if (!found) return undefined;
      const { table, version, encoding } = found;
      return {
        connector: source.name,
        name: `${server.name}.${table.schema}.${table.name}`,
        fields: table.columns.map(({ name, type }) => ({ name, type })),
        handle: { server: { id: server.id, name: server.name, version, encoding }, table },
      };
    },

    async planScan(scan, width, context) {
      const { handle } = scan.table;
      const server = endpointOf(handle.server, context);
      const whole = pushdown.print(scan, { transport });
      for (const { origin } of whole.outputs) requireSupported(origin, server);
      const snapshot = await snapshots?.of(server, context);
      const { rows, restrictions } = await cut(scan, width, context);
      const parts = restrictions.map((restriction) =>
        pushdown.print(scan, { transport, restriction }),
      );
      const tables = tablesOf(handle).map(({ schema, name, stamp }) => ({ schema, name, stamp }));
      const queries = parts.length > 0 ? parts : [whole];
      return {
        splits: queries.map((query) => ({ ...query, server, tables, snapshot })),
        estimatedRows: rows,
        summary: whole.sql,
      };
    },

    async insert({ handle }, fields, rows, context) {
      const server = endpointOf(handle.server, context);
      const table = nth(tablesOf(handle), 0);
      const columns = fields.map((field) => nth(table.columns, field));
      for (const column of columns) requireSupported(column, server);
      const path = join(temporaryDirectory, randomUUID());
      const request = { server: server.name, table, columns, path };
      const count = await insertRows({ source, pool, server }, request, rows, context.signal);
      if (count > table.rows * NOTABLE_GROWTH) descriptions.forget(server, table);
      return count;
    },

    forget: (server) => pool.forget(server),
    close: () => pool.close(),
  };
  return wrapper;
}
