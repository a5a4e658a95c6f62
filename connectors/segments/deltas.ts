/**
 * A delta holds what a range of versions did to a table (Mesa §2.3). A statement writes a singleton,
 * and a merge puts one parent over a run of neighbours, so a table's deltas are a forest.
 */
import type { ObjectId } from '../../catalog/schema/objects.ts';
import type { Timestamp } from '../../catalog/txn/transaction.ts';
import type { WrittenSegment } from './segment.ts';

export interface Contents {
  /** In a sorted delta they ascend, and so do the retractions. */
  readonly segments: readonly WrittenSegment[];
  /** Each of these rows takes back one equal row. */
  readonly retractions: readonly WrittenSegment[];
}

export interface Delta extends Contents {
  readonly name: string;
  /** The commits that it covers. A transaction's own writes have `LATEST`. */
  readonly first: Timestamp;
  readonly last: Timestamp;
  /** Places it among the deltas that start at the same commit. */
  readonly order: string;
  /** When it was itself committed. */
  readonly madeAt: Timestamp;
  /** The deltas that it was merged from. They may since have been let go. */
  readonly inputs?: readonly string[];
  /** It took the place of all that came before. */
  readonly replaces?: boolean;
  /** It lists segments that other deltas listed before it. */
  readonly shares?: boolean;
  /** It belongs to this index, and not to the table itself. */
  readonly index?: ObjectId;
  /** It belongs to this replica, in whose store its files lie. */
  readonly replica?: string;
}

export function rowsIn(segments: readonly WrittenSegment[]): number {
  return segments.reduce((sum, { segment }) => sum + segment.rows, 0);
}

export function addedBy(deltas: readonly Contents[]): WrittenSegment[] {
  return deltas.flatMap(({ segments }) => segments);
}

export function retractedBy(deltas: readonly Contents[]): WrittenSegment[] {
  return deltas.flatMap(({ retractions }) => retractions);
}

export function listedBy(deltas: readonly Contents[]): WrittenSegment[] {
  return deltas.flatMap(({ segments, retractions }) => segments.concat(retractions));
}

function byVersion(a: Delta, b: Delta): number {
  return a.first - b.first || (a.order < b.order ? -1 : 1);
}

/** The deltas of a table, or of one index. */
export class Forest {
  /** Oldest first. Together they are the latest version. */
  readonly roots: readonly Delta[];
  /** Merges that were committed beside a replacement of their rows. */
  readonly orphans: readonly Delta[];
  readonly #byName: ReadonlyMap<string, Delta>;

  constructor(deltas: readonly Delta[]) {
    this.#byName = new Map(deltas.map((delta) => [delta.name, delta]));
    const merged = new Set(deltas.flatMap(({ inputs = [] }) => inputs));
    const tops = deltas.filter(({ name }) => !merged.has(name)).sort(byVersion);
    const start = Math.max(
      0,
      tops.findLastIndex(({ replaces }) => replaces),
    );
    this.roots = tops.slice(start);
    this.orphans = tops.slice(0, start);
  }

  /** All of a delta's inputs, or none. */
  childrenOf({ inputs = [] }: Delta): Delta[] {
    return inputs.flatMap((name) => this.#byName.get(name) ?? []);
  }

  /** The deltas, and all that lie beneath them. */
  withDescendants(deltas: readonly Delta[]): Delta[] {
    return deltas.flatMap((delta) => [delta, ...this.withDescendants(this.childrenOf(delta))]);
  }

  /**
   * The fewest deltas that hold the commits after `since` and up to `until`, oldest first. Where a
   * merge has done away with either bound, the delta across it is among them.
   */
  cover(since: Timestamp, until: Timestamp, deltas = this.roots): Delta[] {
    return deltas.flatMap((delta) => {
      if (delta.last <= since || delta.first > until) return [];
      const children = delta.first > since && delta.last <= until ? [] : this.childrenOf(delta);
      return children.length > 0 ? this.cover(since, until, children) : delta;
    });
  }

  /** The same, if it holds those commits and no others. A `since` of zero is the empty table. */
  span(since: Timestamp, until: Timestamp): Delta[] | undefined {
    const [base] = this.roots;
    if (base?.replaces && (since || until) < base.first) return undefined;
    const deltas = this.cover(since, until);
    return deltas.every(({ first, last }) => first > since && last <= until) ? deltas : undefined;
  }
}
