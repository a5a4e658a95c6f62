/**
 * Who owns which keys, by first byte. This is part of the format on disk.
 *
 * | First byte | Holds                                        |
 * | ---------- | -------------------------------------------- |
 * | 0x00       | the transaction layer's own records          |
 * | `i`        | the next table id                            |
 * | `m`        | manifests: table id, segment name            |
 * | `n`        | definitions: schema name, table name         |
 * | `r`        | Spanner rows: table id, primary key          |
 * | `z`        | zone maps of segments: table id, segment name |
 */
import type { Key } from './store/key-value.ts';
import { INT4, TEXT } from './types.ts';
import { encodeKey } from './values/key-codec.ts';

export const NEXT_TABLE_ID_KEY: Key = 'i';
export const MANIFESTS_PREFIX: Key = 'm';

export function schemaPrefix(schema: string): Key {
  return 'n' + encodeKey([TEXT], [schema]);
}

export function nameKey(schema: string, name: string): Key {
  return schemaPrefix(schema) + encodeKey([TEXT], [name]);
}

export function rowsPrefix(tableId: number): Key {
  return 'r' + encodeKey([INT4], [tableId]);
}

export function manifestPrefix(tableId: number): Key {
  return MANIFESTS_PREFIX + encodeKey([INT4], [tableId]);
}

export function zoneMapsPrefix(tableId: number): Key {
  return 'z' + encodeKey([INT4], [tableId]);
}
