/**
 * Exchanges through a directory that all workers share, as uncompressed Parquet. Nothing is synced,
 * so the system holds the rows in memory for as long as it has room, and spills them when not.
 */
import { randomUUID } from 'node:crypto';
import { statSync } from 'node:fs';
import { readdir, rm } from 'node:fs/promises';
import { join } from 'node:path';
import {
  constantQuery,
  fieldList,
  fromParquet,
  parquetFiles,
  quoteString,
  toParquet,
} from '../sql/print/kernel-values.ts';
import type { Exchanges, Part, Sent } from './exchange.ts';

/** Building dictionaries doubles the time of a write. Small row groups keep its memory small. */
const OPTIONS =
  'FORMAT parquet, COMPRESSION uncompressed, WRITE_BLOOM_FILTER false, ' +
  'DICTIONARY_SIZE_LIMIT 0, ROW_GROUP_SIZE 16384';

function partAt(name: string, partition: number): Part {
  return { partition, name, bytes: statSync(name).size };
}

function single(name: string, rows: number): Sent {
  return { rows, parts: rows > 0 ? [partAt(name, 0)] : [] };
}

async function partsIn(directory: string): Promise<Part[]> {
  const paths = await readdir(directory, { recursive: true });
  return paths.flatMap((path) => {
    const partition = /^part=(\d+).+\.parquet$/.exec(path)?.[1];
    return partition ? partAt(join(directory, path), Number(partition)) : [];
  });
}

export function spooledExchanges(directory: string): Exchanges {
  return {
    allocate: () => join(directory, randomUUID()),
    drop: (location) => rm(location, { force: true, recursive: true }),

    async send({ query, fields }, { location, isPartitioned }, task) {
      const list = fieldList(fields.map(({ type }, index) => toParquet(type, `f${index}`)));
      const copy = (columns: string, options: string) =>
        task.run(
          `COPY (SELECT ${columns} FROM (${query})) TO ${quoteString(location)} (${options})`,
        );
      if (!isPartitioned)
        return single(location, await copy(list, `${OPTIONS}, USE_TMP_FILE false`));
      const rows = await copy(
        `${list}, f${fields.length} AS part`,
        `${OPTIONS}, PARTITION_BY (part)`,
      );
      return { rows, parts: rows > 0 ? await partsIn(location) : [] };
    },

    async receive(parts, fields) {
      const types = fields.map(({ type }) => type);
      if (parts.length === 0) return constantQuery(types, []);
      const list = fieldList(types.map((type, index) => fromParquet(type, `sent.f${index}`)));
      return `SELECT ${list} FROM ${parquetFiles(parts.map(({ name }) => name))} AS sent`;
    },

    sendRun: async (location, write) => single(location, await write(location)),
    receiveRuns: async (parts) => parts.map(({ name }) => name),
  };
}
