/** Finds a CSV file's delimiter from its first lines, or refuses to guess. */
import type { TextCursor } from '../text/cursor.ts';
import { literalPattern } from '../text/patterns.ts';

const CANDIDATES = ['\t', ',', ';', '|'];
const SAMPLE_LENGTH = 1 << 16;

export async function detectDelimiter(cursor: TextCursor, quote: string): Promise<string> {
  const rest = () => cursor.text.slice(cursor.at);
  while (!cursor.exhausted && (rest().length < SAMPLE_LENGTH || !/[\r\n]/.test(rest()))) {
    await cursor.more();
  }
  const lines = unquotedLines(rest(), quote, cursor.done);
  const tallies = CANDIDATES.filter((delimiter) => delimiter !== quote).map((delimiter) => {
    const counts = lines.map((line) => line.split(delimiter).length - 1);
    const [first = 0] = counts;
    return {
      delimiter,
      first,
      agreeing: first > 0 ? counts.filter((count) => count === first).length : 0,
      present: counts.filter((count) => count > 0).length,
    };
  });
  const [best, second] = tallies.toSorted((a, b) => b.agreeing - a.agreeing);
  if (best && best.agreeing * 2 > lines.length) {
    if (best.delimiter === '\t' || best.agreeing !== second?.agreeing) return best.delimiter;
    const choices = `'${best.delimiter}' or by '${second.delimiter}'`;
    throw cursor.malformed(`could be delimited by ${choices}`, {
      hint: `Say which, as in delimiter => '${second.delimiter}'.`,
    });
  }
  // The first line is unlike the rest. Splitting as they do reports that, where any other
  // delimiter might read the file as one wide column.
  const [commonest] = tallies.toSorted((a, b) => b.present - a.present);
  if (commonest && commonest.present * 2 >= Math.max(lines.length, 1)) return commonest.delimiter;
  return best && best.first > 0 ? best.delimiter : ',';
}

/** The first whole lines that are not blank, with their quoted fields emptied. */
function unquotedLines(text: string, quote: string, whole: boolean): string[] {
  const mark = literalPattern(quote);
  const quoted = new RegExp(`(^|[\\t,;| ])(?:${mark}[^${mark}]*(?:${mark}|(?![^])))+`, 'gm');
  const lines = (quote ? text.replace(quoted, '$1_') : text).split(/[\r\n]+/);
  if (!whole && lines.length > 1) lines.pop();
  return lines.filter((line) => line.trim() !== '').slice(0, 1000);
}
