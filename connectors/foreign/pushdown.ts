/** What a source is asked to do, and the SQL that asks it. */
import type { Connector, FilterSupport, ScanRequest } from '../../engine/connector.ts';
import { filter, nth, passThrough, project, reference } from '../../engine/plan/build.ts';
import type { Column, Expr, Plan, ScanNode, Table } from '../../engine/plan/nodes.ts';
import { pruneColumns } from '../../engine/plan/rules/prune-columns.ts';
import { withFiltersPushed } from '../../engine/plan/rules/push-filters.ts';
import {
  allNodes,
  columnsOf,
  inputsOf,
  isCorrelated,
  mapChildren,
  subqueriesOf,
  substitute,
} from '../../engine/plan/traverse.ts';
import { printQuery } from '../../engine/sql/print/query.ts';
import { RemoteDialect } from './dialect.ts';
import { type Language, unlessRefused } from './language.ts';
import {
  type ForeignHandle,
  type RemoteOutput,
  type RemoteServer,
  remoteTableOf,
} from './remote.ts';
import { RemoteEstimates } from './statistics.ts';

export type { RemoteOutput };

export interface RemoteQuery {
  /** One output for each field of the scan, named `f0` and so on, or a constant if there is none. */
  readonly sql: string;
  readonly outputs: readonly RemoteOutput[];
}

export interface PrintOptions {
  /** Puts an output into the form in which it travels. */
  readonly transport?: (sql: string, output: RemoteOutput) => string;
  /** For a split of a scan that `canSplit`: one more condition, given the table's alias. */
  readonly restriction?: (alias: string) => string;
}

/** A wrapper takes `capabilities` for its own. */
export interface Pushdown {
  readonly capabilities: Pick<
    Connector<ForeignHandle>,
    'filterSupport' | 'describeScan' | 'absorb' | 'isRemote'
  >;
  /** Whether the scan's rows are just those of its parts, however its table is cut up. */
  canSplit(scan: ScanRequest<ForeignHandle>): boolean;
  print(scan: ScanRequest<ForeignHandle>, options?: PrintOptions): RemoteQuery;
}

type Options = PrintOptions & { readonly mayWeaken?: boolean };

type ForeignTable = Table<ForeignHandle>;

/** MySQL joins no more than 61 tables, and SQLite 64. */
const MAX_TABLES = 60;

/** All of the table's rows that pass the filters, with a column for each field. */
function planOf(table: ForeignTable, filters: readonly Expr[]): Plan {
  const columns = table.fields.map(({ name, type }, field) => ({ id: field, name, type, field }));
  const plan = table.handle.plan ?? { kind: 'scan', id: 0, table, columns, filters: [] };
  const fields = new Map(columnsOf(plan).map((column, field) => [field, reference(column)]));
  return filter(
    plan,
    filters.map((each) => substitute(each, fields)),
  );
}

/** The plan with the source's own tables as its only scans. */
function expanded(node: Plan): Plan {
  if (node.kind !== 'scan') return mapChildren(node, expanded);
  const table = node.table as ForeignTable;
  if (table.handle.table) return node;
  const plan = planOf(table, node.filters);
  const sources = columnsOf(plan).map(reference);
  const assign = ({ field, ...column }: Column & { field: number }) => ({
    column,
    expr: nth(sources, field),
  });
  return project(plan, node.columns.map(assign));
}

function scansOf(plan: Plan): ScanNode[] {
  return allNodes(plan).filter((node) => node.kind === 'scan');
}

function printPlan(plan: Plan, language: Language, options: Options = {}): RemoteQuery {
  const outputs: RemoteOutput[] = [];
  const columns = columnsOf(plan);
  const dialect = new RemoteDialect(language, {
    isPadded: allNodes(plan).some((node) => node.kind === 'join' && /left|full/.test(node.type)),
    restriction: options.restriction,
    mayWeaken: options.mayWeaken,
    output(sql, { type, origin }) {
      const output = { name: origin?.name ?? nth(columns, outputs.length).name, type, origin };
      outputs.push(output);
      return options.transport?.(sql, output) ?? sql;
    },
  });
  return { sql: printQuery(plan, dialect), outputs };
}

function queryOf({ table, fields, filters }: ScanRequest<ForeignHandle>): Plan {
  const plan = planOf(table, filters);
  const columns = columnsOf(plan);
  const wanted = fields.map((field) => passThrough(nth(columns, field)));
  return pruneColumns(withFiltersPushed(project(plan, wanted)));
}

/** The rows that the plan's scans would bring, each with the filter that stands right above it. */
function rowsUnabsorbed(node: Plan): number {
  const isFiltered =
    node.kind === 'filter' && node.input.kind === 'scan' && subqueriesOf(node).length === 0;
  if (node.kind === 'scan' || isFiltered) return new RemoteEstimates(expanded(node)).rows;
  const children = [...inputsOf(node), ...subqueriesOf(node)];
  return children.reduce((sum, child) => sum + rowsUnabsorbed(child), 0);
}

/** A source may run a correlated subquery once for each row, where we make a join of it. */
function isFit(plan: Plan, { id }: RemoteServer): boolean {
  const isReadable = (scan: ScanNode) =>
    (scan.table as ForeignTable).handle.server.id === id &&
    scan.columns.every(({ field }) => !nth(remoteTableOf(scan).columns, field).unsupported);
  const scans = scansOf(plan);
  const subqueries = allNodes(plan).flatMap(subqueriesOf);
  return scans.length <= MAX_TABLES && scans.every(isReadable) && !subqueries.some(isCorrelated);
}

export function createPushdown(languageOf: (server: RemoteServer) => Language): Pushdown {
  const print = (scan: ScanRequest<ForeignHandle>, options: Options) =>
    printPlan(queryOf(scan), languageOf(scan.table.handle.server), options);

  return {
    capabilities: {
      isRemote: true,
      filterSupport(table, filters) {
        // Each batch of a lookup would run the limit again, and might be given other rows.
        const { plan } = table.handle;
        const isLimited = plan && allNodes(plan).some(({ kind }) => kind === 'limit');
        return filters.map((each): FilterSupport => {
          const prints = (mayWeaken: boolean) =>
            !isLimited &&
            unlessRefused(() => print({ table, fields: [], filters: [each] }, { mayWeaken }));
          if (prints(false)) return 'exact';
          return prints(true) ? 'inexact' : 'unsupported';
        });
      },
      describeScan: async ({ table, filters }) =>
        new RemoteEstimates(withFiltersPushed(planOf(table, filters))).describe(),
      absorb(offered) {
        const plan = withFiltersPushed(expanded(offered));
        const scans = scansOf(plan);
        const { connector, handle } = nth(scans, 0).table as ForeignTable;
        const { server } = handle;
        const language = languageOf(server);
        if (!isFit(plan, server) || !unlessRefused(() => printPlan(plan, language)))
          return undefined;
        const estimates = new RemoteEstimates(plan);
        const table: ForeignTable = {
          connector,
          name: [...new Set(scans.map((scan) => scan.table.name))].join(' + '),
          fields: columnsOf(plan).map(({ name, type }) => ({ name, type })),
          key: plan.kind === 'aggregate' ? [...plan.keys.keys()] : undefined,
          handle: { server, plan },
        };
        const share = estimates.rows / Math.max(rowsUnabsorbed(offered), 1);
        return { table, share: estimates.isLaborious(language) ? Infinity : share };
      },
    },
    canSplit: ({ table }) => table.handle.table !== undefined,
    // Only an inexact filter has a part to lose, since all else has been printed whole.
    print: (scan, options) => print(scan, { ...options, mayWeaken: true }),
  };
}
