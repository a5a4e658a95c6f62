/** LMSFC: the monotonic curve on which the logged queries cost least, cut into tight pages. */
import { type Cdf, columnOf, countUpTo, learnCdf } from './cdf.ts';
import { CELLS, type Curve, inCells, openCurve, repeated } from './curve.ts';
import type { Box, Layout, Training } from './layout.ts';
import { cheapest } from './model-search.ts';
import {
  type Cells,
  chanceToMeet,
  keysAlong,
  pagePoints,
  pagesAlong,
  stretchesOf,
} from './paging.ts';

/** A candidate is costed on so many points and boxes. */
const TRIAL_POINTS = 2 ** 14;
const TRIAL_BOXES = 256;

/** Only the high bits decide which page has a row. Skew takes a few more than even data would. */
const SPARE_BITS = 5;

type Order = readonly number[];

/**
 * Queries by their weight, in cells. Every other one is moved onto a random point, or a short log
 * would reward the curve whose seams happen to miss it.
 */
function trialBoxes({ queries, sample, random }: Training, cdfs: readonly Cdf[], cells: Cells) {
  let total = 0;
  const ends = queries.map(({ weight }) => (total += weight));
  return Array.from({ length: TRIAL_BOXES }, (_, at): Box => {
    const place = countUpTo(ends, ((at + 0.5) / TRIAL_BOXES) * total);
    const query = queries[Math.min(place, queries.length - 1)]!;
    const { low, high } = inCells(cdfs, query);
    if (at % 2 === 0) return { low, high };
    const point = Math.floor(random() * sample.count);
    const shifts = cells.map((own, axis) => {
      if (!Number.isFinite(query.high[axis]! - query.low[axis]!)) return 0;
      return own[point]! - Math.round(low[axis]! + random() * (high[axis]! - low[axis]!));
    });
    const moved = (corner: readonly number[]) => corner.map((cell, axis) => cell + shifts[axis]!);
    return { low: moved(low), high: moved(high) };
  });
}

function widthOf({ low, high }: Box, axis: number): number {
  return Math.max(high[axis]! - low[axis]! + 1, 0) / CELLS;
}

/** The time that the boxes take, over pages that are cut greedily. */
function costing({ sample, rows, costs }: Training, all: Cells, boxes: readonly Box[]) {
  const cells = all.map((own) => own.subarray(0, TRIAL_POINTS));
  const count = Math.min(sample.count, TRIAL_POINTS);
  const points = new Uint32Array(count);
  const perPoint = (costs.perRow * rows) / count;
  const tests = boxes.map((box) => {
    const axes = [...cells.keys()].filter((axis) => widthOf(box, axis) < 1);
    axes.sort((a, b) => widthOf(box, a) - widthOf(box, b));
    return Int32Array.from(axes.flatMap((axis) => [axis, box.low[axis]!, box.high[axis]!]));
  });
  return (order: Order): number => {
    // Each key carries its point's number, so that a plain numeric sort will do.
    const keys = keysAlong(order, cells);
    for (let at = 0; at < count; at++) keys[at] = keys[at]! * TRIAL_POINTS + at;
    keys.sort();
    for (let at = 0; at < count; at++) {
      const key = Math.floor(keys[at]! / TRIAL_POINTS);
      points[at] = keys[at]! - key * TRIAL_POINTS;
      keys[at] = key;
    }
    const { starts, lows, highs } = stretchesOf(keys, points, cells, pagePoints(count, rows));
    let time = 0;
    for (const test of tests) {
      let wasRead = false;
      for (let page = 0; page < starts.length - 1; page++) {
        let isRead = true;
        for (let at = 0; isRead && at < test.length; at += 3) {
          const bound = page * cells.length + test[at]!;
          isRead = test[at + 1]! <= highs[bound]! && lows[bound]! <= test[at + 2]!;
        }
        if (isRead)
          time += (starts[page + 1]! - starts[page]!) * perPoint + (wasRead ? 0 : costs.perRun);
        wasRead = isRead;
      }
    }
    return time;
  };
}

/** A first guess: each bit goes where it would spare the most, were the dimensions independent. */
function greedyOrder(boxes: readonly Box[], axes: Order, length: number): Order {
  const extents = axes.map(() => 1);
  const readWith = (halved: number) => {
    const chanceOn = (box: Box, axis: number) =>
      chanceToMeet(widthOf(box, axis), extents[axis]! / (axis === halved ? 2 : 1));
    const chanceOf = (box: Box) => axes.reduce((chance, axis) => chance * chanceOn(box, axis), 1);
    return boxes.reduce((sum, box) => sum + chanceOf(box), 0);
  };
  return Array.from({ length }, () => {
    const reads = axes.map(readWith);
    const axis = reads.indexOf(Math.min(...reads));
    extents[axis]! /= 2;
    return axis;
  });
}

function searchOrder(training: Training, cells: Cells, boxes: readonly Box[]): Order {
  const { sample, rows, random } = training;
  const axes = [...cells.keys()];
  const pages = sample.count / pagePoints(sample.count, rows);
  const length = Math.ceil(Math.log2(Math.min(pages + 1, TRIAL_POINTS))) + SPARE_BITS;
  const any = (count: number) => Math.floor(random() * count);
  const vary = (order: Order): Order => {
    const from = any(length);
    const axis = random() < 0.5 ? order[from]! : any(axes.length);
    const varied = order.toSpliced(from, 1).toSpliced(any(length), 0, axis);
    return random() < 0.5 ? vary(varied) : varied;
  };
  return cheapest<Order>({
    initial: [
      greedyOrder(boxes, axes, length),
      repeated(axes, length),
      ...axes.map((axis) => repeated([axis], length)),
      ...Array.from({ length: 8 }, () => Array.from({ length }, () => any(axes.length))),
    ],
    random,
    vary,
    // How many bits each dimension has in each prefix, which is the shape of that level's cells.
    featuresOf: (order) =>
      axes.flatMap((axis) => {
        let bits = 0;
        return order.map((each) => (bits += Number(each === axis)));
      }),
    costOf: costing(training, cells, boxes),
  });
}

export const lmsfc: Layout<Curve> = {
  name: 'lmsfc',
  needsQueries: true,
  learn(training) {
    const { sample, rows, queries } = training;
    const coordinates = sample.coordinates.map((all) => all.subarray(0, sample.count));
    const cdfs = coordinates.map((all) => learnCdf(all));
    if (sample.count * queries.length * cdfs.length === 0)
      return { cdfs, order: repeated([...cdfs.keys()]) };
    const cells = coordinates.map((all, axis) =>
      new Int32Array(all.length).map((_, at) => columnOf(cdfs[axis]!, all[at]!, CELLS)),
    );
    const boxes = trialBoxes(training, cdfs, cells);
    const order = repeated(searchOrder(training, cells, boxes));
    const widths = cdfs.map(
      (_, axis) => boxes.reduce((sum, box) => sum + widthOf(box, axis), 0) / boxes.length,
    );
    return { cdfs, order, pages: pagesAlong(order, cells, rows, widths) };
  },
  open: openCurve,
};
