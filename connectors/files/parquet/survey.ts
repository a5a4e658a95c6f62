/** Reads a Parquet file's footer, on a worker. */
import { SqlError, sqlError } from '../../../catalog/errors.ts';
import {
  arrayOf,
  INT4,
  INT8,
  MAX_NUMERIC_PRECISION,
  type SqlType,
  TEXT,
} from '../../../catalog/types.ts';
import type { Value } from '../../../catalog/values/value.ts';
import type { TaskContext } from '../../../engine/worker-connector.ts';
import { fieldList } from '../../../engine/sql/print/kernel-values.ts';
import { itemAt } from '../columns.ts';
import { fileError, kernelPaths, type SourceFile } from '../source-file.ts';
import type { TypedSurvey } from '../typed-table.ts';
import { HAS_SIGNED_BOUNDS, sortsUnsigned } from './bounds.ts';
import { ourType } from './types.ts';

export interface ParquetSurvey extends TypedSurvey {
  /** The types as the kernel spells them. */
  readonly stored: readonly string[];
  /** The number of rows in each row group. */
  readonly groups: readonly number[];
  /** The places of the columns whose bounds are in the wrong order. */
  readonly misordered: readonly number[];
}

/** Unless told of NaN, which writers leave out of their bounds, the kernel filters it wrongly. */
export function parquetRelation(paths: readonly string[]): string {
  return `read_parquet(${kernelPaths(paths)}, hive_partitioning = false, can_have_nan = true)`;
}

export async function surveyParquet(file: SourceFile, task: TaskContext): Promise<ParquetSurvey> {
  async function select<Row extends Value[]>(
    columns: Readonly<Record<string, SqlType>>,
    from: string,
  ): Promise<Row[]> {
    const rows: Row[] = [];
    const sql = `SELECT ${fieldList(Object.keys(columns))} FROM ${from}`;
    for await (const batch of task.read(sql, Object.values(columns))) {
      for (let row = 0; row < batch.rowCount; row++) {
        rows.push(batch.columns.map((column) => column[row] ?? null) as Row);
      }
    }
    return rows;
  }

  const path = kernelPaths([file.path]);
  try {
    const described = await select<[string]>(
      { column_type: TEXT },
      `(DESCRIBE SELECT * FROM ${parquetRelation([file.path])})`,
    );
    const schema = await select<SchemaElement>(
      {
        name: TEXT,
        'CAST(num_children AS INTEGER)': INT4,
        'CAST(precision AS INTEGER)': INT4,
        type: TEXT,
      },
      `parquet_schema(${path})`,
    );
    const groups = await select<[bigint, string[] | null]>(
      {
        'any_value(row_group_num_rows)': INT8,
        [`list(path_in_schema) FILTER (WHERE ${HAS_SIGNED_BOUNDS})`]: arrayOf(TEXT),
      },
      `parquet_metadata(${path}) GROUP BY row_group_id ORDER BY row_group_id`,
    );
    const signed = new Set(groups.flatMap(([, names]) => names ?? []));
    const columns = topLevelColumns(schema);
    const stored = columns.map(({ precision, type }, index) => {
      // The kernel would read a wider decimal as a double, and lose digits.
      if (precision > MAX_NUMERIC_PRECISION) return `decimal of ${precision} digits`;
      const [name] = itemAt(described, index);
      return type === 'INT96' && name === 'TIMESTAMP' ? type : name;
    });
    const sizes = groups.map(([rows]) => Number(rows));
    return {
      names: columns.map(({ name }) => name),
      stored,
      types: stored.map((name) => ourType(name) ?? name),
      groups: sizes,
      misordered: columns.flatMap(({ name, type }, place) =>
        (signed.has(name) && sortsUnsigned(itemAt(stored, place), type)) ||
        [...signed].some((path) => path.startsWith(`${name}, `))
          ? place
          : [],
      ),
      rows: sizes.reduce((sum, rows) => sum + rows, 0),
    };
  } catch (error) {
    const named = fileError('read Parquet file', file.name, error);
    // The kernel reports some kinds of damage as faults of its own.
    const damaged = error instanceof SqlError && error.is('internalError');
    throw damaged ? sqlError('dataException', named.message) : named;
  }
}

type SchemaElement = [
  name: string,
  children: number | null,
  precision: number | null,
  type: string | null,
];

/**
 * The schema is a tree in preorder. The names are taken from it because the kernel renames those
 * that differ only in letter case. `precision` is the greatest anywhere in the column.
 */
function topLevelColumns(schema: readonly SchemaElement[]) {
  const columns = [];
  for (let at = 1; at < schema.length;) {
    const column = { name: itemAt(schema, at)[0], precision: 0, type: itemAt(schema, at)[3] };
    for (let pending = 1; pending > 0; pending--) {
      const [, children, precision] = itemAt(schema, at++);
      pending += children ?? 0;
      column.precision = Math.max(column.precision, precision ?? 0);
    }
    columns.push(column);
  }
  return columns;
}
