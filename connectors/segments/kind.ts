/** Makes a kind of table from a policy: all that Mesa, Napa and Procella tables do alike. */
import { sqlError, unsupported } from '../../catalog/errors.ts';
import type { TableDefinition } from '../../catalog/schema/objects.ts';
import type { Timestamp } from '../../catalog/txn/transaction.ts';
import { formatValue } from '../../catalog/values/format.ts';
import type { ConnectorContext, Parting, ScanRequest } from '../../engine/connector.ts';
import type { ChangeSize, History, SegmentReport, TableKind } from '../../engine/table-kind.ts';
import type { Asking } from '../../engine/structures.ts';
import { lockScanned } from '../../engine/locking.ts';
import { nth } from '../../engine/plan/build.ts';
import { type Expr, LATEST, type Table, type Version } from '../../engine/plan/nodes.ts';
import { recommendEncoding } from './advice/encoding.ts';
import { offerFilters } from './advice/filters.ts';
import { verifyDelta } from './checks.ts';
import { addedBy, type Delta, type Forest, listedBy, retractedBy, rowsIn } from './deltas.ts';
import { describeEncodings } from './encodings/segments.ts';
import { FILTER_METHODS, probedColumnsOf } from './filters/methods.ts';
import { narrow } from './filters/narrowing.ts';
import { sieveOf } from './filters/sieve.ts';
import { rangeSizes, withShares, withSizesNoted } from './fiting/range-sizes.ts';
import { requireSpan, type SegmentLayer } from './layer.ts';
import type { Manifest } from './manifest.ts';
import type { MergeStrategy } from './merger.ts';
import { firstBlocks } from './nearest/first-blocks.ts';
import { chooseParts, nameColumn, partsIn } from './parts.ts';
import { type BlockTest, blockTest } from './pruning.ts';
import { piecesOf, type SegmentSplit } from './reading.ts';
import { type SegmentScan, type Selection, selectStored } from './scan.ts';
import { type Arrangement, rowsOf, type Segment, type WrittenSegment } from './segment.ts';
import { segmentStatistics } from './statistics.ts';

/** A scan, with its version settled. */
export interface VersionedScan extends SegmentScan, Version {
  readonly table: Table<TableDefinition>;
  readonly manifest: Manifest;
}

/** What a scan comes to, short of the work of cutting it into splits. */
export interface Access {
  /** The segments that it draws on, and the filters that prune them. */
  readonly segments: readonly WrittenSegment[];
  readonly scan: SegmentScan;
  readonly isFolding?: boolean;
  select(width: number): Selection;
}

/** The first commits that plain scans, and that followers, must not see yet. */
export interface HeldBack {
  readonly fromReaders?: Timestamp;
  readonly fromFollowers?: Timestamp;
}

export interface Policy {
  arrangementOf(table: TableDefinition, context: ConnectorContext): Arrangement;
  accessOf(scan: VersionedScan, context: ConnectorContext): Access;
  mergesOf(table: TableDefinition): Record<'inBackground' | 'onRequest', MergeStrategy>;
  /** Tells in which blocks every row passes. Only a kind that has it lists its scans' parts. */
  readonly coverOf?: (filter: Expr, table: TableDefinition, context: ConnectorContext) => BlockTest;
  heldBack?(table: TableDefinition, manifest: Manifest): HeldBack;
  /** `earlier` are the deltas before the change. By default it is the rows that the deltas hold. */
  sizeOfChange?(change: readonly Delta[], earlier: readonly Delta[]): ChangeSize;
}

export function accessStored(segments: readonly WrittenSegment[], scan: SegmentScan): Access {
  return { segments, scan, select: () => selectStored(segments, scan) };
}

/** The rows that the scan's deltas add, or those that its change takes back. */
export function accessUncombined(scan: VersionedScan): Access {
  const { manifest, until, change } = scan;
  const since = change?.since ?? 0;
  const deltas = since < until ? requireSpan(manifest.table, since, until) : [];
  return accessStored(change?.rows === 'removed' ? retractedBy(deltas) : addedBy(deltas), scan);
}

/** For a kind whose rows have no key. */
export function requireKeyless(table: TableDefinition): void {
  const { kind, columns, rowKey, indexes, foreignKeys } = table;
  const features = {
    'a primary key': rowKey.length > 0,
    'a unique constraint': indexes.some(({ constraint }) => constraint),
    'an index': indexes.some(({ method }) => !method),
    'a foreign key': foreignKeys.length > 0,
  };
  const [feature] = Object.entries(features).find(([, isUsed]) => isUsed) ?? [];
  if (feature) {
    throw unsupported(`${feature} on a ${kind} table`, {
      hint: 'Leave it out, or create the table USING spanner.',
    });
  }
  if (columns.length === 0)
    throw sqlError('invalidTableDefinition', `a ${kind} table needs at least one column`);
}

