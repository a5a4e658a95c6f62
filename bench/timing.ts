/** Takes measurements of Pitlane and a peer in turns, and prints them side by side. */
import { formatTable } from '../server/shell/table.ts';

export interface Pair<T> {
  readonly ours: T;
  readonly theirs: T;
}

/** In milliseconds. */
export async function time(work: () => Promise<unknown>): Promise<number> {
  const start = performance.now();
  await work();
  return performance.now() - start;
}

/** The sides swap places each round, so that drift and what one leaves behind fall on both. */
export async function inTurns<T>(runs: number, sides: Pair<() => Promise<T>>): Promise<Pair<T[]>> {
  const samples: Pair<T[]> = { ours: [], theirs: [] };
  const order: (keyof Pair<T>)[] = ['ours', 'theirs'];
  for (let run = 0; run < runs; run++) {
    for (const side of order) samples[side].push(await sides[side]());
    order.reverse();
  }
  return samples;
}

export function mean(values: readonly number[]): number {
  return values.reduce((sum, value) => sum + value, 0) / values.length;
}

export function median(values: readonly number[]): number {
  const middle = (values.length - 1) / 2;
  return mean(values.toSorted((a, b) => a - b).slice(Math.floor(middle), Math.ceil(middle) + 1));
}

/** The least value that this share of them do not exceed. */
export function percentile(values: readonly number[], share: number): number {
  return values.toSorted((a, b) => a - b)[Math.ceil(values.length * share) - 1] ?? NaN;
}

export function medians({ ours, theirs }: Pair<readonly number[]>): Pair<number> {
  return { ours: median(ours), theirs: median(theirs) };
}

export function geometricMeans(pairs: readonly Pair<number>[]): Pair<number> {
  const of = (side: keyof Pair<number>) =>
    Math.exp(mean(pairs.map((pair) => Math.log(pair[side]))));
  return { ours: of('ours'), theirs: of('theirs') };
}

export interface Figure extends Pair<number> {
  readonly name: string;
  readonly unit: 'ms' | 'MB';
  readonly note?: string;
}

export function printFigures(peer: string, figures: readonly Figure[]): void {
  const columns = [
    { name: 'measure', align: 'left' },
    { name: 'Pitlane', align: 'right' },
    { name: peer, align: 'right' },
    { name: 'ratio', align: 'right' },
    { name: 'note', align: 'left' },
  ] as const;
  const rows = figures.map(({ name, ours, theirs, unit, note = '' }) => [
    name,
    `${ours.toFixed(1)} ${unit}`,
    `${theirs.toFixed(1)} ${unit}`,
    (ours / theirs).toFixed(2),
    note,
  ]);
  console.log(formatTable(columns, rows));
}
