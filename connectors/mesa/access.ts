/** How a scan of a Mesa table reads its deltas: which order to use, and which blocks need folding. */
import { addedBy, type Contents } from '../segments/deltas.ts';
import {
  asPieces,
  type Block,
  blocksIn,
  contested,
  cutKeys,
  meeting,
  rowsInBlocks,
  within,
} from '../segments/key-ranges.ts';
import {
  type Access,
  accessStored,
  accessUncombined,
  type VersionedScan,
} from '../segments/kind.ts';
import { requireSpan } from '../segments/layer.ts';
import { onKeys } from '../segments/pruning.ts';
import type { Folded, KeyBounds } from '../segments/reading.ts';
import { countBlocks, prunedPieces, type SegmentScan, type Selection } from '../segments/scan.ts';
import type { Arrangement } from '../segments/segment.ts';
import { arrangementOf, secondaryIndexes } from './definition.ts';

/** A delta with this share of the rows is read twice, rather than put through a hash table. */
const DOMINANT_SHARE = 0.9;
const MIN_DOMINANT_ROWS = 32_768;

type Order = Arrangement['order'];

/** Some deltas that make a version of the table. */
interface Source {
  readonly deltas: readonly Contents[];
  readonly key: Order;
  /** The order that all of them are in. */
  readonly order: Order;
  /** The secondary index that they are of. */
  readonly index?: string;
}

function byKeys(scan: SegmentScan): SegmentScan {
  return { ...scan, filters: onKeys(scan.filters, scan.columns) };
}

function foldWithin(key: Order, blocks: readonly Block[][], range: KeyBounds): Folded {
  const all = blocks.map((each) => ({ rows: rowsInBlocks(each), delta: within(each, range) }));
  const present = all.filter(({ delta }) => delta.pieces.length > 0);
  const total = present.reduce((sum, { rows }) => sum + rows, 0);
  const least = Math.max(DOMINANT_SHARE * total, MIN_DOMINANT_ROWS);
  const dominant = present.length > 1 ? present.findIndex(({ rows }) => rows >= least) : -1;
  const deltas = present.map(({ delta }) => delta);
  return { kind: 'folded', key, deltas, dominant: dominant < 0 ? undefined : dominant };
}

function selectFolded({ deltas, key, order }: Source, scan: SegmentScan, width: number): Selection {
  const blocks = deltas.map(({ segments }) => blocksIn(segments, scan));
  const isShared = blocks.filter((each) => each.length > 0).length > 1;
  const shared = isShared ? contested(order, blocks.flat()) : new Set<Block>();
  const folded = blocks.map((each) => each.filter((block) => shared.has(block)));
  const count = folded.filter((each) => each.length > 0).length;
  return {
    segments: addedBy(deltas),
    plain: asPieces(blocks.flat().filter((block) => !shared.has(block))),
    combined:
      isShared && count > 0
        ? cutKeys(order, folded.flat(), width).map((range) => foldWithin(key, folded, range))
        : [],
    addends: count,
    note: count > 0 ? `folding ${count} deltas` : undefined,
  };
}

/** The folded rows, in `deltas`, of the keys that `change` has. Nothing, if it can have none. */
export function touchedBy(
  change: readonly Block[],
  deltas: readonly Contents[],
  key: Order,
  { scan, width = 1 }: { readonly scan?: SegmentScan; readonly width?: number } = {},
): Folded[] {
  const all = deltas.map(({ segments }) => blocksIn(segments, scan));
  const near = meeting(key, all.flat(), change);
  const blocks = all.map((each) => each.filter((block) => near.has(block)));
  return cutKeys(key, blocks.flat(), width)
    .map((range) => ({ ...foldWithin(key, blocks, range), among: within(change, range) }))
    .filter((reading) => reading.deltas.length > 0);
}

function accessChange(request: VersionedScan, since: number, rows: 'added' | 'removed'): Access {
  const { table, manifest, until } = request;
  const scan = byKeys(request);
  const change = since < until ? requireSpan(manifest.table, since, until) : [];
  const deltas = requireSpan(manifest.table, 0, rows === 'added' ? until : since);
  const { order } = arrangementOf(table.handle);
  const select = (width: number): Selection => ({
    segments: addedBy(deltas),
    plain: [],
    combined: touchedBy(blocksIn(addedBy(change), scan), deltas, order, { scan, width }),
    addends: deltas.length,
  });
  return { segments: addedBy(change), scan, isFolding: true, select };
}

/** An index that lags is completed by the table's newer deltas, which are in another order. */
function indexSources({ table, manifest, until }: VersionedScan): Source[] {
  return secondaryIndexes(table.handle).flatMap((index) => {
    const roots = manifest.indexes.get(index.id)?.roots ?? [];
    const version = roots.at(-1)?.last ?? Infinity;
    const newer = version <= until && manifest.table.span(version, until);
    if (!newer) return [];
    const { order: key } = arrangementOf(table.handle, index);
    const order = newer.length > 0 ? [] : key;
    return { deltas: [...roots, ...newer], key, order, index: index.name };
  });
}

function accessSource(source: Source, request: VersionedScan): Access {
  const segments = addedBy(source.deltas);
  const isFolding = source.deltas.length > 1 && !request.table.isUnfolded;
  const scan = isFolding ? byKeys(request) : request;
  const select = (width: number) => {
    const selection = isFolding
      ? selectFolded(source, scan, width)
      : accessStored(segments, scan).select(width);
    if (source.index === undefined) return selection;
    const note = [`index ${source.index}`, selection.note].filter(Boolean).join(', ');
    return { ...selection, note, isOfCopy: true };
  };
  return { segments, scan, isFolding, select };
}

export function accessMesa(request: VersionedScan): Access {
  const { table, manifest, until, change, filters } = request;
  if (change && table.isUnfolded) return accessUncombined(request);
  if (change) return accessChange(request, change.since, change.rows);
  const { order } = arrangementOf(table.handle);
  const own = { deltas: requireSpan(manifest.table, 0, until), key: order, order };
  const sources = filters.length > 0 ? [own, ...indexSources(request)] : [own];
  const cost = ({ segments, scan }: Access) => countBlocks(prunedPieces(segments, scan));
  return sources
    .map((source) => accessSource(source, request))
    .reduce((best, access) => (cost(access) < cost(best) ? access : best));
}
