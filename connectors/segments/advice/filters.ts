/** Offers `OPTIMIZE` a filter for each column on which zone maps leave many blocks with no match. */
import {
  type ColumnDefinition,
  namedIndexes,
  type TableDefinition,
} from '../../../catalog/schema/objects.ts';
import { isKeyType } from '../../../catalog/values/key-codec.ts';
import type { ConnectorContext } from '../../../engine/connector.ts';
import { nth } from '../../../engine/plan/build.ts';
import type { Expr } from '../../../engine/plan/nodes.ts';
import { fieldRanges, intersect, type ValueRange } from '../../../engine/plan/ranges.ts';
import type { Asking, Design, Offer } from '../../../engine/structures.ts';
import { estimateBloom } from '../filters/bloom/sizing.ts';
import { filterIndexesOf, methodNamed } from '../filters/methods.ts';
import { estimateSnarf } from '../filters/snarf/snarf.ts';
import { blocksOf } from '../scan.ts';
import { BLOCK_ROWS, type Piece, type Segment, SEGMENTS } from '../segment.ts';
import type { Trial, TrialReply } from './sampling.ts';

/** A scan of fewer rows is over before a filter could show. */
export const MIN_ROWS = 6 * BLOCK_ROWS;

const SAMPLED_BLOCKS = 12;
const TRIED_RUNS = 32;
const COSTED_RUNS = 6;

/** A column is worth a method only for the templates that would skip this share of their blocks. */
const MIN_SKIPPED = 1 / 2;

/** What asking a filter about one block costs, as a share of reading it. */
const PROBE_SHARE = 0.002;

/** `keys` counts each distinct value once for every block that has it. */
type Estimate = (rows: number, keys: number) => { bytes: number; falsePositiveRate: number };

/** Of those that serve as many templates, the first is taken. */
const ESTIMATES = new Map<string, Estimate>([
  ['bloom', (_, keys) => estimateBloom({ rows: keys, distinct: keys })],
  ['snarf', (rows) => estimateSnarf(rows)],
  ['inverted', (rows, keys) => ({ bytes: 2 * rows + 6 * keys, falsePositiveRate: 0 })],
]);

/** How a table lies today. */
export interface Extent {
  readonly files: readonly Segment[];
  /** What zone maps, partitions and the layout leave of it. */
  readonly rowsRead: (filters: readonly Expr[]) => number;
}

interface Question {
  /** Its place among the templates. */
  readonly template: number;
  readonly before: number;
  readonly runs: readonly (readonly ValueRange[])[];
}

const mean = (values: readonly number[]) =>
  values.reduce((sum, value) => sum + value, 0) / values.length;

function rangesByField(filters: readonly Expr[]): Map<number, readonly ValueRange[]> {
  const found = new Map<number, readonly ValueRange[]>();
  for (const { field, type, ranges } of filters.flatMap((each) => fieldRanges(each) ?? [])) {
    const earlier = found.get(field);
    found.set(field, earlier ? intersect(type, earlier, ranges) : ranges);
  }
  return found;
}

/** By field. */
function questionsOf(asked: readonly Asking[], extent: Extent): Map<number, Question[]> {
  const questions = new Map<number, Question[]>();
  asked.forEach(({ runs }, template) => {
    const bounded = runs.slice(-TRIED_RUNS).map(rangesByField);
    const fields = [...nth(bounded, 0).keys()].filter((field) =>
      bounded.every((run) => run.has(field)),
    );
    if (fields.length === 0) return;
    const before = mean(runs.slice(-COSTED_RUNS).map((filters) => extent.rowsRead(filters)));
    for (const field of before < MIN_ROWS ? [] : fields) {
      const own = { template, before, runs: bounded.map((run) => run.get(field) ?? []) };
      questions.set(field, [...(questions.get(field) ?? []), own]);
    }
  });
  return questions;
}

/** Steps of the golden ratio, so that any first few are far apart. */
function spreadOver(files: readonly Segment[]): Piece[] {
  const all = files.flatMap((segment) => blocksOf({ segment }).map((at) => ({ segment, at })));
  const places = Array.from({ length: SAMPLED_BLOCKS }, (_, step) =>
    Math.floor(((0.5 + (step * (Math.sqrt(5) - 1)) / 2) % 1) * all.length),
  );
  return [...new Set(places)]
    .map((place) => nth(all, place))
    .map(({ segment, at }) => ({ segment, blocks: [at] }));
}

export function tryColumn(
  column: ColumnDefinition,
  questions: Trial['questions'],
  files: readonly Segment[],
  { workers, signal }: ConnectorContext,
): Promise<TrialReply> {
  const trial: Trial = { kind: 'trial', column, questions, blocks: spreadOver(files) };
  return workers.call<TrialReply>(SEGMENTS, trial, signal, false);
}

function answers(method: string, { type }: ColumnDefinition, { runs }: Question): boolean {
  const own = methodNamed(method);
  return own.takes(type) && runs.every((ranges) => own.probeFor(ranges, type));
}

/** A column gets one filter at most, and none if the user has given it one. */
export async function offerFilters(
  table: TableDefinition,
  asked: readonly Asking[],
  extent: Extent,
  context: ConnectorContext,
): Promise<Offer[][]> {
  const offers = asked.map((): Offer[] => []);
  const rows = extent.files.reduce((sum, file) => sum + file.rows, 0);
  if (rows < MIN_ROWS) return offers;
  const users = filterIndexesOf(table, namedIndexes(table));
  for (const [field, all] of questionsOf(asked, extent)) {
    const column = nth(table.columns, field);
    if (!isKeyType(column.type) || column.fold) continue;
    const isGiven = ([name]: [string, Estimate]) =>
      users.some((index) => index.method === name && index.column.id === column.id);
    const given = [...ESTIMATES].filter(isGiven);
    const methods = given.length > 0 ? given : [...ESTIMATES];
    const questions = all.filter((each) => methods.some(([name]) => answers(name, column, each)));
    if (questions.length === 0) continue;
    const tried = questions.map(({ runs }) => runs);
    const reply = await tryColumn(column, tried, extent.files, context);
    const plans = methods.map(([method, estimate]) => {
      const { bytes, falsePositiveRate } = estimate(rows, rows * reply.distinctShare);
      const served = questions.flatMap((question, place) => {
        const { template, before, runs } = question;
        const waste = (falsePositiveRate + PROBE_SHARE) * mean(runs.map(({ length }) => length));
        const share = nth(reply.matching, place) + waste;
        if (share > 1 - MIN_SKIPPED || !answers(method, column, question)) return [];
        return { template, before, after: Math.max(share * before, BLOCK_ROWS) };
      });
      return { method, bytes, served };
    });
    const { method, bytes, served } = plans.reduce((a, b) =>
      b.served.length > a.served.length ? b : a,
    );
    const means = { method, column: column.id };
    const design: Design = {
      kind: 'filter',
      definition: `${method} (${column.name})`,
      bytes,
      means,
    };
    for (const { template, ...costs } of served)
      nth(offers, template).push(given.length > 0 ? costs : { ...costs, design });
  }
  return offers;
}
