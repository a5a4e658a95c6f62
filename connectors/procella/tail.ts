/**
 * The tail is a table's held segments: rows that are in the log and in memory, and not yet in a
 * file. Writers wait while it is too long (Procella §2.2.5).
 */
import { setTimeout as sleep } from 'node:timers/promises';
import { LRUCache } from 'lru-cache';
import { sqlError } from '../../catalog/errors.ts';
import type { TableDefinition } from '../../catalog/schema/objects.ts';
import type { ConnectorContext } from '../../engine/connector.ts';
import { type Contents, listedBy } from '../segments/deltas.ts';
import type { SegmentLayer } from '../segments/layer.ts';
import type { Size } from '../segments/reading.ts';
import { BLOCK_ROWS, type WrittenSegment } from '../segments/segment.ts';

/** A larger write goes straight to files. */
export const MOST_HELD: Size = { rows: BLOCK_ROWS, bytes: 2 ** 20 };

const DEFAULT_MAX_ROWS = 128 * BLOCK_ROWS;
const MAX_BYTES = 64 * 2 ** 20;
const MAX_SEGMENTS = 4096;

/** The tail goes to files at this share of its limit, which leaves writers room meanwhile. */
const FLUSHED_SHARE = 1 / 8;

const POLL_MS = 10;
const MAX_WAIT_MS = 30_000;

export interface TailSize extends Size {
  readonly segments: number;
}

const NO_TAIL: TailSize = { rows: 0, bytes: 0, segments: 0 };

function added(a: TailSize, b: TailSize): TailSize {
  return { rows: a.rows + b.rows, bytes: a.bytes + b.bytes, segments: a.segments + b.segments };
}

const sizes = new WeakMap<Contents, TailSize>();

function heldAmong(segments: readonly WrittenSegment[]): TailSize {
  const held = segments.filter(({ segment }) => segment.held);
  return held.reduce((sum, { segment }) => added(sum, { ...segment, segments: 1 }), NO_TAIL);
}

function heldBy(delta: Contents): TailSize {
  const size = sizes.get(delta) ?? heldAmong(listedBy([delta]));
  sizes.set(delta, size);
  return size;
}

/** `except` names segments to leave out. */
export function tailOf(deltas: readonly Contents[], except?: ReadonlySet<string>): TailSize {
  if (except?.size)
    return heldAmong(listedBy(deltas).filter(({ segment }) => !except.has(segment.name)));
  return deltas.reduce((sum, delta) => added(sum, heldBy(delta)), NO_TAIL);
}

/** As a share of the nearest limit. */
function fullness({ options }: TableDefinition, { rows, bytes, segments }: TailSize): number {
  const maxRows = options?.maxTailRows ?? DEFAULT_MAX_ROWS;
  return Math.max(rows / maxRows, bytes / MAX_BYTES, segments / MAX_SEGMENTS);
}

export function isWorthFiles(table: TableDefinition, size: TailSize): boolean {
  return fullness(table, size) >= FLUSHED_SHARE;
}

export class BackPressure {
  /** By storage: how full the tail was last seen, with all that has been written since. */
  readonly #fullness = new LRUCache<number, number>({ max: 4096 });

  constructor(private readonly layer: SegmentLayer) {}

  /** Resolves when the tail has room. A transaction's own rows do not count, or it could never end. */
  async admit(table: TableDefinition, { txn, signal }: ConnectorContext): Promise<void> {
    const deadline = performance.now() + MAX_WAIT_MS;
    while ((this.#fullness.get(table.storage) ?? 1) >= 1) {
      const { roots } = (await this.layer.latestManifest(table.storage)).table;
      const found = fullness(table, tailOf(roots));
      this.#fullness.set(table.storage, found);
      if (found < 1) return;
      if (performance.now() > deadline) {
        throw sqlError('insufficientResources', `compaction of "${table.name}" has fallen behind`, {
          hint: 'Nothing was written. Try again later; sys.tables shows any error of compaction.',
        });
      }
      await txn.awaitOthers(sleep(POLL_MS));
      signal.throwIfAborted();
    }
  }

  noteWritten(table: TableDefinition, contents: Contents): void {
    const before = this.#fullness.get(table.storage) ?? 1;
    this.#fullness.set(table.storage, before + fullness(table, tailOf([contents])));
  }
}
