/** Reads the footers of many Parquet files at once, on a worker. */
import { createHash } from 'node:crypto';
import { SqlError } from '../../../catalog/errors.ts';
import { BOOL, FLOAT8, INT4, type SqlType, TEXT } from '../../../catalog/types.ts';
import { rowsOfBatch, type Value } from '../../../catalog/values/value.ts';
import { nth } from '../../../engine/plan/build.ts';
import { fieldList } from '../../../engine/sql/print/kernel-values.ts';
import type { TaskContext } from '../../../engine/worker-connector.ts';
import { HAS_SIGNED_BOUNDS } from '../../files/parquet/bounds.ts';
import { surveyParquet } from '../../files/parquet/survey.ts';
import { kernelPaths, type SourceFile } from '../../files/source-file.ts';

/** What one row group records of one column. Bounds are in the kernel's text. */
export interface Chunk {
  readonly rows: number;
  readonly nulls: number | null;
  readonly min: string | null;
  readonly max: string | null;
  readonly isMaxCut: boolean;
  /** The bounds are in the format's old fields, for which all was compared as signed. */
  readonly isSigned: boolean;
}

export interface FileColumn {
  readonly name: string;
  /** The type as the kernel spells it, and as we do. One that we lack is given by its name. */
  readonly stored: string;
  readonly type: SqlType | string;
  readonly isRequired: boolean;
  /** Parquet's own type. A nested column has none, and no chunks. */
  readonly physical?: string;
  readonly chunks: readonly Chunk[];
}

export interface Footer {
  /** Equal for files whose schemas are. */
  readonly schema: string;
  readonly rows: number;
  readonly columns: readonly FileColumn[];
}

type Element = [children: number, physical: string | null, repetition: string | null, all: string];

const ELEMENT = {
  'CAST(coalesce(num_children, 0) AS INTEGER)': INT4,
  type: TEXT,
  repetition_type: TEXT,
  'CAST((name, type_length, converted_type, scale, precision, logical_type, duckdb_type) AS VARCHAR)':
    TEXT,
};

type ChunkRow = [
  leaf: number,
  rows: number,
  nulls: number | null,
  min: string | null,
  max: string | null,
  isMaxCut: boolean,
  isSigned: boolean,
];

const CHUNK = {
  'CAST(column_id AS INTEGER)': INT4,
  'CAST(row_group_num_rows AS DOUBLE)': FLOAT8,
  'CAST(stats_null_count AS DOUBLE)': FLOAT8,
  'coalesce(stats_min_value, stats_min)': TEXT,
  'coalesce(stats_max_value, stats_max)': TEXT,
  'max_is_exact IS FALSE': BOOL,
  [HAS_SIGNED_BOUNDS]: BOOL,
};

async function rowsByFile<Row extends Value[]>(
  columns: Readonly<Record<string, SqlType>>,
  from: string,
  task: TaskContext,
): Promise<Map<string, Row[]>> {
  const byFile = new Map<string, Row[]>();
  const sql = `SELECT ${fieldList(['file_name', ...Object.keys(columns)])} FROM ${from}`;
  for await (const batch of task.read(sql, [TEXT, ...Object.values(columns)])) {
    for (const [path, ...row] of rowsOfBatch(batch)) {
      const rows = byFile.get(path as string) ?? [];
      byFile.set(path as string, rows);
      rows.push(row as Row);
    }
  }
  return byFile;
}

/** The schema is a tree in preorder, and row groups number its leaves. */
function topLevel(elements: readonly Element[]) {
  const columns: { isRequired: boolean; physical?: string; leaf?: number }[] = [];
  for (let at = 1, leaves = 0; at < elements.length;) {
    const [children, physical, repetition] = nth(elements, at);
    const isFlat = children === 0 && physical !== null && repetition !== 'REPEATED';
    columns.push({
      isRequired: repetition === 'REQUIRED',
      ...(isFlat && { physical, leaf: leaves }),
    });
    for (let pending = 1; pending > 0; pending--) {
      const [below] = nth(elements, at++);
      pending += below;
      if (below === 0) leaves++;
    }
  }
  return columns;
}

function chunksByLeaf(rows: readonly ChunkRow[]): Chunk[][] {
  const leaves: Chunk[][] = [];
  for (const [leaf, count, nulls, min, max, isMaxCut, isSigned] of rows)
    if (count > 0) (leaves[leaf] ??= []).push({ rows: count, nulls, min, max, isMaxCut, isSigned });
  return leaves;
}

/** Its errors name the user's file, and not our copy. */
async function survey(file: SourceFile, task: TaskContext) {
  try {
    return await surveyParquet(file, task);
  } catch (error) {
    if (!(error instanceof SqlError)) throw error;
    const message = error.message.replaceAll(file.path, () => file.name);
    throw new SqlError({ ...error.toJSON(), message });
  }
}

async function readTogether(files: readonly SourceFile[], task: TaskContext) {
  const paths = kernelPaths(files.map(({ path }) => path));
  try {
    const schemas = `parquet_schema(${paths}) ORDER BY column_id`;
    const groups = `parquet_metadata(${paths}) ORDER BY row_group_id`;
    return {
      schemas: await rowsByFile<Element>(ELEMENT, schemas, task),
      groups: await rowsByFile<ChunkRow>(CHUNK, groups, task),
    };
  } catch (error) {
    // One at a time, the file at fault gets its name.
    for (const file of files) await survey(file, task);
    throw error;
  }
}

/** It takes two calls of the kernel, and a survey for each different schema. */
export async function readFooters(files: readonly SourceFile[], task: TaskContext) {
  const { schemas, groups } = await readTogether(files, task);
  const surveys = new Map<string, Awaited<ReturnType<typeof survey>>>();
  const footers: Footer[] = [];
  for (const file of files) {
    const elements = schemas.get(file.path);
    if (!elements) throw new Error(`the kernel gave no schema for ${file.name}`);
    const schema = createHash('sha256').update(JSON.stringify(elements)).digest('base64');
    const surveyed = surveys.get(schema) ?? (await survey(file, task));
    surveys.set(schema, surveyed);
    const leaves = chunksByLeaf(groups.get(file.path) ?? []);
    const columns = topLevel(elements).map(({ leaf, ...column }, place) => ({
      ...column,
      name: nth(surveyed.names, place),
      stored: nth(surveyed.stored, place),
      type: nth(surveyed.types, place),
      chunks: (leaf !== undefined && leaves[leaf]) || [],
    }));
    const rows = (leaves[0] ?? []).reduce((sum, chunk) => sum + chunk.rows, 0);
    footers.push({ schema, rows, columns });
  }
  return footers;
}
