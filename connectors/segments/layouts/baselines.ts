/** The two layouts that learn nothing from queries. Both take the most useful dimension first. */
import { countUpTo } from './cdf.ts';
import { CELLS, Interleaving, KEY_BITS, repeated } from './curve.ts';
import type { Layout, Sample } from './layout.ts';

/** By dimension, the ascending coordinates at which a new step starts. */
type Steps = readonly (readonly number[])[];

const MAX_STEP_BITS = 12;

/** Steps with about as many points each. */
function stepsOf({ coordinates }: Sample, bits: number): Steps {
  return coordinates.map((all) => {
    const sorted = all.toSorted();
    const at = (step: number) => sorted[Math.floor(((step + 1) * sorted.length) / 2 ** bits)] ?? 0;
    return [...new Set(Array.from({ length: 2 ** bits - 1 }, (_, step) => at(step)))];
  });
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
        key = key * (steps[axis]!.length + 1) + countUpTo(steps[axis]!, point[axis]!);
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
    const order = repeated([...steps.keys()], bitsFor(steps.length) * steps.length);
    const interleaving = new Interleaving(order, steps.length);
    // A dimension with few values takes the high bits, where it tells blocks apart.
    const shares = steps.map(({ length }, axis) =>
      Float64Array.from({ length: length + 1 }, (_, step) =>
        interleaving.termOf(axis, Math.floor((step * CELLS) / (length + 1))),
      ),
    );
    return {
      keyOf(point) {
        let key = 0;
        for (let axis = 0; axis < steps.length; axis++)
          key += shares[axis]![countUpTo(steps[axis]!, point[axis]!)]!;
        return key;
      },
    };
  },
};
