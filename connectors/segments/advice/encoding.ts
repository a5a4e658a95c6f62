/** Recommends an encoding objective for a table whose scanned columns are predicted to gain by it. */
import type { TableDefinition } from '../../../catalog/schema/objects.ts';
import type { ConnectorContext } from '../../../engine/connector.ts';
import { nth } from '../../../engine/plan/build.ts';
import type { Asking, Design, Recommendation } from '../../../engine/structures.ts';
import { type Choice, costOf } from '../encodings/choice.ts';
import { type Segment, SEGMENTS, storedName } from '../segment.ts';
import { type Extent, MIN_ROWS } from './filters.ts';

const OBJECTIVE = 'balanced';

/** A smaller table is read from its store in no time, however it is encoded. */
const MIN_BYTES = 16 * 2 ** 20;

/** Every write pays for the choice, so scans must gain this much. */
const MIN_GAIN = 1.5;

/** What one row's worth of work takes. */
const ROW_NANOSECONDS = 3;

/** It is answered with a `Choice` for each of the file's columns. */
export interface Forecast {
  readonly kind: 'forecast';
  readonly segment: Segment;
  readonly objective: typeof OBJECTIVE;
}

const DESIGN: Design = {
  ...{ kind: 'encoding', definition: `encoding = '${OBJECTIVE}'`, bytes: 0 },
  means: { option: 'encoding', value: OBJECTIVE },
};

export async function recommendEncoding(
  table: TableDefinition,
  asked: readonly Asking[],
  { files, rowsRead }: Extent,
  context: ConnectorContext,
): Promise<Recommendation[]> {
  const standing = table.options?.advised?.find(({ option }) => option === 'encoding');
  if (table.options?.encoding && !standing) return [];
  if (!standing && files.reduce((sum, { bytes }) => sum + bytes, 0) < MIN_BYTES) return [];
  const scans = asked
    .map(({ runs, ...rest }) => ({ ...rest, rows: rowsRead(runs.at(-1) ?? []) }))
    .filter(({ rows }) => rows >= MIN_ROWS);
  if (scans.length === 0) return [];
  const paying = (before: number, after: number) => [
    { weight: 1, before, ways: [{ design: DESIGN, after }] },
  ];
  // The models tell nothing of files that have been encoded by them.
  if (standing) return paying(standing.gain * MIN_ROWS, MIN_ROWS);
  const [segment] = files
    .filter(({ layout, encodings }) => !layout && !encodings)
    .sort((a, b) => b.rows - a.rows);
  if (!segment || segment.rows < MIN_ROWS) return [];
  const forecast: Forecast = { kind: 'forecast', segment, objective: OBJECTIVE };
  const choices = await context.workers.call<Choice[]>(SEGMENTS, forecast, context.signal, false);
  const workOf = (side: 'current' | 'best') => {
    let nanoseconds = 0;
    for (const { weight, rows, fields } of scans) {
      const names = fields.map((field) => storedName(nth(table.columns, field).id));
      for (const choice of choices.filter(({ name }) => names.includes(name)))
        nanoseconds += (weight * rows * costOf(choice[side], OBJECTIVE)) / segment.rows;
    }
    return nanoseconds / ROW_NANOSECONDS;
  };
  const growth = choices.reduce((sum, { current, best }) => sum + best.bytes - current.bytes, 0);
  const [before, after] = [workOf('current'), workOf('best')];
  return growth <= 0 && before > MIN_GAIN * after ? paying(before, after) : [];
}
