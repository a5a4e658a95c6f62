/** Numbers as people write them: with a decimal comma, with groups of thousands, in brackets. */
import { quoteString } from '../../../engine/sql/print/kernel-values.ts';
import { literalPattern } from '../text/patterns.ts';

/** What stands before the decimals. The other mark may then stand between thousands. */
export type DecimalMark = '.' | ',';

/** Besides the other mark: no-break spaces, and Swiss apostrophes. */
const GAPS = "\u00a0\u202f'\u2019";
const MINUS = '\u2212';
const OCTET = '(?:1\\d\\d|2[0-4]\\d|25[0-5])';
const ADDRESS = `[1-9]\\d\\d?(?:\\.${OCTET}){3}(?![\\d.]|\\u002c\\d)`;

function otherMark(mark: DecimalMark): DecimalMark {
  return mark === '.' ? ',' : '.';
}

/** The whole part of a number with groups of thousands, of at most `digits` digits if given. */
export function groupedPattern(mark: DecimalMark, digits?: number): string {
  const group = `(?:(?:${literalPattern(otherMark(mark))}|[${GAPS}])\\d{3})`;
  if (digits === undefined) return `(?!${ADDRESS})[1-9]\\d{0,2}${group}+`;
  const [groups, rest] = [Math.floor(digits / 3), digits % 3];
  const forms = ['(?!)'];
  if (groups > 1) forms.push(`[1-9]\\d{0,2}${group}{1,${groups - 1}}`);
  if (groups > 0 && rest > 0) forms.push(`[1-9]\\d{0,${rest - 1}}${group}{${groups}}`);
  return `(?!${ADDRESS})(?:${forms.join('|')})`;
}

/**
 * Unless a number is `expected`, `612 345 678` may be a telephone and `(1)` a footnote. Those forms
 * then count only with decimals.
 */
export function notationPattern(mark: DecimalMark, expected: boolean): string {
  const fraction = `(?:${literalPattern(mark)}\\d+)`;
  const needed = expected ? `${fraction}?` : fraction;
  const grouped = `${groupedPattern(mark)}${fraction}?|[1-9]\\d{0,2}(?:\\u0020\\d{3})+${needed}`;
  const amount = `(?:\\d+${needed}|${grouped})`;
  const plain = `(?:\\d+${fraction}?|${fraction})(?:[eE][+-]?\\d+)?`;
  return `(?:[-+${MINUS}]?(?:${plain}|${grouped})|\\(${amount}\\)|${amount}-)`;
}

/** Turns a number of the notation into plain text, and any other text into nothing. */
export function numberReader(mark: DecimalMark, expected: boolean) {
  const exactly = new RegExp(`^${notationPattern(mark, expected)}$`);
  const plain = mark === '.' ? /^[-+]?\d[\d.]*$/ : /^[-+]?\d+$/;
  const dropped = new RegExp(`[${otherMark(mark)}${GAPS} )]`, 'g');
  const negative = new RegExp(`^[(${MINUS}](.*)|(.*)-$`);
  return (text: string): string | undefined => {
    if (!exactly.test(text)) return undefined;
    if (plain.test(text)) return text;
    return text.replace(dropped, '').replace(',', '.').replace(negative, '-$1$2');
  };
}

/** The same in the kernel, for text that is known to be of the notation. */
export function plainNumberSql(mark: DecimalMark, sql: string): string {
  const marks = quoteString(`${mark}(${MINUS}${otherMark(mark)}${GAPS} )`);
  return `regexp_replace(translate(${sql}, ${marks}, '.--'), '^(.*)-$', '-\\1')`;
}

/** What the rest of a file says of how it writes numbers. */
export interface Habits {
  /** The marks that other columns are sure to use. */
  readonly marks: ReadonlySet<DecimalMark>;
  /** Spreadsheets delimit by semicolons where the comma marks decimals. */
  readonly semicolons: boolean;
}

/**
 * The mark of a column whose every number could be read either way, as `1.234` or `1,234` can.
 * `seen` are the marks in them. Nothing, if the file does not settle it.
 */
export function chooseMark(
  seen: { readonly point: boolean; readonly comma: boolean },
  { marks, semicolons }: Habits,
): DecimalMark | undefined {
  const [shown] = marks.size === 1 ? marks : [];
  if (!seen.comma) {
    if (!seen.point) return '.';
    return semicolons ? shown : shown === ',' ? undefined : '.';
  }
  if (semicolons && shown === '.') return undefined;
  return shown ?? (semicolons && !seen.point && marks.size === 0 ? ',' : undefined);
}
