/**
 * Merges 8 runs on 8 key columns of few values, with and without offset-value codes (Do and Graefe,
 * Table 15). As in the paper, only the tree and its comparisons are timed: both sides read the same
 * normalized keys, and note which run each row came from.
 */
import { nth } from '../../engine/plan/build.ts';
import { firstDifference, putInteger } from '../../engine/sort/keys.ts';
import { LoserTree } from '../../engine/sort/loser-tree.ts';
import { deriveCodes } from '../../engine/sort/presorted.ts';
import {
  type Block,
  BlockWriter,
  endOf,
  HEADER,
  isBlock,
  KEY_WORDS,
  OFFSET,
} from '../../engine/sort/rows.ts';
import { Peer } from '../peer.ts';
import { Pitlane } from '../pitlane.ts';
import type { Bench, Suite } from '../suite.ts';
import { type Figure, inTurns, medians, printFigures, time } from '../timing.ts';

const RUNS = 8;
const ROWS = RUNS * 100_000;
const COLUMNS = Array.from({ length: 8 }, (_, place) => `c${place}`);

/** From keys that nearly all differ, to thousands of copies of each. */
const VALUES_PER_COLUMN = [10, 4, 2];

/**
 * What a column's values are multiplied by. A small integer takes one word of a normalized key,
 * which is the cheapest case for comparing whole keys. One that needs its 8 bytes takes three.
 */
const WIDTHS = { small: 1n, '8-byte': 0x0c5a_3c96_e1f0_7b2dn };

interface Keys {
  readonly name: string;
  readonly values: number;
  readonly factor: bigint;
}

const ENDED = -1;

const counters = { rowComparisons: 0, columnComparisons: 0, spilledRows: 0 };

/** The same tree, in which every match compares two keys from their first words. */
class PlainTree {
  private readonly nodes = new Int32Array(RUNS).fill(ENDED);
  private readonly rows = new Int32Array(RUNS);

  constructor(private readonly runs: readonly Block[]) {
    for (let run = 0; run < RUNS; run++) this.climb(run);
  }

  /** Duplicates can bypass this tree too, at a comparison a row. The faster way is reported. */
  merge(order: Uint8Array, bypasses: boolean): void {
    const { nodes, rows, runs } = this;
    for (let count = 0; count < ROWS; count++) {
      const run = (order[count] = nodes[0]!);
      const block = runs[run]!;
      const row = rows[run]!;
      const next = endOf(block, row);
      rows[run] = next < block.length ? next : ENDED;
      if (bypasses && next < block.length) {
        const length = block[row + KEY_WORDS]!;
        if (firstDifference(block, row, block, next, 0, length) === length) continue;
      }
      this.climb(run);
    }
  }

  private climb(run: number): void {
    const { nodes } = this;
    let winner = run;
    for (let node = (RUNS + run) >> 1; node > 0; node >>= 1) {
      const rival = nodes[node]!;
      if (rival !== ENDED && !this.precedes(rival, winner)) continue;
      nodes[node] = winner;
      if (rival === ENDED) return;
      winner = rival;
    }
    nodes[0] = winner;
  }

  private precedes(first: number, second: number): boolean {
    const rowA = this.rows[first]!;
    const rowB = this.rows[second]!;
    if (rowA === ENDED || rowB === ENDED) return rowB === ENDED;
    const a = this.runs[first]!;
    const b = this.runs[second]!;
    const length = a[rowA + KEY_WORDS]!;
    const offset = firstDifference(a, rowA, b, rowB, 0, length);
    if (offset === length) return first < second;
    return a[rowA + HEADER + offset]! < b[rowB + HEADER + offset]!;
  }
}

function mergeWithCodes(runs: readonly Block[], order: Uint8Array): void {
  const tree = new LoserTree(RUNS, counters);
  tree.reset(RUNS);
  runs.forEach((block, run) => tree.enter(run, block, 0, 0));
  for (let count = 0; count < ROWS; count++) {
    const run = (order[count] = tree.winner);
    const block = runs[run]!;
    const next = endOf(block, tree.rows[run]!);
    if (next < block.length) tree.follow(block, next, block[next + OFFSET]!);
    else tree.end(run);
  }
}

