/** Lays rows out for a terminal, in the manner of psql's aligned format. */
import stringWidth from 'string-width';

export interface TableColumn {
  readonly name: string;
  /** Numbers go to the right, and everything else to the left. */
  readonly align: 'left' | 'right';
}

/** NULL shows as nothing. */
export type TableRow = readonly (string | null)[];

type Alignment = TableColumn['align'] | 'center';

const TAB_STOP = 8;

/** Stored text must not be able to move the cursor or send the terminal a command. */
function escapeControl(character: string): string {
  if (character === '\r') return '\\r';
  return `\\x${character.charCodeAt(0).toString(16).toUpperCase().padStart(2, '0')}`;
}

function expandTabs(line: string): string {
  return line
    .split('\t')
    .reduce((left, right) => left + ' '.repeat(TAB_STOP - (stringWidth(left) % TAB_STOP)) + right);
}

export function printable(text: string): string {
  return text.replace(/(?![\t\n])\p{Cc}/gu, escapeControl);
}

function linesOf(text: string | null): string[] {
  return printable(text ?? '')
    .split('\n')
    .map(expandTabs);
}

export function widest(lines: readonly string[]): number {
  return lines.reduce((most, line) => Math.max(most, stringWidth(line)), 0);
}

function pad(text: string, width: number, align: Alignment): string {
  const spare = width - stringWidth(text);
  const before = { left: 0, center: Math.floor(spare / 2), right: spare }[align];
  return ' '.repeat(before) + text + ' '.repeat(spare - before);
}

/** A cell of several lines has a `+` after each but its last. */
function formatRow(
  cells: readonly string[][],
  layout: readonly { width: number; align: Alignment }[],
): string[] {
  const height = Math.max(0, ...cells.map((lines) => lines.length));
  return Array.from({ length: height }, (_, line) =>
    layout
      .map(({ width, align }, column) => {
        const lines = cells[column] ?? [];
        return ` ${pad(lines[line] ?? '', width, align)}${line < lines.length - 1 ? '+' : ' '}`;
      })
      .join('|')
      .trimEnd(),
  );
}

/** The header, a rule and the rows, with no count of rows and no final newline. */
export function formatTable(columns: readonly TableColumn[], rows: readonly TableRow[]): string {
  const header = columns.map(({ name }) => linesOf(name));
  const body = rows.map((row) => row.map(linesOf));
  const layout = columns.map(({ align }, column) => ({
    align,
    width: widest([header, ...body].flatMap((cells) => cells[column] ?? [])),
  }));
  const centered = layout.map(({ width }) => ({ width, align: 'center' as const }));
  return [
    ...formatRow(header, centered),
    layout.map(({ width }) => '-'.repeat(width + 2)).join('+'),
    ...body.flatMap((cells) => formatRow(cells, layout)),
  ].join('\n');
}

/** psql's expanded format: a block for each row, and in it a line for each column. */
export function formatRecords(
  columns: readonly TableColumn[],
  rows: readonly TableRow[],
  firstNumber: number,
): string {
  const names = columns.map(({ name }) => linesOf(name));
  const body = rows.map((row) => row.map(linesOf));
  const layout = [names.flat(), body.flat(2)].map((lines) => ({
    width: widest(lines),
    align: 'left' as const,
  }));
  const rule = layout.map(({ width }) => '-'.repeat(width + 1)).join('+');
  return body
    .flatMap((cells, place) => {
      const title = `-[ RECORD ${firstNumber + place} ]`;
      const lines = cells.flatMap((cell, column) => formatRow([names[column] ?? [], cell], layout));
      return [title + rule.slice(title.length), ...lines.map((line) => line.slice(1))];
    })
    .join('\n');
}
