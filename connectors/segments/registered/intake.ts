/** Makes segments of users' Parquet files as they are, on a worker. No row is decoded. */
import { constants } from 'node:fs';
import { chmod, copyFile } from 'node:fs/promises';
import { nth } from '../../../engine/plan/build.ts';
import type { TaskContext } from '../../../engine/worker-connector.ts';
import { checkUnchanged, fileError, type SourceFile } from '../../files/source-file.ts';
import { fingerprint, type SegmentFiles } from '../files.ts';
import { type ColumnSource, isNumber, type Layout, type WrittenSegment } from '../segment.ts';
import { type Footer, readFooters } from './footers.ts';
import { type Destination, layoutOf } from './layout.ts';
import { constantZoneMap, footerZoneMap } from './zone-maps.ts';

const COPIES_AT_ONCE = 16;

export interface IntakeRequest extends Destination {
  readonly kind: 'register';
  /** Each with the name of the segment that it becomes. */
  readonly files: readonly { readonly file: SourceFile; readonly segment: string }[];
}

export interface IntakeReply {
  /** A file with no rows makes none. */
  readonly segments: readonly WrittenSegment[];
  /** The names of the files' columns that the table lacks. */
  readonly unused: readonly string[];
}

/** A link would not do, since the user may go on to change the file. */
async function copyOf(file: SourceFile, task: TaskContext) {
  task.signal.throwIfAborted();
  const path = task.temporaryPath();
  await copyFile(file.path, path, constants.COPYFILE_FICLONE).catch((error: unknown) => {
    throw fileError('copy file', file.name, error);
  });
  await Promise.all([checkUnchanged(file), chmod(path, 0o600)]);
  return { file: { ...file, path }, sums: await fingerprint(path) };
}

async function copiesOf(files: readonly SourceFile[], task: TaskContext) {
  const copies: Awaited<ReturnType<typeof copyOf>>[] = [];
  for (let first = 0; first < files.length; first += COPIES_AT_ONCE) {
    const copying = files.slice(first, first + COPIES_AT_ONCE).map((file) => copyOf(file, task));
    for (const outcome of await Promise.allSettled(copying)) {
      if (outcome.status === 'rejected') throw outcome.reason;
      copies.push(outcome.value);
    }
  }
  return copies;
}

function descriptionOf({ sources }: Layout, { rows, columns }: Footer) {
  const zoneMapOf = (source: ColumnSource) =>
    'place' in source
      ? footerZoneMap(nth(columns, source.place), source.type, rows)
      : constantZoneMap(source.type, source.value, rows);
  const numbers = sources.filter(({ type }) => isNumber(type));
  return {
    zoneMaps: Object.fromEntries(sources.map((source) => [source.id, zoneMapOf(source)])),
    totals: Object.fromEntries(numbers.map(({ id }) => [id, NaN])),
    keys: { firsts: [], lasts: [] },
  };
}

/** The footers are read from the copies, so they describe the very bytes that are kept. */
export async function takeIn(
  request: IntakeRequest,
  store: SegmentFiles,
  task: TaskContext,
): Promise<IntakeReply> {
  const originals = request.files.map(({ file }) => file);
  const copies = await copiesOf(originals, task);
  const files = copies.map(({ file }) => file);
  const footers = await readFooters(files, task);
  const columns = request.columns.map(({ id }) => id);
  const segments: WrittenSegment[] = [];
  const unused = new Set<string>();
  const kept = new Map<string, string>();
  copies.forEach(({ file, sums }, place) => {
    const [footer, name] = [nth(footers, place), nth(request.files, place).segment];
    const { layout, unused: others } = layoutOf(file.name, footer, request);
    for (const other of others) unused.add(other);
    if (footer.rows === 0) return;
    const segment = { name, rows: footer.rows, ...sums, columns, layout };
    segments.push({ segment, ...descriptionOf(layout, footer) });
    kept.set(name, file.path);
  });
  await store.putAll(kept);
  return { segments, unused: [...unused] };
}
