/** `sys.tables`, `sys.segments` and `sys.replicas`: what is stored, and how far behind it is. */
import {
  nounOf,
  type RelationDefinition,
  storedTableOf,
  type TableDefinition,
} from '../../catalog/schema/objects.ts';
import { isAllowed } from '../../catalog/schema/privileges.ts';
import { justifyHours } from '../../catalog/values/interval.ts';
import type { ConnectorContext } from '../../engine/connector.ts';
import type { SegmentReport, TableKind } from '../../engine/table-kind.ts';
import { actorOf } from '../../engine/environment.ts';
import { isOthersSchema, schemaName } from '../../engine/sql/functions/catalog/relations.ts';
import type { Upkeep } from '../../engine/upkeep/upkeep.ts';
import { isMaintained, progressOf } from '../../engine/views/storage.ts';
import { type Row, type SystemTable, view } from './declaration.ts';

export function mayRead(relation: RelationDefinition, context: ConnectorContext): boolean {
  const actor = actorOf(context);
  return (
    !isOthersSchema(relation.schema, context) &&
    isAllowed(actor, 'USAGE', actor.catalog.get('schema', relation.schema)) &&
    isAllowed(actor, 'SELECT', relation)
  );
}

export function readableTables(context: ConnectorContext) {
  const { catalog } = actorOf(context);
  return [...catalog.all('table'), ...catalog.all('view')].flatMap((relation) => {
    const table = storedTableOf(relation);
    return table && mayRead(relation, context) ? { relation, table } : [];
  });
}

/** The tables whose freshness is the relation's. A view that only `REFRESH` fills has none. */
async function sourcesOf(relation: RelationDefinition, { catalog, txn }: ConnectorContext) {
  if (relation.object === 'table') return [relation];
  if (relation.object !== 'view' || !isMaintained(relation)) return [];
  const progress = await progressOf(relation, txn, { untracked: true });
  return progress.map(({ table }) => catalog.current.get('table', table));
}

function sizeOf(segments: readonly SegmentReport[]): Row {
  const rows = segments
    .filter(({ isLive, index }) => isLive && index === undefined)
    .reduce((sum, { rows, isRetraction }) => sum + (isRetraction ? -rows : rows), 0);
  return { rows: BigInt(rows), bytes: BigInt(segments.reduce((sum, { bytes }) => sum + bytes, 0)) };
}

function lagOf(oldestPending: number | undefined, { txn: { snapshot } }: ConnectorContext) {
  const micros = BigInt(Math.max(0, snapshot - (oldestPending ?? snapshot)));
  return justifyHours({ months: 0, days: 0, micros });
}

export function storage(
  kinds: readonly TableKind[],
  failureOf: Upkeep['failureOf'],
): SystemTable[] {
  const kindOf = (table: TableDefinition) => kinds.find(({ name }) => name === table.kind);
  const inspect = async (table: TableDefinition, context: ConnectorContext) =>
    kindOf(table)?.inspect?.(table, context);

  async function freshnessOf(
    relation: RelationDefinition,
    context: ConnectorContext,
  ): Promise<Row> {
    const sources = await sourcesOf(relation, context);
    if (sources.length === 0) return {};
    const reports = await Promise.all(sources.map((source) => inspect(source, context)));
    const { snapshot } = context.txn;
    const oldest = (time: 'queryableTimestamp' | 'oldestPending') =>
      Math.min(snapshot, ...reports.map((report) => report?.[time] ?? snapshot));
    return {
      queryable_timestamp: BigInt(oldest('queryableTimestamp')),
      lag: lagOf(oldest('oldestPending'), context),
    };
  }

  function tableRows(context: ConnectorContext): Promise<Row[]> {
    const rows = readableTables(context).map(async ({ relation, table }) => {
      const report = await inspect(table, context);
      return {
        schema: schemaName(relation.schema, context),
        name: relation.name,
        kind: relation.object === 'table' ? table.kind : nounOf(relation),
        ...(report && sizeOf(report.segments)),
        deltas: report?.deltas,
        pending_deltas: report?.pendingDeltas,
        ...(await freshnessOf(relation, context)),
        error: failureOf(relation.id),
        resident_bytes: BigInt(report?.resident?.bytes ?? 0),
        resident_reads: BigInt(report?.resident?.reads ?? 0),
      };
    });
    return Promise.all(rows);
  }

  async function segmentRows(context: ConnectorContext): Promise<Row[]> {
    // What the transaction itself has written has no timestamp yet.
    const committed = (time: number) => (time > context.txn.snapshot ? null : BigInt(time));
    const rows = readableTables(context).map(async ({ relation, table }) => {
      const { segments = [] } = (await inspect(table, context)) ?? {};
      return segments.map((segment) => ({
        schema: schemaName(relation.schema, context),
        table_name: relation.name,
        index_name: segment.index,
        name: segment.name,
        level: segment.level,
        first_commit: committed(segment.first),
        last_commit: committed(segment.last),
        is_live: segment.isLive,
        is_retraction: segment.isRetraction,
        partition: segment.partition,
        structure: segment.structure,
        rows: BigInt(segment.rows),
        bytes: BigInt(segment.bytes),
      }));
    });
    return (await Promise.all(rows)).flat();
  }

  async function replicaRows(context: ConnectorContext): Promise<Row[]> {
    const rows = readableTables(context).map(async ({ relation, table }) => {
      const reports = (await kindOf(table)?.replication?.inspect(table, context)) ?? [];
      return reports.map(({ name, version, oldestPending, deltas, bytes, error }) => ({
        schema: schemaName(relation.schema, context),
        table_name: relation.name,
        name,
        version: version === undefined ? null : BigInt(version),
        lag: lagOf(oldestPending, context),
        deltas,
        bytes: BigInt(bytes),
        error,
      }));
    });
    return (await Promise.all(rows)).flat();
  }

  return [
    view(
      'tables',
      `schema name:name kind:text rows bytes:int8 deltas pending_deltas:int4=0
      queryable_timestamp:timestamptz lag:interval error:text resident_bytes resident_reads:int8`,
      tableRows,
    ),
    view(
      'segments',
      `schema table_name index_name:name name level:text first_commit last_commit:timestamptz
      is_live is_retraction:bool rows bytes:int8 partition structure:text`,
      segmentRows,
    ),
    view(
      'replicas',
      'schema table_name name:name version:timestamptz lag:interval deltas:int4 bytes:int8 error:text',
      replicaRows,
    ),
  ];
}
