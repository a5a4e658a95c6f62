/** Draws a draft below the terminal's earlier output, and redraws it in place. */
import stringWidth from 'string-width';
import { charactersOf, type Draft } from './draft.ts';
import { printable, widest } from './table.ts';

const TAB = '    ';
const MAX_CHOICE_ROWS = 20;

function shown(text: string): string {
  return printable(text).replaceAll('\t', TAB);
}

/** The last column stays empty, since terminals differ on where that leaves the cursor. */
function wrap(line: string, columns: number): string[] {
  const rows = [''];
  let used = 0;
  for (const character of charactersOf(line)) {
    const width = stringWidth(character);
    if (used + width >= columns) [rows[rows.length], used] = ['', 0];
    rows[rows.length - 1] += character;
    used += width;
  }
  return rows;
}

function size(): { columns: number; rows: number } {
  return { columns: process.stdout.columns || 80, rows: process.stdout.rows || 24 };
}

export class DraftView {
  /** How far the cursor is below the first row that is drawn. */
  #depth = 0;
  /** The rows left out above, of a draft that is taller than the terminal. */
  #scroll = 0;

  /** `prompts` has one for each line. */
  draw(draft: Draft, prompts: readonly string[]): void {
    const { columns, rows: height } = size();
    const layOut = (text: string) =>
      text.split('\n').flatMap((line, at) => wrap(prompts[at] + shown(line), columns));
    const leading = layOut(draft.before);
    const rows = layOut(draft.text);
    const row = leading.length - 1;
    const scroll = Math.min(this.#scroll, row, rows.length - height);
    this.#scroll = Math.max(scroll, row - height + 1, 0);
    const visible = rows.slice(this.#scroll, this.#scroll + height);
    const below = this.#scroll + visible.length - 1 - row;
    const column = stringWidth(leading.at(-1) ?? '') + 1;
    this.#replace(`${visible.join('\n')}${below > 0 ? `\x1b[${below}A` : ''}\x1b[${column}G`);
    this.#depth = row - this.#scroll;
  }

  /** Leaves the whole draft on the screen, wrapped by the terminal so that it copies cleanly. */
  settle(draft: Draft, prompts: readonly string[], ending = ''): void {
    const lines = draft.text.split('\n').map((line, at) => prompts[at] + shown(line));
    this.#replace(`${lines.join('\n')}${ending}\n`);
  }

  clearScreen(): void {
    this.#replace('\x1b[H\x1b[2J');
  }

  /** After `settle`. */
  list(choices: readonly string[]): void {
    const names = choices.map(shown);
    const width = widest(names) + 2;
    const across = Math.max(1, Math.floor(size().columns / width));
    const cells = names.slice(0, across * MAX_CHOICE_ROWS).map((name, at) => {
      const isLast = at % across === across - 1 || at === names.length - 1;
      return name + (isLast ? '\n' : ' '.repeat(width - stringWidth(name)));
    });
    const more = names.length - cells.length;
    this.#replace(cells.join('') + (more > 0 ? `and ${more} more\n` : ''));
  }

  #replace(text: string): void {
    process.stdout.write(`${this.#depth > 0 ? `\x1b[${this.#depth}A` : ''}\r\x1b[J${text}`);
    this.#depth = 0;
  }
}
