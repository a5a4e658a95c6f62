/** On a worker: tries logged conditions on a few blocks, to learn how many a filter would rule out. */
import type { ColumnDefinition } from '../../../catalog/schema/objects.ts';
import type { SqlType } from '../../../catalog/types.ts';
import { compareValues } from '../../../catalog/values/compare.ts';
import type { Value } from '../../../catalog/values/value.ts';
import { nth } from '../../../engine/plan/build.ts';
import { endsBefore, startsAfter, type ValueRange } from '../../../engine/plan/ranges.ts';
import type { TaskContext } from '../../../engine/worker-connector.ts';
import type { Reader } from '../reader.ts';
import type { Piece } from '../segment.ts';

/** A question is given up once more than this share of so many trials have found a row. */
const HOPELESS_SHARE = 3 / 4;
const MIN_TRIALS = 6;

/** For each run of a template, the values of one column that pass. */
type Runs = readonly (readonly ValueRange[])[];

export interface Trial {
  readonly kind: 'trial';
  readonly column: ColumnDefinition;
  readonly questions: readonly Runs[];
  /** One block each. Any first few are spread over the table. */
  readonly blocks: readonly Piece[];
}

export interface TrialReply {
  /** For each question: of the blocks that zone maps let through, the share that has a match. */
  readonly matching: readonly number[];
  /** A block's distinct values, for each of its rows. */
  readonly distinctShare: number;
}

type Present = NonNullable<Value>;

function holds(type: SqlType, ascending: readonly Present[], range: ValueRange): boolean {
  let [low, high] = [0, ascending.length];
  while (low < high) {
    const middle = (low + high) >> 1;
    if (startsAfter(type, range, nth(ascending, middle))) low = middle + 1;
    else high = middle;
  }
  return low < ascending.length && !endsBefore(type, range, nth(ascending, low));
}

export async function runTrial(
  { column, questions, blocks }: Trial,
  reader: Reader,
  task: TaskContext,
): Promise<TrialReply> {
  const { type } = column;
  const tallies = questions.map((runs) => ({ runs, trials: 0, matches: 0 }));
  let [rows, distinct] = [0, 0];
  for (const block of blocks) {
    const sql = await reader.select([column], { kind: 'stored', pieces: [block] });
    const values: Value[] = [];
    for await (const { columns } of task.read(sql, [type])) values.push(...nth(columns, 0));
    const ascending = values
      .filter((value) => value !== null)
      .sort((a, b) => compareValues(type, a, b))
      .filter((value, at, all) => at === 0 || compareValues(type, value, nth(all, at - 1)) !== 0);
    rows += values.length;
    distinct += ascending.length;
    const [min, max] = [ascending[0], ascending.at(-1)];
    if (min === undefined || max === undefined) continue;
    const reaches = (range: ValueRange) =>
      !endsBefore(type, range, min) && !startsAfter(type, range, max);
    for (const tally of tallies) {
      for (const ranges of tally.runs.filter((each) => each.some(reaches))) {
        tally.trials++;
        tally.matches += Number(ranges.some((range) => holds(type, ascending, range)));
      }
    }
    const isHopeless = ({ runs, trials, matches }: (typeof tallies)[number]) =>
      trials >= Math.max(MIN_TRIALS, 3 * runs.length) && matches > HOPELESS_SHARE * trials;
    if (tallies.length > 0 && tallies.every(isHopeless)) break;
  }
  return {
    matching: tallies.map(({ trials, matches }) => (trials > 0 ? matches / trials : 1)),
    distinctShare: distinct / Math.max(rows, 1),
  };
}
