/** Reads one snapshot of a database as the files of a backup. It is a reader like any other. */
import { type FileHandle, open } from 'node:fs/promises';
import { crc32 } from 'node:zlib';
import { sqlError } from '../../catalog/errors.ts';
import type { Catalogs } from '../../catalog/schema/catalog.ts';
import type { CatalogSnapshot } from '../../catalog/schema/snapshot.ts';
import { storedTableOf } from '../../catalog/schema/objects.ts';
import { FORMAT_VERSION } from '../../catalog/store/data-directory.ts';
import { type KeyValueReader, prefixRange } from '../../catalog/store/key-value.ts';
import type { ObjectStore } from '../../catalog/store/objects.ts';
import { COUNTERS_PREFIX } from '../../catalog/txn/version-keys.ts';
import { fingerprint } from '../../connectors/segments/files.ts';
import { ownersOf } from '../../connectors/segments/filters/paged-file.ts';
import { filesListedIn } from '../../connectors/segments/manifest.ts';
import type { Segment } from '../../connectors/segments/segment.ts';
import type { Storage } from '../storage.ts';
import {
  BACKUP_FORMAT,
  type BackupFile,
  ENTRIES_FILE,
  fileOfObject,
  packEntries,
  type Summary,
  SUMMARY_FILE,
} from './format.ts';
import { isKept, rangesToKeep } from './omissions.ts';
import { recordOf } from './records.ts';

const CHUNK_BYTES = 2 ** 20;

/** All that a database holds. */
export interface Contents {
  readonly storage: Storage;
  readonly objects: ObjectStore;
}

type Fingerprint = Pick<Segment, 'bytes' | 'checksum'>;

function damaged(segment: string, how: string) {
  return sqlError('dataCorrupted', `segment ${segment} ${how}`, {
    hint: 'Check --objects. If that is right, sys.segments shows the segment’s table, and CALL verify restores it from a replica.',
  });
}

async function* chunksOf(file: FileHandle, name: string, expected?: Fingerprint) {
  let [bytes, checksum] = [0, 0];
  const stream = file.createReadStream({ highWaterMark: CHUNK_BYTES });
  for await (const chunk of stream as AsyncIterable<Buffer>) {
    bytes += chunk.length;
    checksum = crc32(chunk, checksum);
    yield chunk;
  }
  if (expected && (bytes !== expected.bytes || checksum !== expected.checksum))
    throw damaged(name, 'does not match its checksum');
}

/** What has been sent cannot be taken back, so a copy of a remote object is checked beforehand. */
async function pathOf(objects: ObjectStore, name: string, expected?: Fingerprint): Promise<string> {
  const path = await objects.localPath(name);
  if (!objects.isRemote || !expected) return path;
  const found = await fingerprint(path).catch(() => undefined);
  if (found && found.checksum !== expected.checksum) await objects.dropCopy(name);
  return objects.localPath(name);
}

/** A filter that goes meanwhile is no loss, since it can be built again. */
async function* objectFiles(
  objects: ObjectStore,
  segments: ReadonlyMap<string, Fingerprint>,
  catalog: CatalogSnapshot,
): AsyncGenerator<BackupFile> {
  const tables = [...catalog.objects.values()].flatMap((object) => storedTableOf(object) ?? []);
  const indexes = new Set(tables.flatMap((table) => table.indexes.map(({ id }) => id)));
  const filters = (await objects.list()).filter((name) => {
    const owners = ownersOf(name);
    return owners && segments.has(owners.segment) && indexes.has(owners.index);
  });
  for (const name of [...segments.keys(), ...filters]) {
    const expected = segments.get(name);
    const file = await open(await pathOf(objects, name, expected)).catch(
      (error: NodeJS.ErrnoException) => {
        if (error.code !== 'ENOENT') throw error;
        if (expected) throw damaged(name, 'is missing');
      },
    );
    if (!file) continue;
    try {
      yield { name: fileOfObject(name), chunks: chunksOf(file, name, expected) };
    } finally {
      await file.close();
    }
  }
}

/** What is stored runs ahead of every value that has been taken. */
async function readCounters(reader: KeyValueReader): Promise<Summary['counters']> {
  const [entries = []] = await reader.scan([{ ...prefixRange(COUNTERS_PREFIX), limit: Infinity }]);
  return Object.fromEntries(
    entries.map(({ key, value }) => [
      key.slice(COUNTERS_PREFIX.length),
      Buffer.from(value).toString(),
    ]),
  );
}

/** Its transaction stays open until the last file, and keeps the objects from being collected. */
export async function* filesOf(contents: Contents, catalogs: Catalogs): AsyncGenerator<BackupFile> {
  const { transactions, home, node, share } = contents.storage;
  const txn = transactions.begin();
  try {
    const { current: catalog } = await catalogs.of(txn);
    await share();
    const { snapshot: timestamp } = txn;
    const counters = await readCounters(home);
    const ranges = await rangesToKeep(node?.groups ?? [home], catalog, timestamp);
    const segments = new Map<string, Fingerprint>();
    let [entries, objects] = [0, 0];
    async function* pages() {
      for (const range of ranges) {
        for await (const found of txn.scan(range, { untracked: true })) {
          const page = found.filter(isKept);
          entries += page.length;
          for (const { name, bytes, checksum } of page.flatMap(filesListedIn))
            segments.set(name, { bytes, checksum });
          yield recordOf(packEntries(page));
        }
      }
    }
    yield { name: ENTRIES_FILE, chunks: pages() };
    for await (const file of objectFiles(contents.objects, segments, catalog)) {
      objects++;
      yield file;
    }
    const versions = { format: BACKUP_FORMAT, dataFormat: FORMAT_VERSION };
    const summary: Summary = { ...versions, timestamp, entries, objects, counters };
    yield { name: SUMMARY_FILE, chunks: [Buffer.from(`${JSON.stringify(summary, null, 2)}\n`)] };
  } finally {
    txn.rollback();
  }
}
