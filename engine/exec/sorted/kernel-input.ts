/** Reads the result of a kernel query as a stream of rows with normalized keys. */
import { BYTEA, MAX_NUMERIC_PRECISION, type SqlType } from '../../../catalog/types.ts';
import type { KernelQuery } from '../../worker-connector.ts';
import { nth } from '../../plan/build.ts';
import { awaiting } from '../../sort/pacing.ts';
import { deriveCodes } from '../../sort/presorted.ts';
import { BlockWriter } from '../../sort/rows.ts';
import type { Dialect } from '../../sql/print/dialect.ts';
import { fieldList } from '../../sql/print/kernel-values.ts';
import type { RunningTask } from '../running-task.ts';
import { writeRows } from './from-vectors.ts';
import { Layout } from './payload.ts';
import { isSelfOrdering, type KeyColumn, plainStream, rekey, type Stream } from './streams.ts';

export interface KernelInput {
  readonly query: KernelQuery;
  readonly types: readonly SqlType[];
  /** Columns of the query, of any types. */
  readonly keys: readonly KeyColumn[];
  /** How many of the query's columns the stream keeps. The rest serve only as keys. */
  readonly width: number;
  readonly dialect: Dialect;
}

/** The two sides of a join may differ in precision, and their keys must not. */
function widened(type: SqlType): SqlType {
  if (type.kind === 'numeric') return { ...type, precision: MAX_NUMERIC_PRECISION };
  if (type.kind === 'array') return { ...type, element: widened(type.element) };
  if (type.kind !== 'record') return type;
  return { ...type, fields: type.fields.map((field) => ({ ...field, type: widened(field.type) })) };
}

/** Bytes that ascend as the value does. Without the empty string, a short key is an integer. */
function orderingBytes(sql: string, type: SqlType, dialect: Dialect): string {
  const value = dialect.comparable({ sql: dialect.typed(sql, widened(type)), type });
  const key = `create_sort_key(${value}, 'ASC NULLS LAST', '', 'ASC NULLS LAST')`;
  return `CASE WHEN ${sql} IS NOT NULL THEN ${key} END`;
}

/** The rows have no codes. Each `open` runs the query, on the task's one connection. */
export function readUnsorted(task: RunningTask, input: KernelInput): Stream {
  const { dialect, width } = input;
  const types = [...input.types];
  const list = types.map((_, place) => `f${place}`);
  const keys = input.keys.map((key) => {
    const type = nth(types, key.column);
    if (isSelfOrdering(type)) return key;
    list.push(orderingBytes(`unkeyed.f${key.column}`, type, dialect));
    return { ...key, column: types.push(BYTEA) - 1 };
  });
  const query =
    types.length === input.types.length
      ? input.query
      : `SELECT ${fieldList(list)} FROM (${input.query}) AS unkeyed`;

  async function* blocks() {
    const out = new BlockWriter();
    for await (const chunk of task.chunks(query)) {
      writeRows(chunk, types, out);
      yield out.take();
    }
  }

  const unkeyed = plainStream(Layout.of(types), 0, () => awaiting(blocks()));
  return keys.length === 0 ? unkeyed : rekey(unkeyed, 0, keys, width);
}

/**
 * For a query whose rows are in the order of the first `sorted` keys. They get codes as they pass,
 * and one that is out of order is an error that names `name`.
 */
export function readSorted(
  task: RunningTask,
  input: KernelInput,
  name: string,
  sorted = input.keys.length,
): Stream {
  const stream = readUnsorted(task, input);
  return { ...stream, open: () => deriveCodes(stream.open(), sorted, task.counters, name) };
}
