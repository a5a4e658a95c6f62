/** The coordinator's half of the `remote` wrapper: finds a function server's tables, and cuts scans. */
import { sqlError } from '../../catalog/errors.ts';
import type { ConnectorContext, ScanRequest } from '../../engine/connector.ts';
import type { RemoteName, Wrapper } from '../../engine/wrapper.ts';
import { matching } from '../foreign/descriptions.ts';
import { endpointOf } from '../foreign/wrapper.ts';
import { type Endpoint, REMOTE, settingsOf, withoutToken } from './options.ts';
import { violation, type WireFilter } from './protocol.ts';
import {
  readDescription,
  readNames,
  type RemoteSplit,
  scanTerms,
  type TableHandle,
  translate,
} from './tables.ts';

/** Against a row of a cached segment. */
const ROW_COST = 50;

/** With no statistics: the share of the rows that has one value, and that passes another filter. */
const SHARES = { value: 0.01, other: 0.5 };

const MAX_SHOWN_VALUES = 10;

/** The client loads on first use, since TLS is slow to start. */
const ask: typeof import('./client.ts').ask = async (...args) =>
  (await import('./client.ts')).ask(...args);

async function listTables(server: Endpoint, wanted: string, { signal }: ConnectorContext) {
  const all = await ask(server, { path: 'tables', body: {} }, signal, readNames);
  const schema = matching(wanted, [...new Set(all.map((each) => each.schema))]);
  return schema === undefined ? undefined : all.filter((each) => each.schema === schema);
}

function estimate({ table, filters }: ScanRequest<TableHandle>): number {
  const shareOf = ({ operator, values }: WireFilter) =>
    operator === '=' || operator === 'in'
      ? Math.min(values.length * SHARES.value, SHARES.other)
      : SHARES.other;
  const sent = scanTerms(table, filters).filters;
  return Math.ceil(sent.reduce((rows, filter) => rows * shareOf(filter), table.handle.rows));
}

function shown({ column, operator, values }: WireFilter): string {
  const list = values.length > MAX_SHOWN_VALUES ? `${values.length} values` : values.join(', ');
  return `${column} ${operator} ${operator === 'in' ? `(${list})` : list}`.trim();
}

function readSplits({ splits }: Record<string, unknown>): string[] {
  if (Array.isArray(splits) && splits.every((each) => typeof each === 'string')) return splits;
  throw violation('its reply has no list of splits, each a string');
}

export const remoteWrapper: Wrapper<TableHandle, RemoteSplit> = {
  name: REMOTE,
  isRemote: true,
  isSerial: true,
  checkOptions: (options) => void settingsOf(options),
  shownOptions: withoutToken,
  listTables,

  async openTable(server, wanted: RemoteName, context) {
    const all = (await listTables(server, wanted.schema, context)) ?? [];
    const names = all.map((each) => each.name);
    const found = all[names.indexOf(matching(wanted.name, names) ?? '')];
    if (!found) return undefined;
    const request = { path: 'describe', body: { schema: found.schema, table: found.name } };
    const { fields, ...rest } = await ask(server, request, context.signal, readDescription);
    return {
      connector: REMOTE,
      name: `${server.name}.${found.schema}.${found.name}`,
      fields,
      handle: { server: { id: server.id, name: server.name }, ...found, ...rest },
    };
  },

  filterSupport: (table, filters) =>
    filters.map((filter) => translate(table, filter)?.support ?? 'unsupported'),

  describeScan: async (scan) => ({ rows: estimate(scan), rowCost: ROW_COST }),

  async planScan(scan, width, context) {
    const server = endpointOf(scan.table.handle.server, context);
    const terms = scanTerms(scan.table, scan.filters);
    const request = { path: 'splits', body: { ...terms, count: width } };
    const all = await ask(server, request, context.signal, readSplits);
    const count = Math.min(width, all.length);
    const start = (part: number) => Math.floor((part * all.length) / count);
    const sent = terms.filters.map(shown).join(' and ');
    return {
      splits: Array.from({ length: count }, (_, part) => ({
        server,
        splits: all.slice(start(part), start(part + 1)),
      })),
      estimatedRows: estimate(scan),
      summary: `splits: ${all.length}${sent && `, where ${sent}`}`,
    };
  },

  async insert({ name }) {
    throw sqlError('featureNotSupported', `cannot insert into "${name}"`, {
      detail: 'The tables of a function server are read-only.',
    });
  },

  forget() {},
  async close() {},
};
