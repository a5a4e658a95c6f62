/** Builds a segment's filters and stores them, on a worker. */
import type { ObjectStore } from '../../../catalog/store/objects.ts';
import type { TaskContext } from '../../../engine/worker-connector.ts';
import type { Reader } from '../reader.ts';
import type { Segment } from '../segment.ts';
import { elementOf, type FilterIndex } from './method.ts';
import { methodNamed } from './methods.ts';
import { filterObject, writePages } from './paged-file.ts';

export async function buildFilters(
  segment: Segment,
  indexes: readonly FilterIndex[],
  reader: Reader,
  objects: ObjectStore,
  task: TaskContext,
): Promise<void> {
  for (const index of segment.held ? [] : indexes) {
    const { type } = index.column;
    const stored = await reader.select([index.column], { kind: 'stored', pieces: [{ segment }] });
    const numbered = `SELECT CAST(row_number() OVER () - 1 AS INTEGER) AS place, f0 AS held FROM (${stored})`;
    const value = type.kind === 'array' ? 'unnest(held)' : 'held';
    const values = `SELECT * FROM (SELECT place AS f0, ${value} AS f1 FROM (${numbered})) WHERE f1 IS NOT NULL`;
    const [object, file] = [filterObject(segment, index), task.temporaryPath()];
    const pages = methodNamed(index.method).build(values, elementOf(type), task, {
      index,
      segment,
    });
    await writePages(file, object, pages);
    await objects.putAll(new Map([[object.name, file]]));
  }
}
