/** The names of a worksheet's columns, and ranges such as `B2:D10`. */

/** Rows count from 1 and columns from 0. Both ends are included. */
export interface CellRange {
  readonly top: number;
  readonly bottom?: number;
  readonly left: number;
  readonly right?: number;
}

/** The column of a reference such as `AB12`. */
export function columnOf(reference: string): number {
  let column = 0;
  for (let at = 0, code; (code = reference.charCodeAt(at)) >= 65; at++) {
    column = column * 26 + (code & 31);
  }
  return column - 1;
}

export function columnName(column: number): string {
  const last = String.fromCharCode(65 + (column % 26));
  return column < 26 ? last : columnName(Math.floor(column / 26) - 1) + last;
}

/** `B2:D10`, or with open ends `B:D`, `B2:D` and `B2`. Nothing, if the text is none of these. */
export function parseRange(text: string): CellRange | undefined {
  const [, from, top = '1', to, bottom] =
    /^([a-z]{1,3})([1-9]\d*)?(?::([a-z]{1,3})([1-9]\d*)?)?$/i.exec(text.replaceAll('$', '')) ?? [];
  if (from === undefined) return undefined;
  const range = {
    top: Number(top),
    bottom: bottom === undefined ? undefined : Number(bottom),
    left: columnOf(from),
    right: to === undefined ? undefined : columnOf(to),
  };
  const isBackwards =
    range.top > (range.bottom ?? Infinity) || range.left > (range.right ?? Infinity);
  return isBackwards ? undefined : range;
}
