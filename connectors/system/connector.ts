/**
 * `pg_catalog`, `information_schema` and `sys`. A scan computes its rows on the coordinator, from
 * the statement's catalog, and its one split carries the wanted columns to a worker.
 */
import type { IntervalClock } from '../../catalog/cluster/interval-clock.ts';
import type { Placement } from '../../catalog/txn/authority.ts';
import type { Batch } from '../../catalog/values/value.ts';
import type { Connector } from '../../engine/connector.ts';
import type { ProcessReport } from '../../engine/exec/pool.ts';
import type { TableKind } from '../../engine/table-kind.ts';
import type { SystemSchemas } from '../../engine/environment.ts';
import { nth } from '../../engine/plan/build.ts';
import type { Workload } from '../../engine/tuning/workload.ts';
import type { Jobs, Upkeep } from '../../engine/upkeep/upkeep.ts';
import type { Wrapper } from '../../engine/wrapper.ts';
import { absentFeatures, absentStandardFeatures } from './absent-features.ts';
import { builtIns } from './built-ins.ts';
import { clock } from './clock.ts';
import { constraints } from './constraints.ts';
import { FIRST_VIEW_OID, OIDS, type SystemTable } from './declaration.ts';
import { foreignData, standardForeignData } from './foreign-data.ts';
import { jobs } from './jobs.ts';
import { ranges } from './ranges.ts';
import { relations } from './relations.ts';
import { roles } from './roles.ts';
import { routines, standardRoutines } from './routines.ts';
import { standardConstraints } from './standard-constraints.ts';
import { standardObjects } from './standard-objects.ts';
import { storage } from './storage.ts';
import { summaries } from './summaries.ts';
import { tuning } from './tuning.ts';
import { SYSTEM } from './worker.ts';
import { workers } from './workers.ts';

/** What `sys` shows that is not in the store. */
export interface Background extends Pick<Upkeep, 'failureOf'>, Pick<Jobs, 'progressOf'> {
  readonly workload: Workload;
  /** Only in a cluster. */
  readonly intervalClock?: IntervalClock;
  readonly placement?: Placement;
  readonly processes: () => Promise<ProcessReport[]>;
}

/** `tableKinds` are listed as access methods. A table's handle is its OID. */
export function createSystem(
  tableKinds: readonly TableKind[],
  { failureOf, progressOf, workload, intervalClock, placement, processes }: Background,
  wrappers: ReadonlyMap<string, Wrapper>,
) {
  const byOid = new Map<number, SystemTable>();
  const schema = (oid: number, firstViewOid: number, declared: readonly SystemTable[]) => {
    const tables = declared.map((each, place) => {
      const { name, columns, oid = firstViewOid + place } = each;
      byOid.set(oid, each);
      const fields = columns.map(({ name, type }) => ({ name, type }));
      return [name, { connector: SYSTEM, oid, name, fields, handle: oid }] as const;
    });
    return { oid, tables: new Map(tables) };
  };
  const kindNames = tableKinds.map(({ name }) => name);
  const native = [
    relations(kindNames),
    constraints,
    roles,
    builtIns,
    routines,
    summaries,
    foreignData(wrappers),
    absentFeatures,
  ];
  const standard = [
    standardObjects,
    standardRoutines,
    standardConstraints,
    standardForeignData(wrappers),
    absentStandardFeatures,
  ];
  const own = [
    storage(tableKinds, failureOf),
    jobs(progressOf),
    tuning(tableKinds, workload),
    clock(intervalClock),
    ranges(tableKinds, placement),
    workers(processes),
  ];
  const { pg_catalog, information_schema, sys } = OIDS;
  const schemas: SystemSchemas = new Map([
    ['pg_catalog', schema(pg_catalog, FIRST_VIEW_OID, native.flat())],
    ['information_schema', schema(information_schema, information_schema + 1, standard.flat())],
    ['sys', schema(sys, sys + 1, own.flat())],
  ]);

  const connector: Connector<number, Batch> = {
    name: SYSTEM,
    async planScan({ table, fields }, _, context) {
      const declared = byOid.get(table.handle);
      if (!declared) throw new Error(`there is no system table ${table.name}`);
      const rows = await declared.rows(context);
      const columns = fields.map((field) => {
        const { name, usual } = nth(declared.columns, field);
        return rows.map((row) => (row[name] === undefined ? usual : row[name]));
      });
      const splits = rows.length > 0 ? [{ rowCount: rows.length, columns }] : [];
      return { splits, estimatedRows: rows.length };
    },
  };
  return { connector, schemas };
}
