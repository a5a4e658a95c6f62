/** Builds a segment's filters and stores them, on a worker. */
import type { ObjectStore } from '../../../catalog/store/objects.ts';
import type { TaskContext } from '../../../engine/worker-connector.ts';
import type { Reader } from '../reader.ts';
import type { Segment } from '../segment.ts';
import type { FilterIndex } from './filter-index.ts';
import { elementOf, type Experience, type FilterSite } from './method.ts';
import { methodNamed } from './methods.ts';
import { filterObject, writePages } from './paged-file.ts';

async function valuesOf({ segment, index: { column } }: FilterSite, reader: Reader) {
  const stored = await reader.select([column], { kind: 'stored', pieces: [{ segment }] });
  const numbered = `SELECT CAST(row_number() OVER () - 1 AS INTEGER) AS place, f0 AS held FROM (${stored})`;
  const value = column.type.kind === 'array' ? 'unnest(held)' : 'held';
  return `SELECT * FROM (SELECT place AS f0, ${value} AS f1 FROM (${numbered})) WHERE f1 IS NOT NULL`;
}

/** It takes the place of an earlier one in a single step. */
async function store(
  { segment, index }: FilterSite,
  pages: AsyncIterable<Uint8Array>,
  objects: ObjectStore,
  task: TaskContext,
): Promise<void> {
  const [object, file] = [filterObject(segment, index), task.temporaryPath()];
  await writePages(file, object, pages);
  await objects.putAll(new Map([[object.name, file]]));
}

export async function buildFilters(
  segment: Segment,
  indexes: readonly FilterIndex[],
  reader: Reader,
  objects: ObjectStore,
  task: TaskContext,
): Promise<void> {
  for (const index of segment.held ? [] : indexes) {
    const [site, type] = [{ index, segment }, elementOf(index.column.type)];
    const pages = methodNamed(index.method).build(await valuesOf(site, reader), type, task, site);
    await store(site, pages, objects, task);
  }
}

/** Says whether the filter was replaced. */
export async function retrainFilter(
  site: FilterSite & Experience,
  reader: Reader,
  objects: ObjectStore,
  task: TaskContext,
): Promise<boolean> {
  const { method, column } = site.index;
  const values = await valuesOf(site, reader);
  const pages = await methodNamed(method).retrain?.(values, elementOf(column.type), task, site);
  if (pages) await store(site, pages, objects, task);
  return pages !== undefined;
}
