/** The coordinator's half of the connector for users' own files. It never loads the kernel. */
import { SqlError } from '../../catalog/errors.ts';
import type { Connector } from '../../engine/connector.ts';
import type { FileAccess, TableFunction } from '../../engine/file-access.ts';
import { itemAt } from './columns.ts';
import type { Bounds } from './confinement.ts';
import { createFileAccess } from './copy/access.ts';
import type { FilesHandle, FilesSplit } from './handle.ts';
import { fileFilter, isPartitionFilter } from './partitions.ts';
import { planSplits } from './splits.ts';
import { Surveys } from './surveys.ts';
import { createTableFunctions } from './table-functions.ts';

const PARQUET_ROW_COST = 2;
const TEXT_ROW_COST = 40;

/** The rows of some of the files, going by their sizes. */
function rowsOf({ files, estimatedRows }: FilesHandle, isKept: (file: number) => boolean): number {
  const sizes = files.map(({ file }) => file.size + 1);
  const sum = (some: readonly number[]) => some.reduce((total, size) => total + size, 0);
  return Math.ceil(
    estimatedRows * (sum(sizes.filter((_, file) => isKept(file))) / (sum(sizes) || 1)),
  );
}

const connector: Connector<FilesHandle, FilesSplit> = {
  name: 'files',
  filterSupport: ({ handle }, filters) =>
    filters.map((filter) => (isPartitionFilter(handle, filter) ? 'inexact' : 'unsupported')),
  describeScan: async (scan, context) => ({
    rows: rowsOf(scan.table.handle, fileFilter(scan, context)),
    rowCost: scan.table.handle.format === 'parquet' ? PARQUET_ROW_COST : TEXT_ROW_COST,
    isSerial: scan.table.handle.format === 'protobuf',
  }),
  async planScan(scan, width, context) {
    const { handle } = scan.table;
    const { files, damaged = [] } = handle;
    const origins = scan.fields.map((field) => itemAt(handle.origins, field));
    const total = files.length + damaged.length;
    const kept = new Set([...Array(total).keys()].filter(fileFilter(scan, context)));
    const fault =
      damaged.find((_, index) => kept.has(files.length + index)) ??
      origins.map((origin) => typeof origin === 'number' && handle.faults?.[origin]).find(Boolean);
    if (fault) throw new SqlError(fault);
    const isKept = (file: number) => kept.has(file);
    return {
      splits: planSplits(handle, width, isKept),
      estimatedRows: rowsOf(handle, isKept),
      digits: origins.map((origin) =>
        typeof origin === 'number' ? digits(handle, origin) : undefined,
      ),
      summary: `${kept.size < total ? `${kept.size} of ` : ''}${total} ${total === 1 ? 'file' : 'files'}`,
    };
  },
};

function digits(handle: FilesHandle, column: number): number | undefined {
  if (handle.format === 'grid') return handle.readings[column]?.digits;
  const json = handle.format === 'json' ? handle.columns[column] : undefined;
  return json?.list ? undefined : json?.reading.digits;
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
