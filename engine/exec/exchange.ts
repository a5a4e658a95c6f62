/** How rows cross an exchange: each sending task writes one uncompressed Parquet file. */
import type { Field } from '../../catalog/types.ts';
import type { KernelQuery, TaskContext } from '../connector.ts';
import {
  fieldList,
  fromParquet,
  parquetFiles,
  quoteString,
  toParquet,
} from '../sql/print/kernel-values.ts';

export function send(
  query: KernelQuery,
  fields: readonly Field[],
  file: string,
  task: TaskContext,
) {
  const list = fieldList(fields.map(({ type }, index) => toParquet(type, `f${index}`)));
  const options = 'FORMAT parquet, COMPRESSION uncompressed, WRITE_BLOOM_FILTER false';
  return task.run(`COPY (SELECT ${list} FROM (${query})) TO ${quoteString(file)} (${options})`);
}

export function receive(fields: readonly Field[], files: readonly string[]): KernelQuery {
  const list = fieldList(fields.map(({ type }, index) => fromParquet(type, `sent.f${index}`)));
  return `SELECT ${list} FROM ${parquetFiles(files)} AS sent`;
}
