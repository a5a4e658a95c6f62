/** Finds a layout's parts and pages in a file that is sorted by its key, and makes blocks of the pages. */
import { FLOAT8 } from '../../../catalog/types.ts';
import { parquetFiles } from '../../../engine/sql/print/kernel-values.ts';
import type { TaskContext } from '../../../engine/worker-connector.ts';
import { BLOCK_ROWS, type LayoutKey, storedName } from '../segment.ts';
import { countWhile } from './coordinates.ts';
import { placementOf } from './keys.ts';

/** A page that is shorter shares a block with the next, if they fit in one. */
const MIN_PAGE_ROWS = BLOCK_ROWS / 4;

export interface Span {
  readonly first: number;
  readonly rows: number;
}

/** From this row until the next stretch, keys are in the part or page that has this number. */
interface Stretch {
  readonly first: number;
  readonly number: number;
}

/** Notes where keys pass from one interval to another. They fall at the start of each partition. */
class Stretches {
  readonly found: Stretch[] = [];
  #low = Infinity;
  #high = -Infinity;

  constructor(private readonly starts: readonly number[]) {}

  add(keys: readonly number[], firstRow: number): void {
    const { starts } = this;
    for (let row = 0; row < keys.length; row++) {
      const key = keys[row]!;
      if (key >= this.#low && key < this.#high) continue;
      const number = countWhile(starts.length, (place) => starts[place]! <= key);
      [this.#low, this.#high] = [starts[number - 1] ?? -Infinity, starts[number] ?? Infinity];
      this.found.push({ first: firstRow + row, number });
    }
  }
}

export async function stretchesOf(file: string, key: LayoutKey | undefined, task: TaskContext) {
  const placement = key?.derivation && placementOf(key.derivation);
  const [parts, pages] = [placement?.parts, placement?.pages].map(
    (starts) => starts && new Stretches(starts),
  );
  if (key && (parts ?? pages)) {
    const sql = `SELECT ${storedName(key.id)} AS f0 FROM ${parquetFiles([file])}`;
    let row = 0;
    for await (const { rowCount, columns } of task.read(sql, [FLOAT8])) {
      for (const each of [parts, pages]) each?.add(columns[0] as number[], row);
      row += rowCount;
    }
  }
  return { parts: parts?.found, pages: pages?.found };
}

/** What the span has of each stretch. */
export function partsIn({ first, rows }: Span, stretches: readonly Stretch[]) {
  const reached = (row: number) =>
    countWhile(stretches.length, (at) => stretches[at]!.first <= row);
  const inside = stretches.slice(reached(first) - 1, reached(first + rows - 1));
  return inside.map((stretch, place) => {
    const start = Math.max(stretch.first, first);
    const end = inside[place + 1]?.first ?? first + rows;
    return { first: start, rows: end - start, part: stretch.number };
  });
}

/** For a segment that is made of these spans. */
export function blockStartsOf(spans: readonly Span[], pages: readonly Stretch[]): number[] {
  const starts: number[] = [];
  let end = 0;
  for (const { rows } of spans.flatMap((span) => partsIn(span, pages))) {
    const open = end - (starts.at(-1) ?? -Infinity);
    const isShared = open < MIN_PAGE_ROWS && open + rows <= BLOCK_ROWS;
    const blocks = isShared ? 0 : rows > 2 * BLOCK_ROWS ? Math.ceil(rows / BLOCK_ROWS) : 1;
    for (let block = 0; block < blocks; block++)
      starts.push(end + Math.round((block * rows) / blocks));
    end += rows;
  }
  return starts;
}