/** Makes the table `keys`, and returns its rows as sorted runs with their codes. */
async function makeRuns(peer: Peer, { values, factor }: Keys): Promise<Block[]> {
  const list = COLUMNS.map(
    (name, place) => `(hash(id + ${place * ROWS}) % ${values} + 1)::BIGINT * ${factor} AS ${name}`,
  );
  await peer.run(`CREATE OR REPLACE TABLE keys AS
    SELECT id % ${RUNS} AS run, ${list.join()} FROM range(${ROWS}) AS ids (id)`);
  const halves = Array.from({ length: values }, (_, digit) => {
    const value = BigInt(digit + 1) * factor;
    return [Number(value >> 32n), Number(BigInt.asIntN(32, value))] as const;
  });
  const runs: Block[] = [];
  for (let run = 0; run < RUNS; run++) {
    const digits = `concat(${COLUMNS.map((name) => `${name} // ${factor} - 1`).join()})`;
    const { rows } = await peer.query(`SELECT ${digits} FROM keys WHERE run = ${run} ORDER BY 1`);
    const out = new BlockWriter();
    for (const [key] of rows) {
      const row = out.startRow(0);
      for (const digit of key as string) putInteger(out, ...nth(halves, Number(digit)));
      out.endKey(row);
      out.endRow(row);
    }
    const coded = deriveCodes([out.take()].values(), COLUMNS.length, counters, 'a run');
    runs.push(...[...coded].filter(isBlock));
  }
  return runs;
}

async function compareMerges(bench: Bench, peer: Peer, keys: Keys): Promise<Figure[]> {
  const runs = await makeRuns(peer, keys);
  const [coded, plain] = [new Uint8Array(ROWS), new Uint8Array(ROWS)];
  const against = async (theirs: () => Promise<unknown>) => {
    const sides = {
      ours: () => time(async () => mergeWithCodes(runs, coded)),
      theirs: () => time(theirs),
    };
    await inTurns(2, sides);
    return medians(await inTurns(bench.runs, sides));
  };
  const without = (bypasses: boolean) =>
    against(async () => new PlainTree(runs).merge(plain, bypasses));
  const [climbing, bypassing] = [await without(false), await without(true)];
  if (Buffer.compare(coded, plain) !== 0) throw new Error('the two trees gave different orders');
  const best = bypassing.theirs < climbing.theirs ? bypassing : climbing;
  const { name } = keys;
  const sort = `SELECT * FROM keys ORDER BY ${COLUMNS.join()} OFFSET ${ROWS - 1}`;
  return [
    { name, unit: 'ms', ...best, note: best === bypassing ? 'its duplicates bypass it too' : '' },
    {
      name,
      unit: 'ms',
      ...(await against(() => peer.run(sort))),
      note: 'all cores, from unsorted',
    },
  ];
}

/** What `sort_method = 'auto'` goes by: a whole `ORDER BY` on a server, either way. */
async function compareSorts({ runs, settings }: Bench): Promise<Figure[]> {
  await using pitlane = await Pitlane.start(settings);
  const list = COLUMNS.map((name) => `floor(random() * 4)::bigint AS ${name}`);
  await pitlane.query(`CREATE TABLE keys USING procella AS
    SELECT ${list.join()}, random() AS number, md5(id::text) AS word
    FROM generate_series(1, ${ROWS}) AS id`);
  const figures: Figure[] = [];
  for (const keys of [COLUMNS.join(', '), 'number', 'word']) {
    const by = (method: string) => () =>
      time(() =>
        pitlane.post(`SET sort_method = ${method};
          SELECT ${keys} FROM keys ORDER BY ${keys} OFFSET ${ROWS - 1}`),
      );
    const samples = await inTurns(runs, { ours: by('ovc'), theirs: by('kernel') });
    figures.push({ name: `ORDER BY ${keys}`, unit: 'ms', ...medians(samples) });
  }
  return figures;
}

export const merge: Suite = {
  name: 'merge',
  description: `${ROWS} rows in ${RUNS} runs, on ${COLUMNS.length} key columns`,
  async run(bench) {
    using peer = await Peer.open();
    const pairs: Figure[][] = [];
    for (const [width, factor] of Object.entries(WIDTHS)) {
      for (const values of VALUES_PER_COLUMN) {
        const name = `${values} ${width} values a column`;
        pairs.push(await compareMerges(bench, peer, { name, values, factor }));
      }
    }
    const column = (place: number) => pairs.flatMap((pair) => pair[place] ?? []);
    printFigures('no codes', column(0));
    printFigures("DuckDB's sort", column(1));
    printFigures("the kernel's sort", await compareSorts(bench));
  },
};
