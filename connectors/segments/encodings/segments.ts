/** What the coordinator makes of segments' encodings: which are out of date, and how they are shown. */
import type { ColumnDefinition } from '../../../catalog/schema/objects.ts';
import type { Arrangement, Segment } from '../segment.ts';

/** A smaller file is mostly footer. */
export const MIN_RECODED_ROWS = 1024;

/** Whether it was written for another objective than its table now has. */
export function needsRecoding(segment: Segment, { objective }: Arrangement): boolean {
  return !segment.held && segment.rows >= MIN_RECODED_ROWS && segment.objective !== objective;
}

/** As in `id delta+zstd, city dictionary+snappy or plain+zstd`. Nothing, if none were chosen. */
export function describeEncodings(
  segments: readonly Segment[],
  columns: readonly ColumnDefinition[],
): string | undefined {
  const chosen = segments.filter(({ encodings }) => encodings);
  const texts = columns.flatMap(({ id, name }) => {
    const labels = new Set(chosen.flatMap(({ encodings }) => encodings?.[id] ?? []));
    return labels.size > 0 ? `${name} ${[...labels].sort().join(' or ')}` : [];
  });
  return texts.join(', ') || undefined;
}
