/** The Bloom filter as an index method: plain at first, and learned where its misses make that smaller. */
import { sqlError } from '../../../../catalog/errors.ts';
import { INT4, type SqlType } from '../../../../catalog/types.ts';
import { compareValues } from '../../../../catalog/values/compare.ts';
import type { Value } from '../../../../catalog/values/value.ts';
import type { KernelQuery, TaskContext } from '../../../../engine/worker-connector.ts';
import { BLOCK_ROWS, blockCount, blockStart } from '../../segment.ts';
import { coderOf, hasCodes } from '../codes.ts';
import { elementOf, type FilterMethod, type FilterSite } from '../method.ts';
import { type Model, plainModel, type Position, positionOf, regionOf } from './model.ts';
import { BloomBuilder, blocksWith, parseHeader, readHeader } from './pages.ts';
import { DEFAULT_BITS_PER_KEY } from './sizing.ts';
import { type Evidence, train } from './training.ts';

const [MIN_BITS_PER_KEY, MAX_BITS_PER_KEY] = [4, 32];

const SAMPLED_KEYS = 2 ** 15;

function parseBitsPerKey(text = String(DEFAULT_BITS_PER_KEY)): number {
  const bits = Number(text);
  if (/^\d+$/.test(text) && bits >= MIN_BITS_PER_KEY && bits <= MAX_BITS_PER_KEY) return bits;
  throw sqlError('invalidParameterValue', `invalid value for option "bits_per_key": ${text}`, {
    hint: `Give a whole number from ${MIN_BITS_PER_KEY} to ${MAX_BITS_PER_KEY}.`,
  });
}

async function* build(
  model: Model,
  values: KernelQuery,
  type: SqlType,
  task: TaskContext,
  { segment }: FilterSite,
) {
  const starts = Array.from({ length: blockCount(segment) + 1 }, (_, at) =>
    blockStart(segment, at),
  );
  const builder = new BloomBuilder(model, starts);
  const coded = `f0, ${coderOf(type).inKernel('held.f1')} AS f1`;
  if (model.cuts.length === 0) {
    const region = model.steps[0]!;
    const pairs = `SELECT ${coded} FROM (${values}) AS held`;
    for await (const [rows, codes] of task.readIntegers(pairs))
      for (let at = 0; at < rows!.length; at++) builder.add(rows![at]!, codes![at]!, region);
  } else {
    // The kernel orders some values otherwise, so regions are found by the code that probes use.
    const triples = `SELECT ${coded}, held.f1 AS f2 FROM (${values}) AS held`;
    for await (const { rowCount, columns } of task.read(triples, [INT4, INT4, type])) {
      const [rows, codes, held] = columns as [number[], number[], NonNullable<Value>[]];
      for (let at = 0; at < rowCount; at++)
        builder.add(rows[at]!, codes[at]!, regionOf(model, positionOf(held[at]!, type)));
    }
  }
  yield* builder.pages();
}

/** Blocks are taken to be of the usual length, which is near enough for a prediction. */
async function sampleKeys(
  values: KernelQuery,
  type: SqlType,
  task: TaskContext,
  rows: number,
): Promise<Omit<Evidence, 'misses'>> {
  const stride = Math.ceil(rows / SAMPLED_KEYS);
  const drawn = `SELECT DISTINCT f1, hash(f1, f0 // ${BLOCK_ROWS}) AS lot FROM (${values})
    WHERE lot % ${stride} = 0`;
  const sample = `SELECT f1 AS f0, CAST(count(*) OVER () AS INTEGER) AS f1
    FROM (${drawn}) ORDER BY lot LIMIT ${SAMPLED_KEYS}`;
  const ends = `SELECT unnest([min(f1), max(f1)]) AS f0 FROM (${values})`;
  const positionsIn = (column: readonly Value[] = []) =>
    column.flatMap((value) => (value === null ? [] : positionOf(value, type)));
  const [keys, span]: [Position[], Position[]] = [[], []];
  let keyCount = 0;
  for await (const { columns } of task.read(sample, [type, INT4])) {
    keys.push(...positionsIn(columns[0]));
    keyCount = stride * Number(columns[1]![0]);
  }
  for await (const { columns } of task.read(ends, [type])) span.push(...positionsIn(columns[0]));
  return { keys, keyCount, least: span[0] ?? 0, greatest: span[1] ?? 0 };
}

export const bloom: FilterMethod = {
  name: 'bloom',
  options: new Map([['bits_per_key', parseBitsPerKey]]),
  takes: (column) => hasCodes(elementOf(column)),

  build(values, type, task, site) {
    const model = plainModel(parseBitsPerKey(site.index.options?.bits_per_key));
    return build(model, values, type, task, site);
  },

  async retrain(values, type, task, { misses, header, ...site }) {
    const evidence = { ...(await sampleKeys(values, type, task, site.segment.rows)), misses };
    const bitsPerKey = parseBitsPerKey(site.index.options?.bits_per_key);
    const model = train(evidence, bitsPerKey, parseHeader(header).model);
    return model && build(model, values, type, task, site);
  },

  async describe(pages) {
    const { length } = (await readHeader(pages)).model.bitsPerKey;
    return length > 1 ? `learned bloom, ${length} regions` : 'bloom';
  },

  probeFor(ranges, type) {
    const points = ranges.flatMap(({ low, high }) =>
      low && high && compareValues(type, low.value, high.value) === 0 ? [low.value] : [],
    );
    if (points.length < ranges.length) return undefined;
    const sought = points.map((point) => ({
      code: coderOf(type).of(point),
      position: positionOf(point, type),
    }));
    return async (pages, rows, noteMiss) => {
      const header = await readHeader(pages);
      const { starts } = header;
      for (const { code, position } of sought) {
        const blocks = await blocksWith(pages, header, code, position);
        for (const block of blocks) rows.addRange(starts[block], starts[block + 1]);
        // A value that one block holds is a miss to the others, and the rate is theirs too.
        if (blocks.length < starts.length - 1) noteMiss?.(position);
      }
    };
  },
};
