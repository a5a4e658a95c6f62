/** The primary object store and the replicas', and the copying of files between them. */
import { randomUUID } from 'node:crypto';
import { constants, copyFile, rm } from 'node:fs/promises';
import { join } from 'node:path';
import { sqlError } from '../../../catalog/errors.ts';
import type { ObjectStore, ObjectUse } from '../../../catalog/store/objects.ts';
import type { ConnectorContext } from '../../../engine/connector.ts';
import { type Contents, listedBy } from '../deltas.ts';
import { fingerprint, SegmentFiles } from '../files.ts';
import { newStem, type Segment, segmentName, type WrittenSegment } from '../segment.ts';

const COPIES_AT_ONCE = 8;

/** Segments that have the same one are the same bytes. */
export function originOf({ name, origin }: Segment): string {
  return origin ?? name;
}

/** Where no replica is named, the primary store is meant. */
export class Stores {
  readonly #files = new Map<string | undefined, SegmentFiles>();

  constructor(
    private readonly primary: ObjectStore,
    readonly replicas: ReadonlyMap<string, ObjectStore>,
    private readonly temporaryDirectory: string,
  ) {}

  objectsOf(replica?: string): ObjectStore {
    const objects = replica === undefined ? this.primary : this.replicas.get(replica);
    if (objects) return objects;
    const message = `this server was started without --replica ${replica}=LOCATION`;
    throw sqlError('objectNotInPrerequisiteState', message);
  }

  filesOf(replica?: string): SegmentFiles {
    const files = this.#files.get(replica) ?? new SegmentFiles(this.objectsOf(replica));
    this.#files.set(replica, files);
    return files;
  }

  /** Reads the whole file again, and fails if it is damaged. */
  check(segment: Segment, signal: AbortSignal): Promise<unknown> {
    return using(signal, (use) => this.filesOf(segment.replica).recheck(segment, use));
  }

  /** Stores the bytes of one segment as the file of another. A damaged file is not copied. */
  async copyFile(from: Segment, to: Segment, signal: AbortSignal): Promise<void> {
    signal.throwIfAborted();
    const target = this.filesOf(to.replica);
    const file = join(this.temporaryDirectory, randomUUID());
    try {
      await using(signal, async (use) => {
        const source = await this.filesOf(from.replica).pathOf(from, use);
        await copyFile(source, file, constants.COPYFILE_FICLONE);
      });
      if ((await fingerprint(file)).checksum !== from.checksum) {
        await this.check(from, signal);
        throw sqlError('ioError', `segment ${from.name} was damaged as it was copied`);
      }
      await target.put(to.name, file);
    } finally {
      await rm(file, { force: true });
    }
  }

  /** The copies have new names, so each store's garbage is its own. The caller publishes them. */
  async copy<Original extends Contents>(
    originals: readonly Original[],
    replica: string | undefined,
    { txn, signal }: Pick<ConnectorContext, 'txn' | 'signal'>,
  ): Promise<Original[]> {
    const moves: [Segment, Segment][] = [];
    const renamed = ({ segment, ...description }: WrittenSegment): WrittenSegment => {
      const name = segmentName(newStem(txn.snapshot), 0);
      const copy = { ...segment, name, replica, origin: originOf(segment) };
      moves.push([segment, copy]);
      return { ...description, segment: copy };
    };
    const copies = originals.map((original) => ({
      ...original,
      segments: original.segments.map(renamed),
      retractions: original.retractions.map(renamed),
    }));
    while (moves.length > 0) {
      const moving = moves.splice(0, COPIES_AT_ONCE).map((move) => this.copyFile(...move, signal));
      for (const outcome of await Promise.allSettled(moving))
        if (outcome.status === 'rejected') throw outcome.reason;
    }
    return copies;
  }

  /** Fails if the store cannot be reached. */
  async missingFrom(replica: string | undefined, deltas: readonly Contents[]): Promise<Segment[]> {
    const present = new Set(await this.objectsOf(replica).list());
    return listedBy(deltas).flatMap(({ segment }) => (present.has(segment.name) ? [] : segment));
  }
}

async function using<T>(signal: AbortSignal, work: (use: ObjectUse) => Promise<T>): Promise<T> {
  const releases: (() => void)[] = [];
  try {
    return await work({ signal, onEnd: (release) => void releases.push(release) });
  } finally {
    for (const release of releases) release();
  }
}
