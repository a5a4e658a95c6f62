/** Text that is being edited, and its cursor, which moves by whole characters as they are seen. */
import stringWidth from 'string-width';

const graphemes = new Intl.Segmenter();

export function charactersOf(text: string): string[] {
  if (/^[ -~]*$/.test(text)) return text.split('');
  return Array.from(graphemes.segment(text), ({ segment }) => segment);
}

export class Draft {
  cursor: number;

  constructor(public text = '') {
    this.cursor = text.length;
  }

  get before(): string {
    return this.text.slice(0, this.cursor);
  }

  get after(): string {
    return this.text.slice(this.cursor);
  }

  get previous(): number {
    return graphemes.segment(this.text).containing(this.cursor - 1)?.index ?? 0;
  }

  get next(): number {
    return (
      this.cursor + (graphemes.segment(this.text).containing(this.cursor)?.segment.length ?? 0)
    );
  }

  get previousWord(): number {
    return this.before.replace(/[^\p{L}\p{N}_]*$/u, '').replace(/[\p{L}\p{N}_]*$/u, '').length;
  }

  get nextWord(): number {
    return this.cursor + (/^[^\p{L}\p{N}_]*[\p{L}\p{N}_]*/u.exec(this.after)?.[0].length ?? 0);
  }

  get lineStart(): number {
    return this.before.lastIndexOf('\n') + 1;
  }

  get lineEnd(): number {
    return this.cursor + `${this.after}\n`.indexOf('\n');
  }

  insert(text: string): void {
    this.text = this.before + text + this.after;
    this.cursor += text.length;
  }

  /** Removes and returns what lies between the cursor and a place on either side of it. */
  cutTo(place: number): string {
    const [start, end] = [Math.min(place, this.cursor), Math.max(place, this.cursor)];
    const cut = this.text.slice(start, end);
    this.text = this.text.slice(0, start) + this.text.slice(end);
    this.cursor = start;
    return cut;
  }

  /** Goes to the same column of the line above or below, and says whether there is one. */
  changeLine(step: -1 | 1): boolean {
    const place = step < 0 ? this.lineStart - 1 : this.lineEnd + 1;
    if (place < 0 || place > this.text.length) return false;
    let width = stringWidth(this.text.slice(this.lineStart, this.cursor));
    this.cursor = place;
    this.cursor = this.lineStart;
    for (const character of charactersOf(this.text.slice(this.cursor, this.lineEnd))) {
      width -= stringWidth(character);
      if (width < 0) break;
      this.cursor += character.length;
    }
    return true;
  }
}
