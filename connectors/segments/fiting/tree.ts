/** A FITing-Tree over one segment's keys, and the page that it is stored as. */
import type { ValueRange } from '../../../engine/plan/ranges.ts';
import { type Axis, stretchOf } from './axis.ts';
import { along, lineAt, type Lines } from './cone.ts';

/** The axis's base and unit, the error, and the count of lines. */
const HEAD_BYTES = 32;
const LINE_BYTES = 20;

export function treeBytes(lines: number): number {
  return HEAD_BYTES + lines * LINE_BYTES + Uint32Array.BYTES_PER_ELEMENT;
}

export function linesWithin(bytes: number): number {
  return Math.max(1, Math.floor((bytes - treeBytes(0)) / LINE_BYTES));
}

/** A segment never changes, so the level above the lines is one sorted array. */
export class FitingTree {
  constructor(
    readonly axis: Axis,
    readonly error: number,
    readonly lines: Lines,
  ) {}

  /** It shares the page's memory. */
  static from({ buffer, byteOffset }: Uint8Array): FitingTree {
    const [base = 0n] = new BigInt64Array(buffer, byteOffset, 1);
    const [, unit = 1, error = 0, count = 0] = new Float64Array(buffer, byteOffset, 4);
    const first = byteOffset + HEAD_BYTES;
    return new FitingTree({ base, unit }, error, {
      origins: new Float64Array(buffer, first, count),
      slopes: new Float64Array(buffer, first + 8 * count, count),
      starts: new Uint32Array(buffer, first + 16 * count, count + 1),
    });
  }

  get lineCount(): number {
    return this.lines.origins.length;
  }

  /** With duplicates, and without NULLs. */
  get keyCount(): number {
    return this.lines.starts[this.lineCount]!;
  }

  get bytes(): number {
    return treeBytes(this.lineCount);
  }

  /** How many keys lie below the position, to within the error. */
  rankOf(position: number): number {
    const { origins, slopes, starts } = this.lines;
    const line = lineAt(origins, position);
    const start = starts[line]!;
    return start + along(position - origins[line]!, slopes[line]!, starts[line + 1]! - start);
  }

  /** To within twice the error, for each range. */
  countWithin(ranges: readonly ValueRange[]): number {
    return ranges.reduce((sum, range) => {
      const [from, to] = stretchOf(this.axis, range);
      return sum + Math.max(0, this.rankOf(to) - this.rankOf(from));
    }, 0);
  }

  toPage(): Uint8Array {
    const page = new Uint8Array(this.bytes);
    new Float64Array(page.buffer, 0, 4).set([0, this.axis.unit, this.error, this.lineCount]);
    new BigInt64Array(page.buffer, 0, 1)[0] = this.axis.base;
    const { lines } = FitingTree.from(page);
    for (const part of ['origins', 'slopes', 'starts'] as const) lines[part].set(this.lines[part]);
    return page;
  }
}
