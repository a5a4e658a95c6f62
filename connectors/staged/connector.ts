/** Scans the rows that batch jobs have staged, and offers a job's result as `job_result(id)`. */
import { sqlError } from '../../catalog/errors.ts';
import { readResult, requireDone, requireJob } from '../../engine/batch/registry.ts';
import { STAGED, type StagedRows, stagedTable } from '../../engine/batch/staged.ts';
import type { Connector } from '../../engine/connector.ts';
import type { Part } from '../../engine/exec/exchange.ts';
import type { TableFunction } from '../../engine/file-access.ts';

export const stagedConnector: Connector<StagedRows, readonly Part[]> = {
  name: STAGED,
  isPortable: true,
  describeScan: async ({ table }) => ({ rows: table.handle.rows, rowCost: 1 }),
  async planScan({ table }, width) {
    const { parts, rows } = table.handle;
    const size = Math.ceil(parts.length / width);
    const splits = [];
    for (let first = 0; first < parts.length; first += size)
      splits.push(parts.slice(first, first + size));
    return { splits, estimatedRows: rows };
  },
};

const readJobResult: TableFunction = async ({ positional: [id, ...extra], named }, context) => {
  if (typeof id === 'object' || !/^\d+$/.test(String(id)) || extra.length + named.size > 0)
    throw sqlError('undefinedFunction', 'function job_result takes the id of one job');
  const job = requireDone(await requireJob(Number(id), context));
  const result = await readResult(job.id, context.txn);
  if (result) return stagedTable(result);
  throw sqlError('wrongObjectType', `job ${job.id} wrote to a table, and returns no rows`);
};

export const jobResult: TableFunction = Object.assign(readJobResult, { checksAccess: true });
