/**
 * Merges a run of deltas. Only the segments that gain by it are written again, and the rest are
 * listed as they are. So a partition that no longer changes is left alone, and there are few deltas
 * however many segments they hold.
 */
import { crc32 } from 'node:zlib';
import { sqlError } from '../../catalog/errors.ts';
import type { ConnectorContext } from '../../engine/connector.ts';
import { Ids } from '../../engine/plan/build.ts';
import type { Plan } from '../../engine/plan/nodes.ts';
import { faultOfMerge } from '../segments/checks.ts';
import { type Contents, type Delta, listedBy, rowsIn } from '../segments/deltas.ts';
import { needsRecoding } from '../segments/encodings/segments.ts';
import { scanOfReading } from '../segments/merge-plans.ts';
import type { MergeStrategy, Subject } from '../segments/merger.ts';
import { type Reading, whole, type WriteReply, type WriteRequest } from '../segments/reading.ts';
import { newStem, SEGMENTS, type WrittenSegment } from '../segments/segment.ts';
import { batched, type Bundle, bundlesOf, isArranged, type Tiering } from './bundles.ts';
import { OPTIONS_ZONE } from './expressions.ts';
import { exposedSegments, netContents, retractionsIn } from './retractions.ts';
import { MOST_HELD } from './tail.ts';

/** Retractions are worked in once they are this share of the segments that they may touch. */
const MAX_RETRACTED_SHARE = 1 / 16;

/** Stragglers would otherwise make a file for each partition that they belong to. */
const MIN_PARTITION_ROWS = 1024;

export interface Manner extends Pick<WriteRequest, 'minPartRows' | 'progress'> {
  readonly tiering: Tiering;
  /** Held rows go to files. */
  readonly flushes?: boolean;
  /** Retractions are worked in, however few they are. */
  readonly resolves?: boolean;
  /** Every partition gets files of its own, in the order that the table now asks for. */
  readonly arranges?: boolean;
  /** Segments that retractions do not touch are sorted along with those that they do. */
  readonly joinsAll?: boolean;
}

/** A compaction query is given one partition at a time, so none may share a segment. */
export function minPartitionRowsOf({ options }: Subject['table']): number {
  return options?.compactWith ? 1 : MIN_PARTITION_ROWS;
}

export function areRetractionsDue(contents: Contents, { arrangement }: Subject): boolean {
  const retracted = rowsIn(contents.retractions);
  const touched = rowsIn(exposedSegments(contents, arrangement.columns));
  return retracted > 0 && retracted >= MAX_RETRACTED_SHARE * touched;
}

/**
 * A segment that a later delta takes back whole must stay as it is. Other retractions are worked in
 * only where the run starts at the first delta, since their rows may lie in any before them.
 */
function planMerge(
  subject: Subject,
  roots: readonly Delta[],
  inputs: readonly Delta[],
  manner: Manner,
) {
  const { table, arrangement } = subject;
  const net = netContents(inputs);
  const { cancelled } = retractionsIn(roots);
  const isLoose = ({ segment }: WrittenSegment) => !cancelled.has(segment.name);
  const resolves =
    inputs[0] === roots[0] &&
    net.retractions.length > 0 &&
    (manner.resolves ?? areRetractionsDue(net, subject));
  const exposed = new Set(resolves ? exposedSegments(net, arrangement.columns) : []);
  for (const written of resolves && manner.joinsAll ? net.segments : [])
    if (isLoose(written) && !isReduced(written, table)) exposed.add(written);
  const isDue = ({ segment }: WrittenSegment) => {
    if (segment.held) return manner.flushes === true;
    if (subject.recodes && needsRecoding(segment, arrangement)) return true;
    const isMixed = Boolean(arrangement.partitionKeys) && !segment.partition;
    return manner.arranges === true && (isMixed || !isArranged(segment, arrangement));
  };
  const rewritesOf = (segments: Bundle): Contents[] => {
    const bundles = bundlesOf(segments.filter(isLoose), arrangement, manner.tiering, isDue);
    const batches = batched(bundles, manner.tiering.maxRows);
    return batches.map((batch) => ({ segments: batch, retractions: [] }));
  };
  const untouched = net.segments.filter((written) => !exposed.has(written));
  const rewrites: Contents[] = [
    ...rewritesOf(untouched.filter((written) => isReduced(written, table))),
    ...rewritesOf(untouched.filter((written) => !isReduced(written, table))),
    ...(resolves
      ? [{ segments: [...exposed], retractions: net.retractions }]
      : rewritesOf(net.retractions)),
  ];
  return { net, rewrites };
}

