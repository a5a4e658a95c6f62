/** Finds a CSV file's delimiter from its first lines, or refuses to guess. */
import type { TextCursor } from '../text/cursor.ts';
import { literalPattern } from '../text/patterns.ts';
import { MAX_FIELDS } from './records.ts';

const CANDIDATES = ['\t', ',', ';', '|'];

interface Tally {
  readonly delimiter: string;
  /** How many fields it cuts each line into. */
  readonly widths: readonly number[];
  /** The commonest of those, beyond one. */
  readonly width: number;
  readonly agreeing: number;
}

/** The commonest of some numbers. Of two as common, the greater. */
export function commonest(numbers: readonly number[]): number | undefined {
  const counts = new Map<number, number>();
  for (const number of numbers) counts.set(number, (counts.get(number) ?? 0) + 1);
  return [...counts].sort(([a, ofA], [b, ofB]) => ofB - ofA || b - a)[0]?.[0];
}

function tally(lines: readonly string[], delimiter: string): Tally {
  const widths = lines.map((line) => line.split(delimiter, MAX_FIELDS + 1).length);
  const width = commonest(widths.filter((each) => each > 1)) ?? 0;
  return { delimiter, widths, width, agreeing: widths.filter((each) => each === width).length };
}

/** Best first. Commas that only ever stand between digits lose a tie. */
function rank(lines: readonly string[], quote: string): Tally[] {
  const tallies = CANDIDATES.filter((each) => each !== quote).map((each) => tally(lines, each));
  const inNumbers = lines.every((line) => !/(?<!\d),|,(?!\d)/.test(line));
  const score = ({ delimiter, agreeing }: Tally) =>
    agreeing - (delimiter === ',' && inNumbers ? 0.5 : 0);
  return tallies
    .map((each) => ({ ...each, agreeing: score(each) }))
    .sort((a, b) => b.agreeing - a.agreeing);
}

export function detectDelimiter(cursor: TextCursor, quote: string): string {
  const lines = unquotedLines(cursor, quote);
  const tallies = rank(lines, quote);
  const [best, second] = tallies;
  // Any lines before the first that agrees may be a title.
  const title = best ? best.widths.indexOf(best.width) : -1;
  const isSteady =
    best && best.agreeing * 2 >= lines.length - title && (title === 0 || best.agreeing > 1);
  if (best && title >= 0 && isSteady) {
    if (best.delimiter === '\t' || best.agreeing !== second?.agreeing) return best.delimiter;
    const choices = `'${best.delimiter}' or by '${second.delimiter}'`;
    throw cursor.malformed(`could be delimited by ${choices}`, {
      hint: `Say which, as in delimiter => '${second.delimiter}'.`,
    });
  }
  // The lines are unlike each other. Splitting most of them reports that, where any other
  // delimiter might read the file as one wide column.
  const split = ({ widths }: Tally) => widths.filter((width) => width > 1).length;
  const [widest] = tallies.toSorted((a, b) => split(b) - split(a));
  if (widest && split(widest) * 2 >= Math.max(lines.length, 1)) return widest.delimiter;
  return tallies.find(({ widths: [first = 0] }) => first > 1)?.delimiter ?? ',';
}

/** For `COPY`: the comma, unless another delimiter is plainly what gives `width` columns. */
export function delimiterFor(cursor: TextCursor, quote: string, width: number): string {
  if (width < 2) return ',';
  const lines = unquotedLines(cursor, quote);
  const { widths } = tally(lines, ',');
  const fitting = widths.filter((each) => each === width).length;
  if (widths[0] === width && fitting * 2 >= lines.length) return ',';
  const best = rank(lines, quote).find((each) => each.width >= width);
  return best && best.agreeing > fitting ? best.delimiter : ',';
}

/** The first whole lines that are not blank, with their quoted fields emptied. */
function unquotedLines(cursor: TextCursor, quote: string): string[] {
  const text = cursor.text.slice(cursor.at);
  const mark = literalPattern(quote);
  const quoted = new RegExp(`(^|[\\t,;| ])(?:${mark}[^${mark}]*(?:${mark}|(?![^])))+`, 'gm');
  const lines = (quote ? text.replace(quoted, '$1_') : text).split(/[\r\n]+/, 501);
  if ((!cursor.done || lines.length > 500) && lines.length > 1) lines.pop();
  return lines.filter((line) => line.trim() !== '');
}
