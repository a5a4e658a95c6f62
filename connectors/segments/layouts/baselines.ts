/** The two layouts that learn nothing from queries. Both take the most useful dimension first. */
import type { Layout, Sample } from './layout.ts';

/** By dimension, the ascending coordinates at which a new step starts. */
type Steps = readonly (readonly number[])[];

const KEY_BITS = 52;
const MAX_STEP_BITS = 12;

/** Steps with about as many points each. */
function stepsOf({ coordinates }: Sample, bits: number): Steps {
  return coordinates.map((all) => {
    const sorted = all.toSorted();
    const at = (step: number) => sorted[Math.floor(((step + 1) * sorted.length) / 2 ** bits)] ?? 0;
    return [...new Set(Array.from({ length: 2 ** bits - 1 }, (_, step) => at(step)))];
  });
}

function stepOf(starts: readonly number[], coordinate: number): number {
  let [low, high] = [0, starts.length];
  while (low < high) {
    const middle = (low + high) >> 1;
    if (starts[middle]! <= coordinate) low = middle + 1;
    else high = middle;
  }
  return low;
}

const bitsFor = (dimensions: number) => Math.min(MAX_STEP_BITS, Math.floor(KEY_BITS / dimensions));

/** Rows ascend by the first dimension, then by the second, and so on. */
export const sort: Layout<Steps> = {
  name: 'sort',
  needsQueries: false,
  learn({ sample }) {
    const coordinates = sample.coordinates.slice(0, Math.floor(KEY_BITS / MAX_STEP_BITS));
    return stepsOf({ ...sample, coordinates }, MAX_STEP_BITS);
  },
  open: (steps) => ({
    keyOf(point) {
      let key = 0;
      for (let axis = 0; axis < steps.length; axis++)
        key = key * (steps[axis]!.length + 1) + stepOf(steps[axis]!, point[axis]!);
      return key;
    },
  }),
};

/** The bits of the dimensions' ranks, interleaved. */
export const zorder: Layout<Steps> = {
  name: 'zorder',
  needsQueries: false,
  learn: ({ sample }) => stepsOf(sample, bitsFor(sample.coordinates.length)),
  open(steps) {
    const bits = bitsFor(steps.length);
    // A dimension with few values takes the high bits, where it tells blocks apart.
    const shares = steps.map(({ length }, axis) =>
      Float64Array.from({ length: length + 1 }, (_, step) => {
        const rank = Math.floor((step * 2 ** bits) / (length + 1));
        let share = 0;
        for (let bit = 0; bit < bits; bit++)
          share += ((rank >> bit) & 1) * 2 ** ((bit + 1) * steps.length - 1 - axis);
        return share;
      }),
    );
    return {
      keyOf(point) {
        let key = 0;
        for (let axis = 0; axis < steps.length; axis++)
          key += shares[axis]![stepOf(steps[axis]!, point[axis]!)]!;
        return key;
      },
    };
  },
};
