/** How each column of a file that the kernel wrote is stored, by its footer. */
import { open } from 'node:fs/promises';
import { nth } from '../../../engine/plan/build.ts';
import { parquetFiles } from '../../../engine/sql/print/kernel-values.ts';
import {
  ABOUT,
  aboutOf,
  FILE,
  footerOf,
  GROUP,
  nameOf,
  treeOf,
} from '../../files/parquet/chunks.ts';
import { numberIn, numbersIn, type Struct, structsIn } from '../../files/parquet/thrift.ts';

export type Kind = 'integer' | 'float' | 'string';

/** These three are by their numbers in `parquet.thrift`. Levels have encodings that are not listed. */
const KIND_OF_TYPE: Partial<Record<number, Kind>> = { 4: 'float', 5: 'float', 6: 'string' };
const ENCODING_NAMES: Partial<Record<number, string>> = {
  0: 'plain',
  2: 'dictionary',
  5: 'delta',
  6: 'delta_length',
  8: 'dictionary',
  9: 'byte_stream_split',
};
const CODEC_NAMES = ['uncompressed', 'snappy', 'gzip', 'lzo', 'brotli', 'lz4', 'zstd', 'lz4_raw'];

export interface StoredColumn {
  readonly name: string;
  /** The places of its chunks in each row group. */
  readonly leaves: readonly number[];
  /** Of its largest chunk. */
  readonly kind: Kind;
  /** More than its rows, if it is nested. */
  readonly values: number;
  readonly bytes: number;
  /** Before the codec. */
  readonly encodedBytes: number;
  /** The part of `bytes` that is dictionaries. */
  readonly dictionaryBytes: number;
  /** As in `delta+zstd`. Chunks may differ, as in `dictionary/plain+snappy`. */
  readonly label: string;
}

export interface RowRun {
  readonly first: number;
  readonly rows: number;
}

export interface StoredFile {
  readonly path: string;
  readonly footer: Struct;
  readonly rows: number;
  readonly groups: readonly (RowRun & { readonly group: Struct })[];
  readonly columns: readonly StoredColumn[];
}

export const totalOf = (structs: readonly Struct[], id: number) =>
  structs.reduce((sum, struct) => sum + (numberIn(struct, id) ?? 0), 0);

function summaryOf(chunks: readonly Struct[]) {
  const sizeOf = (chunk: Struct) => totalOf([chunk], ABOUT.plainSize);
  const largest = chunks.reduce((a, b) => (sizeOf(b) > sizeOf(a) ? b : a));
  const withDictionary = chunks.filter((chunk) => numberIn(chunk, ABOUT.dictionary));
  const encodings = chunks
    .flatMap((chunk) => numbersIn(chunk, ABOUT.encodings))
    .flatMap((encoding) => ENCODING_NAMES[encoding] ?? []);
  const codec = nth(CODEC_NAMES, totalOf([largest], ABOUT.codec));
  return {
    kind: KIND_OF_TYPE[totalOf([largest], ABOUT.type)] ?? 'integer',
    values: totalOf(chunks, ABOUT.values),
    bytes: totalOf(chunks, ABOUT.size),
    encodedBytes: totalOf(chunks, ABOUT.plainSize),
    dictionaryBytes:
      totalOf(withDictionary, ABOUT.data) - totalOf(withDictionary, ABOUT.dictionary),
    label: `${[...new Set(encodings)].sort().join('/') || 'plain'}+${codec}`,
  };
}

/** The file must have rows. */
export async function storedIn(path: string): Promise<StoredFile> {
  const file = await open(path);
  const footer = await footerOf(file).finally(() => file.close());
  let end = 0;
  const groups = structsIn(footer, FILE.groups).map((group) => {
    const rows = totalOf([group], GROUP.rows);
    return { group, rows, first: (end += rows) - rows };
  });
  const columns = treeOf(structsIn(footer, FILE.schema)).children.map((node) => {
    const { leaves } = node;
    const chunks = groups.flatMap(({ group }) => leaves.map((leaf) => aboutOf(group, leaf).about));
    return { name: nameOf(node), leaves, ...summaryOf(chunks) };
  });
  return { path, footer, rows: end, groups, columns };
}

/** The names are the writer's own, and need no quotes. */
export function selectRun(path: string, names: readonly string[], { first, rows }: RowRun): string {
  return `SELECT ${names.join(', ')} FROM ${parquetFiles([path])}
    WHERE file_row_number BETWEEN ${first} AND ${first + rows - 1}`;
}
