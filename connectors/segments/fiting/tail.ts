/**
 * One tree over the keys of all of a table's held segments, which takes each segment in as queries
 * come upon it. A segment never changes, so the tree suits every snapshot: what it says of segments
 * that a query does not see is ignored.
 */
import { SqlError } from '../../../catalog/errors.ts';
import type { ColumnDefinition } from '../../../catalog/schema/objects.ts';
import type { ValueRange } from '../../../engine/plan/ranges.ts';
import { unpack } from '../held.ts';
import { BLOCK_ROWS, type Segment, type WrittenSegment } from '../segment.ts';
import { axisAround, positionOf, stretchOf } from './axis.ts';
import { BufferedTree } from './buffered-tree.ts';

/** Other clients wait meanwhile, so a query inserts about this many rows at most. */
const ROWS_A_QUERY = BLOCK_ROWS;

/** An entry's value is its segment's number times this, plus how many rows there have the key. */
const PER_SEGMENT = 2 ** 24;

type Held = readonly WrittenSegment[];

/** One version's tail, as the tree knows it. */
interface View {
  readonly held: Held;
  /** By a segment's number, its place in `held`, or -1. */
  readonly places: Int32Array;
  /** The places of those that are not in the tree yet. */
  readonly pending: readonly number[];
}

export class TailTree {
  #tree: BufferedTree;
  /** By name. */
  readonly #numbers = new Map<string, number>();
  #rows = 0;
  #view: View | undefined;

  constructor(private readonly column: ColumnDefinition) {
    this.#tree = new BufferedTree(axisAround(column.type));
  }

  /** Those that may have one of these single values, in their order. */
  holding(held: Held, values: readonly ValueRange[]): WrittenSegment[] {
    const view = this.#viewOf(held);
    const found = new Set(view.pending);
    this.#visit(view, values, (place) => found.add(place));
    return [...found].sort((a, b) => a - b).map((place) => held[place]!);
  }

  /** By segment, for those that are in the tree: about how many rows lie in the ranges. */
  counts(held: Held, ranges: readonly ValueRange[]): Map<Segment, number> {
    const view = this.#viewOf(held);
    const counts = new Int32Array(held.length);
    this.#visit(view, ranges, (place, rows) => (counts[place]! += rows));
    const known = new Map(held.map(({ segment }, place) => [segment, counts[place]!]));
    for (const place of view.pending) known.delete(held[place]!.segment);
    return known;
  }

  #visit(
    { places }: View,
    ranges: readonly ValueRange[],
    take: (place: number, rows: number) => void,
  ): void {
    for (const range of ranges) {
      this.#tree.visit(...stretchOf(this.#tree.axis, range), (value) => {
        const number = Math.floor(value / PER_SEGMENT);
        if (places[number]! >= 0) take(places[number]!, value - number * PER_SEGMENT);
      });
    }
  }

  #viewOf(held: Held): View {
    if (this.#view?.held === held && this.#view.pending.length === 0) return this.#view;
    this.#forgetIfFlushed(held);
    const places = new Int32Array(this.#numbers.size + held.length).fill(-1);
    const pending: number[] = [];
    let tried = 0;
    held.forEach(({ segment }, place) => {
      let number = this.#numbers.get(segment.name);
      if (number === undefined && tried < ROWS_A_QUERY) {
        tried += segment.rows;
        number = this.#insert(segment);
      }
      if (number === undefined) pending.push(place);
      else places[number] = place;
    });
    return (this.#view = { held, places, pending });
  }

  /** The paper's tree has no deletes. It is begun again once most of it has left the tail. */
  #forgetIfFlushed(held: Held): void {
    const rows = held.reduce((sum, { segment }) => sum + segment.rows, 0);
    if (this.#rows <= 2 * rows + ROWS_A_QUERY) return;
    this.#tree = new BufferedTree(this.#tree.axis);
    this.#numbers.clear();
    this.#rows = 0;
  }

  /** Nothing, for a damaged one. A query that needs it will say why. */
  #insert(segment: Segment): number | undefined {
    const counts = new Map<number, number>();
    try {
      for (const value of unpack(segment, [this.column]).columns[0] ?? []) {
        if (value === null) continue;
        const key = positionOf(this.#tree.axis, value);
        counts.set(key, (counts.get(key) ?? 0) + 1);
      }
    } catch (error) {
      if (error instanceof SqlError) return undefined;
      throw error;
    }
    const number = this.#numbers.size;
    for (const [key, rows] of counts) this.#tree.insert(key, number * PER_SEGMENT + rows);
    this.#numbers.set(segment.name, number);
    this.#rows += segment.rows;
    return number;
  }
}