/** Nothing, for a partition by keys that the table no longer has. */
function partitionText({ partition, sortedBy = [] }: Segment, order: Arrangement['order']) {
  if (!partition?.every((_, place) => order[place]?.id === sortedBy[place])) return undefined;
  const texts = partition.map((value, place) =>
    value === null ? 'NULL' : formatValue(nth(order, place).type, value, { timezone: 'UTC' }),
  );
  return texts.join(', ');
}

export function reportsOf(
  forest: Forest,
  { columns, order }: Pick<Arrangement, 'columns' | 'order'> = { columns: [], order: [] },
  index?: string,
): SegmentReport[] {
  return forest.withDescendants(forest.roots).flatMap((delta) => {
    const { first, last, inputs } = delta;
    const isOldest = delta.order === forest.roots[0]?.order;
    const level = inputs ? (isOldest ? 'base' : 'cumulative') : 'singleton';
    const isLive = forest.roots.includes(delta);
    return listedBy([delta]).map(({ segment }, place): SegmentReport => {
      const { name, rows, bytes, held } = segment;
      const isRetraction = place >= delta.segments.length;
      const own = {
        level: held ? 'tail' : level,
        partition: partitionText(segment, order),
        structure: describeEncodings([segment], columns),
      } as const;
      return { name, index, first, last, isLive, isRetraction, rows, bytes, ...own };
    });
  });
}

function historyOf(layer: SegmentLayer, policy: Policy): History {
  const before = (held: Timestamp | undefined, { txn }: ConnectorContext) =>
    held === undefined ? txn.snapshot : held - 1;
  return {
    lags: policy.heldBack !== undefined,
    async current(table, context) {
      if (policy.heldBack && !context.readsLatest) {
        const manifest = await layer.manifestOf(table, context);
        return before(policy.heldBack(table, manifest).fromReaders, context);
      }
      layer.manifests.dependOnRows(table.storage, context.txn);
      return LATEST;
    },
    async ready(table, context) {
      const held = policy.heldBack?.(table, await layer.manifestOf(table, context));
      return before(held?.fromFollowers, context);
    },
    async between(table, since, until, context) {
      const { table: forest } = await layer.manifestOf(table, context);
      const change = forest.span(Math.min(since, until), Math.max(since, until));
      const earlier = forest.span(0, since);
      if (!change || !earlier || (since > until && change.length > 0)) return undefined;
      const stored = { added: rowsIn(addedBy(change)), removed: rowsIn(retractedBy(change)) };
      return policy.sizeOfChange?.(change, earlier) ?? stored;
    },
    follow: ({ storage }, follower, version, txn) =>
      layer.manifests.follow(storage, follower, version, txn),
  };
}

type SharedParts = Required<
  Omit<
    TableKind<SegmentSplit>,
    | 'name'
    | 'define'
    | 'isSerial'
    | 'isRemote'
    | 'absorb'
    | 'seeker'
    | 'parts'
    | 'evict'
    | 'ranges'
    | 'isOrdered'
    | 'hasZoneMaps'
    | 'options'
    | 'checkOptions'
    | 'sweep'
    | 'layouts'
    | 'preload'
    | 'residentScan'
    | 'register'
    | 'replication'
    | 'needsRewrite'
    | 'pauseBeforeTending'
  >
>;