export function hasWork(...merge: Parameters<typeof planMerge>): boolean {
  const [, , inputs] = merge;
  if (inputs.length === 0) return false;
  return planMerge(...merge).rewrites.length > 0 || retractionsIn(inputs).cancelled.size > 0;
}

/** Writes the plan's rows, which come out of `sources`, in the table's arrangement. */
export async function writeFrom(
  { plan, ids }: { readonly plan: Plan; readonly ids: Ids },
  sources: Bundle,
  { table, arrangement }: Subject,
  { flushes, arranges, minPartRows, progress }: Omit<Manner, 'tiering'>,
  context: ConnectorContext,
): Promise<readonly WrittenSegment[]> {
  const staysHeld = !flushes && sources.every(({ segment }) => segment.held);
  const bytes = sources.reduce((sum, { segment }) => sum + segment.bytes, MOST_HELD.bytes);
  const standApart = arranges === true || sources.every(({ segment }) => segment.partition);
  const request: WriteRequest = {
    ...arrangement,
    stem: newStem(context.txn.snapshot),
    rows: 'unsorted',
    mostHeld: staysHeld ? { rows: rowsIn(sources), bytes } : undefined,
    minPartitionRows: standApart ? 1 : minPartitionRowsOf(table),
    minPartRows,
    progress,
  };
  const rows = await context.query(plan, ids, OPTIONS_ZONE);
  return (await rows.writeWith<WriteReply>(SEGMENTS, request)).segments;
}

/** Stands for the compaction query, and for the options that say which rows it sees together. */
function signatureOf({ options = {} }: Subject['table']): number | undefined {
  const { compactWith, compactWhen, partitionBy = [] } = options;
  const keys = partitionBy.map(({ id }) => id);
  return compactWith && crc32([compactWith.sql, compactWhen?.sql, ...keys].join('\0'));
}

/** Whether its rows came out of the compaction query that the table has now. */
export function isReduced({ segment }: WrittenSegment, table: Subject['table']): boolean {
  return segment.reducedBy !== undefined && segment.reducedBy === signatureOf(table);
}

export function asReduced(segments: Bundle, table: Subject['table']): Bundle {
  const reducedBy = signatureOf(table);
  return segments.map((each) => ({ ...each, segment: { ...each.segment, reducedBy } }));
}

/** Writes the part's segments less its retractions. */
async function rewrite(
  part: Contents,
  subject: Subject,
  manner: Manner,
  context: ConnectorContext,
) {
  const { table, arrangement } = subject;
  const [rows, less] = [whole(part.segments), whole(part.retractions)];
  const reading: Reading = less.pieces.length > 0 ? { kind: 'difference', rows, less } : rows;
  const ids = new Ids();
  const query = { plan: scanOfReading(arrangement, reading, ids), ids };
  const segments = await writeFrom(query, part.segments, subject, manner, context);
  const fault = faultOfMerge([part], { segments, retractions: [] }, { ...arrangement, order: [] });
  if (fault) throw sqlError('dataCorrupted', `a merge of "${table.name}" was discarded: ${fault}`);
  const areReduced = part.segments.every((written) => isReduced(written, table));
  return areReduced ? asReduced(segments, table) : segments;
}

/** What is written takes the place of the first of its sources, which keeps a load in its order. */
export function mergeIn(manner: Manner): MergeStrategy['merge'] {
  return async (subject, roots, inputs, context) => {
    const { net, rewrites } = planMerge(subject, roots, inputs, manner);
    const successors = new Map<WrittenSegment, Bundle>();
    for (const part of rewrites) {
      const written = await rewrite(part, subject, manner, context);
      listedBy([part]).forEach((source, place) => successors.set(source, place > 0 ? [] : written));
    }
    const merged = (side: Bundle) => side.flatMap((each) => successors.get(each) ?? each);
    return { segments: merged(net.segments), retractions: merged(net.retractions) };
  };
}
