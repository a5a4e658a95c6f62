/**
 * The columns of a cached copy. The kernel unpacks a compressed decimal of over 18 digits fifty times
 * as slowly as a shorter one. So such a column is stored narrower if its values allow, and else plain.
 */
import { BOOL, TEXT } from '../../catalog/types.ts';
import { rowsOfBatch } from '../../catalog/values/value.ts';
import { fieldList, quoteName } from '../../engine/sql/print/kernel-values.ts';
import type { TaskContext } from '../../engine/worker-connector.ts';

export const NARROW_DIGITS = 18;

function wideScale(type: string): number | undefined {
  const [, precision = 0, scale] = /^DECIMAL\((\d+),(\d+)\)$/.exec(type) ?? [];
  return Number(precision) > NARROW_DIGITS ? Number(scale) : undefined;
}

/** For `CREATE TABLE`: columns that the query's rows can be inserted into. */
export async function declarationsFor(query: string, task: TaskContext): Promise<string> {
  const columns: string[][] = [];
  const described = `SELECT column_name AS f0, column_type AS f1 FROM (DESCRIBE ${query})`;
  for await (const batch of task.read(described, [TEXT, TEXT]))
    columns.push(...(rowsOfBatch(batch) as string[][]));
  const tests = columns.map(([name = '', type = '']) => {
    const whole = NARROW_DIGITS - (wideScale(type) ?? Infinity);
    if (whole < 0) return 'false';
    const limit = 10n ** BigInt(whole);
    return `coalesce(min(${quoteName(name)}) > -${limit} AND max(${quoteName(name)}) < ${limit}, true)`;
  });
  let fits: readonly unknown[] = [];
  if (tests.some((test) => test !== 'false')) {
    const types = tests.map(() => BOOL);
    for await (const batch of task.read(`SELECT ${fieldList(tests)} FROM (${query})`, types))
      [fits = []] = rowsOfBatch(batch);
  }
  const declarations = columns.map(([name = '', type = ''], place) => {
    const scale = wideScale(type);
    if (scale === undefined) return `${quoteName(name)} ${type}`;
    const stored = fits[place]
      ? `DECIMAL(${NARROW_DIGITS}, ${scale})`
      : `${type} USING COMPRESSION uncompressed`;
    return `${quoteName(name)} ${stored}`;
  });
  return declarations.join(', ');
}
