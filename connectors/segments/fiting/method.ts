/** The index method `fiting`: a FITing-Tree beside each segment. It rules out no blocks. */
import { INT4, isFloat } from '../../../catalog/types.ts';
import { integerReader, vectorOf } from '../../../engine/exec/vectors/packed-columns.ts';
import type { FilterMethod, Pages } from '../filters/method.ts';
import { wholeNumber } from '../options.ts';
import { beatsBinarySearch, fitTree, latencyOf } from './budget.ts';
import { FitingTree } from './tree.ts';

/** A numeric of more digits may not fit 64 bits. */
const MAX_DIGITS = 18;

const OPTIONS = new Map(
  ['max_bytes', 'max_latency_ns'].map((name) => [name, wholeNumber(name, 2 ** 30)]),
);

export async function treeIn(pages: Pages): Promise<FitingTree> {
  return FitingTree.from(await pages.read(0));
}

export const fiting: FilterMethod = {
  name: 'fiting',
  options: OPTIONS,
  keepsAllBlocks: true,
  probeFor: () => undefined,

  takes(type) {
    if (type.kind === 'numeric') return type.precision <= MAX_DIGITS;
    return isFloat(type) || (type.kind !== 'bool' && integerReader(type) !== undefined);
  },

  async *build(values, type, task, { index: { options = {} } }) {
    let rows = 0;
    const counting = `SELECT CAST(count(*) AS INTEGER) AS f0 FROM (${values})`;
    for await (const { columns } of task.read(counting, [INT4])) rows += Number(columns[0]?.[0]);
    const sorting = `SELECT f1 FROM (${values}) ORDER BY f1`;
    const column = await task.readColumn(sorting, { type, rows, maxBytes: Infinity });
    if (!column) throw new Error(`a column of type ${type.kind} could not be packed`);
    const vector = vectorOf(type, column);
    const [maxBytes, maxLatencyNs] = [...OPTIONS].map(([name, read]) =>
      options[name] === undefined ? undefined : read(options[name]),
    );
    yield fitTree(type, rows, (rank) => vector.at(rank), { maxBytes, maxLatencyNs }).toPage();
  },

  async describe(pages) {
    const tree = await treeIn(pages);
    const lines = `${tree.lineCount} ${tree.lineCount === 1 ? 'line' : 'lines'}`;
    const speed = beatsBinarySearch(tree) ? `${Math.round(latencyOf(tree))} ns` : 'estimates only';
    return `fiting-tree, ${lines}, error ${tree.error}, ${speed}`;
  },
};
