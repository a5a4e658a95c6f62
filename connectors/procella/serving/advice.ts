/** Recommends a faster search of its key for a table whose lookups are served from memory. */
import { columnOf, namedIndexes, type TableDefinition } from '../../../catalog/schema/objects.ts';
import type { ConnectorContext } from '../../../engine/connector.ts';
import { integerReader } from '../../../engine/exec/vectors/packed-columns.ts';
import type { Design, Recommendation } from '../../../engine/structures.ts';
import { MIN_ROWS, tryColumn } from '../../segments/advice/filters.ts';
import { addedBy } from '../../segments/deltas.ts';
import { filterIndexesOf } from '../../segments/filters/methods.ts';
import { estimateFiting } from '../../segments/fiting/budget.ts';
import { fiting } from '../../segments/fiting/method.ts';
import { orderOf } from '../../segments/options.ts';
import { estimatePointIndex } from '../../segments/resident/point-index.ts';
import type { Residents } from '../../segments/resident/residents.ts';

const MIN_READS = 1000;

/** Reads are counted in memory alone, so what was built is given this long to be used again. */
const PATIENCE_MS = 3 * 86_400_000;

/** In rows' worth of work: a served lookup less its search, and one step of a search. */
const LOOKUP_COST = 5000;
const STEP_COST = 5;

const MIN_SEARCH_GAIN = 1.1;

/** A lookup repays the hashing of this many keys. */
const KEYS_A_READ = 8;

/** A point index may take this share of the memory for serving. */
const MAX_MEMORY_SHARE = 1 / 8;

/** Nothing, if the user has chosen how its key is searched. */
export async function recommendSearch(
  table: TableDefinition,
  residents: Residents,
  context: ConnectorContext,
): Promise<Recommendation[]> {
  const [id] = orderOf(table);
  if (id === undefined) return [];
  const key = columnOf(table, id);
  const isFitted = (indexes = table.indexes) =>
    filterIndexesOf(table, indexes).some(
      ({ method, column }) => method === fiting.name && column.id === id,
    );
  const { advised = [], pointIndex } = table.options ?? {};
  const isHashed = advised.some(({ option }) => option === 'point_index');
  if (isFitted(namedIndexes(table)) || (pointIndex && !isHashed)) return [];

  const { reads = 0, segments } = residents.find(table) ?? {};
  const usedAt = [...(segments?.values() ?? [])].reduce((at, each) => Math.max(at, each.usedAt), 0);
  const isIdle = performance.now() - usedAt > PATIENCE_MS;
  if (isIdle || (reads < MIN_READS && !isHashed && !isFitted())) return [];
  const { layer, maxBytes } = residents.options;
  const { roots } = (await layer.manifestOf(table, context)).table;
  const written = addedBy(roots).filter(({ segment }) => !segment.held);
  const files = written.map(({ segment }) => segment);
  const rows = files.reduce((sum, file) => sum + file.rows, 0);
  if (rows < MIN_ROWS) return [];

  const { distinctShare } = await tryColumn(key, [], files, context);
  // The least keys of a sorted file's blocks are its quantiles.
  const { segment, zoneMaps } = written.reduce((a, b) => (b.segment.rows > a.segment.rows ? b : a));
  const sample = zoneMaps[id]?.min ?? [];
  const [fileRows, keys] = [segment.rows, rows * distinctShare];
  const steps = 2 * Math.log2(fileRows);
  const ways: { design: Design; after: number }[] = [];
  const add = (name: string, bytes: number, left: number, means: Design['means']) => {
    const design = { kind: 'index', definition: `${name} (${key.name})`, bytes, means } as const;
    ways.push({ design, after: LOOKUP_COST + STEP_COST * left });
  };
  if (fiting.takes(key.type)) {
    const { bytes, gain } = estimateFiting(key.type, sample, fileRows);
    if (gain >= MIN_SEARCH_GAIN)
      add(fiting.name, (bytes * rows) / fileRows, steps / gain, {
        method: fiting.name,
        column: id,
      });
  }
  const { bytes, readsSaved } = estimatePointIndex(fileRows, keys);
  const isRepaid = isHashed || (pointIndex === undefined && reads * KEYS_A_READ >= keys);
  if (isRepaid && integerReader(key.type) && bytes <= MAX_MEMORY_SHARE * maxBytes)
    add('point index', bytes, steps - readsSaved, { option: 'point_index', value: 'on' });
  return [{ weight: Math.max(reads, MIN_READS), before: LOOKUP_COST + STEP_COST * steps, ways }];
}
