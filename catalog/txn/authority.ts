/** What differs between one server's transactions and a cluster's: time, commits and collection. */
import { setTimeout as sleep } from 'node:timers/promises';
import { type SqlError, sqlError } from '../errors.ts';
import { withChildSignal } from '../signals.ts';
import type { Key, KeyRange, KeyValueReader } from '../store/key-value.ts';
import type { AttemptSource } from './attempts.ts';
import type { BufferedTransaction, TransactionOwner } from './buffered-transaction.ts';
import type { Counters } from './counters.ts';
import type { Retention } from './retention.ts';
import type { SpanTable } from './spans.ts';
import type { Period, Timestamp } from './transaction.ts';
import type { WriteLimits } from './write-set.ts';

/** Named leases, which keep two servers from doing the same work in the background. */
export interface Duties {
  /** Names this server, if there may be others. */
  readonly server: string | undefined;
  /**
   * Gives a function that releases it, or nothing if it is held. A lone server always gets it. If it
   * is lost, `onLoss` is called before any later transaction that could commit has begun.
   */
  take(name: string, onLoss?: () => void): Promise<(() => void) | undefined>;
  /** Whether that server has ended, with all its sessions. */
  hasEnded(server: string | undefined): Promise<boolean>;
  /** Called when a server has gone, and may have left work undone. */
  onVacancy(listener: () => void): void;
}

/** The duty of removing what nothing needs, and of moving ranges. */
export const COLLECTION = 'collection';

const DUTY_POLL_MS = 100;

export function lostDuty(): SqlError {
  return sqlError('objectNotInPrerequisiteState', 'the server lost its lease during the work');
}

/** Waits for the duty, and holds it while the work runs. Work that loses it is stopped, and waits anew. */
export async function withDuty<T>(
  duties: Duties,
  name: string,
  signal: AbortSignal,
  work: (signal: AbortSignal) => Promise<T>,
): Promise<T> {
  const attempt = async (own: AbortController) => {
    const release = await duties.take(name, () => own.abort(lostDuty()));
    if (!release) return undefined;
    try {
      return { result: await work(own.signal) };
    } catch (error) {
      if (signal.aborted || !own.signal.aborted) throw error;
      return undefined;
    } finally {
      release();
    }
  };
  for (;;) {
    signal.throwIfAborted();
    const done = await withChildSignal(signal, attempt);
    if (done) return done.result;
    await sleep(DUTY_POLL_MS);
  }
}

export interface Piece extends KeyRange {
  readonly group: number;
  /** What users call its first key, if it starts at a split. */
  readonly label?: string;
}

/** Which group holds which keys. Changes take effect at once, outside any transaction. */
export interface Placement {
  /** For a range within one table or index, ascending. */
  piecesOf(range: KeyRange): Piece[];
  /** Makes a piece of a table's rows start at the key. */
  split(key: Key, label: string, signal: AbortSignal): Promise<void>;
  /** Moves the piece that holds the key. */
  move(key: Key, group: number, signal: AbortSignal): Promise<void>;
}

/** How a client that moves between servers sees its own commits, if they do not wait. */
export interface Causality {
  /** Names the commits that this server knows of, and that may not be past on every clock. */
  token(): string;
  /** Later snapshots include those commits. */
  observe(token: string): void;
}

export interface Authority extends AttemptSource, Pick<TransactionOwner, 'confirm'> {
  /** All versions. It is right at a snapshot once that snapshot's transaction has read anything. */
  readonly store: KeyValueReader;
  readonly spans: SpanTable;
  readonly limits: WriteLimits;
  readonly retention: Retention;
  readonly counters: Counters;
  readonly duties: Duties;
  readonly placement?: Placement;
  readonly causality?: Causality;
  /** No finished commit lies above this. */
  now(): Timestamp;
  /** Makes the past final, up to the snapshot of a transaction that only reads it. */
  seal(reader: BufferedTransaction): Promise<void>;
  /** Resolves when `store` has every commit that has finished, on any server. */
  refresh(): Promise<void>;
  horizon(): Timestamp;
  oldestSnapshot(): Timestamp;
  openSnapshots(): Period[];
  isAssumed(key: Key): boolean;
  /**
   * It pauses after each batch, and may be left there. It asks for the pins once it has its horizon,
   * so a snapshot that passes from a transaction to a pin is seen in one or the other.
   */
  collect(oldestPin: () => Promise<Timestamp>): AsyncGenerator<void>;
  /** Fails later commits with the reason, and waits for those that are under way. */
  close(reason: SqlError): Promise<void>;
}
