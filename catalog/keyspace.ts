/**
 * Who owns which keys, by first byte. This is part of the format on disk.
 *
 * | First byte | Holds                                              |
 * | ---------- | -------------------------------------------------- |
 * | 0x00       | the transaction layer's own records, and counters  |
 * | `c`        | the token that names the catalog's current state   |
 * | `d`        | definitions: object id                             |
 * | `g`        | in a cluster, the ranges that have been placed     |
 * | `i`        | receipts of ingested batches, by key and by expiry |
 * | `j`        | journals of Spanner tables: storage id             |
 * | `l`        | claims on versions of definitions: id, version     |
 * | `m`        | manifests: storage id, part, name                  |
 * | `n`        | claims on names, which only ever conflict          |
 * | `r`        | Spanner rows: root's storage id, row key           |
 * | `u`        | the workload log: templates, and counts of hits    |
 * | `v`        | how far each view has come: object id              |
 * | `w`        | jobs, their parts and pins, and each table's job   |
 * | `x`        | Spanner index entries: storage id, index id, key   |
 * | `z`        | descriptions of segments: storage id, name         |
 */
import type { Key } from './store/key-value.ts';
import { INT4, INT8, TEXT } from './types.ts';
import { encodeKey } from './values/key-codec.ts';

export const CATALOG_TOKEN_KEY: Key = 'c';
export const OBJECTS_PREFIX: Key = 'd';
export const RANGES_KEY: Key = 'g';
export const VERSIONS_PREFIX: Key = 'l';
export const JOBS_PREFIX: Key = 'wj';
export const JOB_PARTS_PREFIX: Key = 'wb';
export const PINS_PREFIX: Key = 'wp';
export const TEMPLATES_PREFIX: Key = 'ut';
export const HITS_KEY: Key = 'uh';
export const DESCRIPTIONS_PREFIX: Key = 'z';

const ID_BYTES = 4;
const encodeId = (id: number): Key => encodeKey([INT4], [id]);

const MAX_REMEMBERED = 4096;

/** For the keys that every statement needs. A string that is used again is hashed only once. */
function keysUnder(prefix: Key): (id: number) => Key {
  const known = new Map<number, Key>();
  return (id) => {
    let key = known.get(id);
    if (key !== undefined) return key;
    if (known.size >= MAX_REMEMBERED) known.clear();
    known.set(id, (key = prefix + encodeId(id)));
    return key;
  };
}

export const objectKey = keysUnder(OBJECTS_PREFIX);

/** Without a version, what all of the object's begin with. */
export function versionKey(id: number, version?: number): Key {
  return VERSIONS_PREFIX + encodeId(id) + (version === undefined ? '' : encodeId(version));
}

export function jobKey(id: number): Key {
  return JOBS_PREFIX + encodeId(id);
}

/** With only some of a part's names, what all that have those begin with. */
export function jobPartKey(id: number, ...names: string[]): Key {
  return JOB_PARTS_PREFIX + encodeId(id) + names.map((name) => encodeKey([TEXT], [name])).join('');
}

export function pinKey(holder: number): Key {
  return PINS_PREFIX + encodeId(holder);
}

export function jobOfTableKey(table: number): Key {
  return 'wt' + encodeId(table);
}

export function templateKey(fingerprint: string): Key {
  return TEMPLATES_PREFIX + encodeKey([TEXT], [fingerprint]);
}

export function nameKey(name: string): Key {
  return 'n' + encodeKey([TEXT], [name]);
}

export function rowsPrefix(storage: number): Key {
  return 'r' + encodeId(storage);
}

export const journalKey = keysUnder('j');

/** Without an index, the entries of all the table's indexes. */
export function indexPrefix(storage: number, index?: number): Key {
  return 'x' + encodeId(storage) + (index === undefined ? '' : encodeId(index));
}

/** For a row or an index entry, the prefix that it shares with the rest of its table or index. */
export function regionOf(key: Key): Key | undefined {
  if (key[0] === 'r') return key.slice(0, 1 + ID_BYTES);
  return key[0] === 'x' ? key.slice(0, 1 + 2 * ID_BYTES) : undefined;
}

/** The first bytes of the keys that go on with a storage's id. */
export const STORAGE_PARTS = 'jmrxz';
export const STORAGE_PREFIX_BYTES = 1 + ID_BYTES;

export function manifestPrefix(storage: number): Key {
  return 'm' + encodeId(storage);
}

export function descriptionsPrefix(storage: number): Key {
  return DESCRIPTIONS_PREFIX + encodeId(storage);
}

export function viewProgressKey(view: number): Key {
  return 'v' + encodeId(view);
}

export function receiptKey(table: number, idempotencyKey: string): Key {
  return 'ik' + encodeId(table) + encodeKey([TEXT], [idempotencyKey]);
}

/** Without a receipt's key, what all that expire at this time begin with. */
export function receiptExpiryKey(expires: number, receipt: Key = ''): Key {
  return 'ie' + encodeKey([INT8], [BigInt(expires)]) + receipt;
}