export function deltaKind(
  layer: SegmentLayer,
  policy: Policy,
): SharedParts & Pick<TableKind, 'parts'> {
  const history = historyOf(layer, policy);
  const subjectOf = (table: TableDefinition, context: ConnectorContext) =>
    layer.subjectOf(table, policy.arrangementOf(table, context), context);

  async function accessOf(
    { table, fields, filters }: ScanRequest<TableDefinition>,
    version: Version,
    context: ConnectorContext,
  ) {
    const manifest = layer.failover.readable(
      await layer.manifestOf(table.handle, context),
      version,
    );
    const { columns } = table.handle;
    return policy.accessOf({ table, columns, fields, filters, manifest, ...version }, context);
  }

  async function select(
    request: ScanRequest<TableDefinition>,
    width: number,
    context: ConnectorContext,
  ) {
    const { handle, version = { until: await history.current(handle, context) } } = request.table;
    const access = await accessOf(request, version, context);
    // A change may be of retractions, which have no filters.
    const conditions = version.change ? [] : request.filters;
    const chosen = chooseParts(access.select(width), access.scan, request.table.parts);
    const selection = await narrow(chosen, handle, conditions, layer.filters.shelf, context.signal);
    return { selection, scan: access.scan };
  }

  async function structures(
    table: Table<TableDefinition>,
    asked: readonly Asking[],
    context: ConnectorContext,
  ) {
    if (asked.length === 0) return { offers: [], recommendations: [] };
    const manifest = await layer.manifestOf(table.handle, context);
    const { columns } = table.handle;
    const whole = { table, columns, fields: [], manifest, until: LATEST };
    const rowsRead = (filters: readonly Expr[]) => {
      const { segments, scan } = policy.accessOf({ ...whole, filters }, context);
      return segmentStatistics(segments, scan).rows;
    };
    const files = addedBy(manifest.table.roots).flatMap(({ segment }) =>
      segment.held ? [] : segment,
    );
    const extent = { files, rowsRead };
    return {
      offers: await offerFilters(table.handle, asked, extent, context),
      recommendations: await recommendEncoding(table.handle, asked, extent, context),
    };
  }

  const { coverOf } = policy;
  const parts: Parting<TableDefinition> | undefined = coverOf && {
    nameField: ({ handle }, field) => nameColumn(nth(handle.columns, field)),
    async list(request, conditions, context) {
      const covers = conditions.map((each) => coverOf(each, request.table.handle, context));
      return partsIn((await select(request, 1, context)).selection, covers);
    },
  };

  return {
    isPortable: true,
    indexMethods: FILTER_METHODS,
    history,
    parts,
    structures,
    drop: ({ storage }, txn) => layer.manifests.drop(storage, txn),
    filterSupport: ({ handle }, filters) =>
      filters.map((filter) =>
        (blockTest(filter, handle.columns) ?? sieveOf(filter, handle)) ? 'inexact' : 'unsupported',
      ),

    async describeScan(request, context) {
      const { handle, version } = request.table;
      const lags = !version && history.lags && !context.readsLatest;
      const until = lags ? await history.current(handle, context) : LATEST;
      const access = await accessOf(request, version ?? { until }, context);
      const filtered = version?.change ? [] : probedColumnsOf(handle);
      const statistics = withShares(
        segmentStatistics(access.segments, access.scan, access.isFolding, filtered),
        await rangeSizes(access, handle, layer, context),
      );
      if (!request.table.parts) return statistics;
      const { plain, combined = [] } = chooseParts(
        access.select(1),
        access.scan,
        request.table.parts,
      );
      const pieces = [...plain, ...combined.flatMap(piecesOf)];
      return { ...statistics, rows: pieces.reduce((sum, piece) => sum + rowsOf(piece), 0) };
    },

    async planScan(request, width, context) {
      await lockScanned(
        request.table,
        [layer.manifests.rowsRange(request.table.handle.storage)],
        context,
      );
      const { selection, scan } = await select(request, width, context);
      const sizes = await rangeSizes({ ...selection, scan }, request.table.handle, layer, context);
      const noted = withSizesNoted(selection, sizes);
      return layer.planScan(await firstBlocks(noted, request, context), scan, width);
    },

    writes: {
      append: async (table, rows, context, mode = 'add') =>
        (await layer.append(table, policy.arrangementOf(table, context), rows, mode, context))
          .count,
    },

    async tend(table, context) {
      await layer.retention.release(table.storage, context.txn);
      const { inBackground } = policy.mergesOf(table);
      const { arrangement: asked } = await subjectOf(table, context);
      const arrangement = { ...asked, objective: asked.objective ?? 'automatic' } as const;
      if (await layer.merger.tend({ table, arrangement }, inBackground, context)) return true;
      return layer.filters.tend(table, (await layer.manifestOf(table, context)).table, context);
    },

    fillIndex: async (table, index, context) =>
      layer.filters.fill(table, index, (await layer.manifestOf(table, context)).table, context),

    async compact(table, context, isAsked) {
      const { onRequest } = policy.mergesOf(table);
      const subject = { ...(await subjectOf(table, context)), recodes: isAsked };
      await layer.merger.compact(subject, onRequest, context);
      if (isAsked)
        await layer.filters.train(table, (await layer.manifestOf(table, context)).table, context);
    },

    async verify(table, context) {
      const { table: forest } = await layer.manifestOf(table, context);
      for (const delta of forest.withDescendants(forest.roots))
        await verifyDelta(delta, policy.arrangementOf(table, context), context);
      await layer.filters.verify(table, forest);
    },

    async inspect(table, context) {
      const manifest = await layer.manifestOf(table, context);
      const oldestPending = policy.heldBack?.(table, manifest).fromReaders;
      const until = oldestPending === undefined ? LATEST : oldestPending - 1;
      const arrangement = policy.arrangementOf(table, context);
      const ofIndexes = table.indexes.flatMap(({ id, name }) => {
        const forest = manifest.indexes.get(id);
        return forest ? reportsOf(forest, arrangement, name) : [];
      });
      const own = reportsOf(manifest.table, arrangement);
      const ofFilters = await layer.filters.reports(table, manifest.table, own);
      return {
        segments: [...own, ...ofIndexes, ...ofFilters],
        deltas: manifest.table.cover(0, until).length,
        pendingDeltas: manifest.table.cover(until, LATEST).length,
        queryableTimestamp: Math.min(until, context.txn.snapshot),
        oldestPending,
      };
    },
  };
}
