/** Learns layouts on a worker, and works out what each of some queries would cost under them. */
import { setImmediate as yieldTurn } from 'node:timers/promises';
import type { ColumnDefinition } from '../../../catalog/schema/objects.ts';
import type { LayoutQuery } from '../../../engine/table-kind.ts';
import type { TaskContext } from '../../../engine/worker-connector.ts';
import type { Reader } from '../reader.ts';
import type { Stored } from '../reading.ts';
import { BLOCK_ROWS } from '../segment.ts';
import { calibrate, type Calibration } from './calibration.ts';
import { isBounded } from './coordinates.ts';
import { placementOf } from './keys.ts';
import type { Learned } from './layout.ts';
import { LAYOUTS } from './registry.ts';
import { costOf, simulate } from './simulation.ts';
import { boxQueriesOf, chooseDimensions, draw, sampleOf } from './training.ts';

const POINTS_PER_BLOCK = 48;
const MIN_POINTS = 4096;

/** One layout may learn from this many. Several share fewer, and none is begun after the deadline. */
const MAX_POINTS = 2 ** 18;
const MAX_SHARED_POINTS = 2 ** 16;
const DEADLINE_MS = 7000;

export interface Lesson {
  readonly kind: 'learn';
  readonly names: readonly string[];
  readonly columns: readonly ColumnDefinition[];
  /** The columns that may be dimensions. With no queries to go by, the first are taken. */
  readonly candidates: readonly ColumnDefinition[];
  readonly stored: Stored;
  /** How many rows are sorted as one: the table's, or those of a typical partition. */
  readonly rows: number;
  readonly taught: readonly LayoutQuery[];
  readonly judged: readonly LayoutQuery[];
  /** The table's layout, if its dimensions still suit the rows. */
  readonly current?: Learned;
}

export interface Outcome {
  readonly learned: Learned;
  /** For each judged query, in nanoseconds. */
  readonly times: readonly number[];
}

export interface LessonReply {
  readonly costs: Calibration;
  readonly outcomes: readonly Outcome[];
  /** The times under the current layout, if the others were learned over its dimensions. */
  readonly standing?: readonly number[];
}

/** Park and Miller's generator. */
function seeded(): () => number {
  const modulus = 2 ** 31 - 1;
  let state = 20_240_229;
  return () => (state = (state * 48_271) % modulus) / modulus;
}

export async function learn(
  lesson: Lesson,
  reader: Reader,
  task: TaskContext,
): Promise<LessonReply> {
  const { names, columns, candidates, stored, rows, taught, judged, current } = lesson;
  const costs = await calibrate(task);
  const most = names.length > 1 ? MAX_SHARED_POINTS : MAX_POINTS;
  const wanted = Math.min(Math.max((POINTS_PER_BLOCK * rows) / BLOCK_ROWS, MIN_POINTS), most);
  const drawn = await draw(stored, candidates, Math.round(wanted), reader, task);
  const dimensions = chooseDimensions(drawn, taught, columns, current?.dimensions);
  const sample = sampleOf(dimensions, drawn);
  const queries = taught
    .flatMap((query) => boxQueriesOf(query, columns, dimensions))
    .filter((box) => dimensions.some((_, axis) => isBounded(box, axis)));
  const asked = judged.map((query) => boxQueriesOf(query, columns, dimensions));
  const timesUnder = (learned: Learned) => {
    const placement = placementOf(learned);
    const segments = simulate({ sample, rows }, placement);
    return asked.map((own) => own.length * costOf(segments, { queries: own, costs }, placement));
  };
  const earlier = dimensions === current?.dimensions ? current : undefined;
  const deadline = performance.now() + DEADLINE_MS;
  const outcomes: Outcome[] = [];
  for (const layout of LAYOUTS.filter(({ name }) => names.includes(name))) {
    await yieldTurn();
    task.signal.throwIfAborted();
    if (performance.now() > deadline) break;
    if (layout.needsQueries && queries.length === 0) continue;
    const { name } = layout;
    const previous = earlier?.name === name ? earlier.model : undefined;
    const model = layout.learn({ sample, rows, queries, costs, random: seeded(), previous });
    const learned = { name, dimensions, model, rows };
    outcomes.push({ learned, times: timesUnder(learned) });
  }
  return { costs, outcomes, standing: earlier && timesUnder(earlier) };
}
