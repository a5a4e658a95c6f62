/** Rows that a job has put in the object store: how their objects are named, and how plans read them. */
import { randomUUID } from 'node:crypto';
import type { ObjectId } from '../../catalog/schema/objects.ts';
import type { Field } from '../../catalog/types.ts';
import type { Location, Part } from '../exec/exchange.ts';
import type { FragmentOutput } from '../exec/stage.ts';
import type { Table } from '../plan/nodes.ts';

/** The connector that scans staged rows. */
export const STAGED = 'staged';

/** The table function that reads a job's result. */
export const JOB_RESULT = 'job_result';

/** Every staged location and object has a name that starts so. */
export const STAGED_PREFIX = 'job-';

export interface StagedRows {
  readonly fields: readonly Field[];
  /** In the order of their rows. */
  readonly parts: readonly Part[];
  readonly rows: number;
}

export function stagedLocation(job: ObjectId): Location {
  return `${STAGED_PREFIX}${job}-${randomUUID()}`;
}

/** Nothing, for a location or an object that is no job's. */
export function jobOfName(name: string): ObjectId | undefined {
  const digits = /^job-(\d+)-[\da-f-]{36}(\.\d+\.\d+\.staged)?$/.exec(name)?.[1];
  return digits === undefined ? undefined : Number(digits);
}

/** The name carries the CRC-32 of the bytes, so whoever is told of an object can check it. */
export function objectName(location: Location, place: number, checksum: number): string {
  return `${location}.${place}.${checksum}.staged`;
}

export function checksumIn(name: string): number {
  return Number(name.split('.').at(-2));
}

export function stagedRows(fields: readonly Field[], output: FragmentOutput): StagedRows {
  return {
    fields: fields.map(({ name, type }) => ({ name, type })),
    parts: output.partitions.flat(),
    rows: output.rows,
  };
}

export function stagedTable(rows: StagedRows): Table<StagedRows> {
  return { connector: STAGED, name: JOB_RESULT, fields: rows.fields, handle: rows };
}
