/** Finds a key's rows among a Procella table's resident segments, and asks for those that are not. */
import {
  type ColumnDefinition,
  columnOf,
  type TableDefinition,
} from '../../../catalog/schema/objects.ts';
import type { ColumnSeeker, Run, RunRequest } from '../../../engine/column-seeker.ts';
import type { ConnectorContext } from '../../../engine/connector.ts';
import { nth } from '../../../engine/plan/build.ts';
import type { Table } from '../../../engine/plan/nodes.ts';
import { endsBefore, startsAfter, type ValueRange } from '../../../engine/plan/ranges.ts';
import { type FitingIndex, fitingIndexesOf } from '../../segments/fiting/indexes.ts';
import { orderOf } from '../../segments/options.ts';
import { prunedPieces } from '../../segments/scan.ts';
import type { WrittenSegment } from '../../segments/segment.ts';
import { shortlister, wholeExtentOf } from '../../segments/summaries.ts';
import { arrangementOf } from '../definition.ts';
import { overPartitions } from '../partitions.ts';
import type { Need, Resident } from '../../segments/resident/resident.ts';
import type { Residents } from '../../segments/resident/residents.ts';
import { findRuns, type KeyRanges, rowsInRuns, subtract } from './runs.ts';
import { versionOf } from './versions.ts';

/** The most keys, or combinations of them, that one query looks for in each segment. */
const MAX_KEYS = 128;

/** A query unpacks no more of the tail than this. The rest is left for the background. */
const MAX_UNPACKED_ROWS = 32_768;

/** Among fewer files, it is quicker to search them all than to restate the filters. */
const MANY_FILES = 16;

/** In a shorter tail, it is quicker to ask each segment than the tree over them all. */
const MANY_HELD = 16;

/** Their values are objects, or equal in more than one spelling. */
const UNHASHED_KINDS = /^(bytea|array|jsonb?)$/;

export function needOf(table: TableDefinition, columns: readonly ColumnDefinition[]): Need {
  const ids = orderOf(table);
  return { table, columns, order: ids.map((id) => columnOf(table, id)), orderName: ids.join() };
}

function isOneValue({ low, high }: ValueRange): boolean {
  return low?.inclusive === true && high?.inclusive === true && low.value === high.value;
}

function keyRangesOf(keyFields: readonly number[], { ranges }: RunRequest): KeyRanges | undefined {
  const levels: (readonly ValueRange[])[] = [];
  let combinations = 1;
  for (const field of keyFields) {
    const own = ranges.get(field)?.ranges;
    if (!own || (combinations *= own.length) > MAX_KEYS) break;
    levels.push(own);
    if (!own.every(isOneValue)) break;
  }
  const [first] = levels;
  if (!first?.every(isOneValue)) return undefined;
  const keys = first.map(({ low }) => low?.value ?? null);
  return { keys, levels, fields: keyFields.slice(0, levels.length) };
}

function mayHold(written: WrittenSegment, key: ColumnDefinition, { levels }: KeyRanges): boolean {
  const { min, max, hasValues } = wholeExtentOf(key, written);
  const reaches = (range: ValueRange) =>
    (min === null || !endsBefore(key.type, range, min)) &&
    (max === null || !startsAfter(key.type, range, max));
  return hasValues && nth(levels, 0).some(reaches);
}

/** Nothing, for a table with no order, or a scan that locks or names a version. */
export function createSeeker(
  { handle: table, lock, version }: Table<TableDefinition>,
  fields: readonly number[],
  residents: Residents,
): ColumnSeeker<ConnectorContext> | undefined {
  const { layer, maxBytes } = residents.options;
  const need = needOf(
    table,
    fields.map((field) => nth(table.columns, field)),
  );
  const [key] = need.order;
  if (!key || UNHASHED_KINDS.test(key.type.kind) || lock || version || !maxBytes) return undefined;
  const keyFields = need.order.map(({ id }) => table.columns.findIndex((own) => own.id === id));
  const fitted = fitingIndexesOf(table).find(({ column }) => column.id === key.id);

  return {
    keyField: nth(keyFields, 0),
    async runs(request, context) {
      const asked = keyRangesOf(keyFields, request);
      if (!asked) return undefined;
      layer.manifests.dependOnRows(table.storage, context.txn);
      const manifest = await layer.manifestOf(table, context);
      const { files, held, cancelled, retractions } = versionOf(manifest.table);
      const served = residents.serve(table);
      const plain = { columns: table.columns, fields, filters: request.filters };
      const scan = () => overPartitions(plain, arrangementOf(table, context), context);
      const now = performance.now();
      const missing: Resident[] = [];
      let unpacked = 0;

      const search = (segments: readonly WrittenSegment[], runs: Run[], index?: FitingIndex) => {
        for (const written of segments) {
          const { segment } = written;
          if (cancelled.size > 0 && cancelled.has(segment.name)) continue;
          let resident = served.segments.get(segment.name);
          if (!resident?.has(need)) {
            const isNeeded =
              segment.held !== undefined ||
              (mayHold(written, key, asked) && prunedPieces([written], scan()).length > 0);
            if (!isNeeded) continue;
            resident = residents.residentOf(served, segment);
            const isQuick = segment.held && (unpacked += segment.rows) <= MAX_UNPACKED_ROWS;
            if (!resident.has(need) && !(isQuick && residents.unpack(resident, need))) {
              resident.usedAt = now;
              missing.push(resident);
              continue;
            }
          }
          resident.usedAt = now;
          if (index) residents.fit(resident, table, index, now);
          if (missing.length === 0) findRuns(resident, need, asked, runs);
        }
        return runs;
      };

      const likely = files.length < MANY_FILES ? files : shortlister(scan())(files);
      const isLong = fitted && held.length >= MANY_HELD;
      const tail = isLong ? fitted.tail.holding(held, nth(asked.levels, 0)) : held;
      const runs = search(tail, search(likely, [], fitted));
      const gone = search(retractions, []);
      for (const { id } of need.columns) served.columns.add(id);
      if (missing.length > 0) return void residents.load(missing, need);
      const scanned = rowsInRuns(runs) + rowsInRuns(gone);
      if (scanned > request.most) return undefined;
      served.reads++;
      return { runs: subtract(runs, gone), scanned };
    },
  };
}
