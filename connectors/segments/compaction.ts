/** Which segments are worth merging. */
import { BLOCK_ROWS, MAX_SEGMENT_ROWS, type Segment } from './segment.ts';

/** Rewriting a segment this small costs less than opening it in every query. */
const SMALL_ROWS = 16 * BLOCK_ROWS;

/** A larger one is rewritten only along with a quarter of its size, so each row moves few times. */
const MAX_SIZE_RATIO = 4;

/** One merge holds each of its inputs open. */
const MAX_INPUTS = 256;

/** Groups of two or more, each in the order written, that fit one segment apiece. */
export function mergesDue(segments: readonly Segment[]): Segment[][] {
  const bySize = segments
    .filter(({ rows }) => rows <= MAX_SEGMENT_ROWS / 2)
    .sort((a, b) => b.rows - a.rows);
  let smaller = bySize.reduce((sum, { rows }) => sum + rows, 0);
  const first = bySize.findIndex(({ rows }) => {
    smaller -= rows;
    return rows <= SMALL_ROWS || rows <= MAX_SIZE_RATIO * smaller;
  });
  const due = new Set(first < 0 ? [] : bySize.slice(first));
  const groups: { rows: number; members: Segment[] }[] = [];
  for (const segment of segments.filter((each) => due.has(each))) {
    const last = groups.at(-1);
    if (last && last.rows + segment.rows <= MAX_SEGMENT_ROWS && last.members.length < MAX_INPUTS) {
      last.rows += segment.rows;
      last.members.push(segment);
    } else {
      groups.push({ rows: segment.rows, members: [segment] });
    }
  }
  return groups.map(({ members }) => members).filter((members) => members.length > 1);
}
