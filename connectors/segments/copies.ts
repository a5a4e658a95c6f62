/** A worker's use of the local cache: it builds copies, and attaches them to its kernel. */
import { randomUUID } from 'node:crypto';
import { existsSync } from 'node:fs';
import { rename, rm } from 'node:fs/promises';
import { join } from 'node:path';
import { SqlError } from '../../catalog/errors.ts';
import type { TaskContext } from '../../engine/worker-connector.ts';
import { quoteString } from '../../engine/sql/print/kernel-values.ts';
import { blockOfRow } from './blocks.ts';
import { declarationsFor } from './copy-columns.ts';
import { allColumns, relationOf } from './registered/relation.ts';
import { BLOCK_ROWS, blockCount, copyName, type Segment, storedName } from './segment.ts';

/** Each attached copy holds a file open. */
const MAX_ATTACHED = 128;

/**
 * The kernel skips whole row groups, and a layout's scans want a few blocks here and there. Groups
 * this small make those several times faster, and a full scan a little slower.
 */
export const LAID_OUT_GROUP_ROWS = 2 * BLOCK_ROWS;

interface Attachment {
  readonly database: string;
  /** Whether the copy could be attached. */
  readonly ready: Promise<boolean>;
  users: number;
}

export function newDatabaseName(): string {
  return `copy_${randomUUID().replaceAll('-', '')}`;
}

export class CachedCopies {
  /** By path, least recently used first. */
  readonly #attached = new Map<string, Attachment>();

  constructor(private readonly directory: string) {}

  /** The copy has the segment's columns but for a layout's key, and each row's block number in `block`. */
  async build(segment: Segment, source: string, task: TaskContext): Promise<void> {
    const file = task.temporaryPath();
    const database = newDatabaseName();
    const blockSize = segment.rows < 8 * BLOCK_ROWS ? 16_384 : 262_144;
    const blockType = blockCount(segment) <= 2 ** 15 ? 'SMALLINT' : 'INTEGER';
    const { layoutKey } = segment;
    const groups = layoutKey === undefined ? '' : `ROW_GROUP_SIZE ${LAID_OUT_GROUP_ROWS}, `;
    const columns =
      layoutKey === undefined ? allColumns(segment) : `* EXCLUDE (${storedName(layoutKey)})`;
    const rows = `
      SELECT ${columns}, CAST(${blockOfRow(segment)} AS ${blockType}) AS block
      FROM ${relationOf([segment], [source])}`;
    try {
      await task.run(`
        ATTACH ${quoteString(file)} AS ${database} (${groups}BLOCK_SIZE ${blockSize}, STORAGE_VERSION 'v1.2.0');
        CREATE TABLE ${database}.data (${await declarationsFor(rows, task)});
        INSERT INTO ${database}.data ${rows};
        CHECKPOINT ${database}`);
    } finally {
      await task.runShared(`DETACH DATABASE IF EXISTS ${database}`);
      await rm(`${file}.wal`, { force: true });
    }
    await rename(file, this.#pathOf(segment));
  }

  /** The name of the table that holds the segment's copy until the task ends, if there is one. */
  async tableOf(segment: Segment, task: TaskContext): Promise<string | undefined> {
    const path = this.#pathOf(segment);
    let attachment = this.#attached.get(path);
    if (!attachment) {
      if (!existsSync(path)) return undefined;
      await this.detachUnwanted(task);
      attachment = this.#attached.get(path) ?? this.#attach(path, task);
      if (!attachment) return undefined;
    }
    const used = attachment;
    this.#attached.delete(path);
    this.#attached.set(path, used);
    used.users++;
    task.onEnd(async (error) => {
      used.users--;
      // A damaged copy is dropped, and the task is run again without it.
      if (error instanceof SqlError && error.is('dataCorrupted')) {
        await rm(path, { force: true });
        await this.detachUnwanted(task);
      }
    });
    return (await used.ready) ? `${used.database}.data` : undefined;
  }

  /** Lets go of the copies that were evicted, whose disk space is not free until then. */
  async detachUnwanted(task: TaskContext): Promise<void> {
    for (const [path, { database, users }] of this.#attached) {
      if (users > 0 || (this.#attached.size < MAX_ATTACHED && existsSync(path))) continue;
      this.#attached.delete(path);
      await task.runShared(`DETACH DATABASE IF EXISTS ${database}`);
    }
  }

  #pathOf({ name }: Segment): string {
    return join(this.directory, copyName(name));
  }

  #attach(path: string, task: TaskContext): Attachment | undefined {
    if (this.#attached.size >= MAX_ATTACHED) return undefined;
    const database = newDatabaseName();
    const ready = task.runShared(`ATTACH ${quoteString(path)} AS ${database} (READ_ONLY)`).then(
      () => true,
      () => rm(path, { force: true }).then(() => false),
    );
    return { database, ready, users: 0 };
  }
}
