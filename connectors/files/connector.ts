/** The coordinator's half of the connector for users' own files. It never loads the kernel. */
import { SqlError } from '../../catalog/errors.ts';
import type { Connector, FileAccess, TableFunction } from '../../engine/connector.ts';
import type { Bounds } from './confinement.ts';
import { createFileAccess } from './copy/access.ts';
import type { FilesHandle, FilesSplit } from './handle.ts';
import { planSplits } from './splits.ts';
import { Surveys } from './surveys.ts';
import { createTableFunctions } from './table-functions.ts';

const PARQUET_ROW_COST = 2;
const TEXT_ROW_COST = 40;

const connector: Connector<FilesHandle, FilesSplit> = {
  name: 'files',
  describeScan: async ({ table: { handle } }) => ({
    rows: handle.estimatedRows,
    rowCost: handle.format === 'parquet' ? PARQUET_ROW_COST : TEXT_ROW_COST,
  }),
  async planScan({ table: { handle }, fields }, width) {
    const fault = fields.map((field) => handle.faults?.[field]).find(Boolean);
    if (fault) throw new SqlError(fault);
    const { length } = handle.files;
    return {
      splits: planSplits(handle, width),
      estimatedRows: handle.estimatedRows,
      digits: fields.map((field) => digits(handle, field)),
      summary: `${length} ${length === 1 ? 'file' : 'files'}`,
    };
  },
};

function digits(handle: FilesHandle, field: number): number | undefined {
  if (handle.format === 'csv') return handle.readings[field]?.digits;
  const column = handle.format === 'json' ? handle.columns[field] : undefined;
  return column?.list ? undefined : column?.reading.digits;
}

export function createFiles(options: Bounds): {
  connector: Connector;
  tableFunctions: ReadonlyMap<string, TableFunction>;
  access: FileAccess;
} {
  const surveys = new Surveys();
  return {
    connector,
    tableFunctions: createTableFunctions(options, surveys),
    access: createFileAccess(options, surveys),
  };
}
