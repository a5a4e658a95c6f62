/** The ways in which the kernel can write a column of a Parquet file. */
import { quoteString } from '../../../engine/sql/print/kernel-values.ts';
import { ROW_GROUP_ROWS } from '../segment.ts';
import type { Workbench } from './workbench.ts';

/** `packed` is deltas for integers, deltas of lengths for strings, and split bytes for floats. */
export const ENCODINGS = ['plain', 'dictionary', 'packed'] as const;

/** Brotli is left out: the kernel takes some hundred times as long to write it. */
export const CODECS = ['uncompressed', 'snappy', 'lz4_raw', 'zstd', 'gzip'] as const;

export interface Format {
  readonly encoding: (typeof ENCODINGS)[number];
  readonly codec: (typeof CODECS)[number];
}

export const FORMATS: readonly Format[] = ENCODINGS.flatMap((encoding) =>
  CODECS.map((codec) => ({ encoding, codec })),
);

export const nameOfFormat = ({ encoding, codec }: Format) => `${encoding}+${codec}`;

/** With no format, the kernel's own: Snappy, and a dictionary where there are few values. */
export function parquetOptions(format?: Format, groupRows = ROW_GROUP_ROWS): string {
  const common = `FORMAT parquet, ROW_GROUP_SIZE ${groupRows}, WRITE_BLOOM_FILTER false`;
  if (!format) return common;
  const { encoding, codec } = format;
  return `${common}, COMPRESSION ${codec}, PARQUET_VERSION ${encoding === 'packed' ? 'V2' : 'V1'},
    DICTIONARY_SIZE_LIMIT ${encoding === 'dictionary' ? ROW_GROUP_ROWS : 0}`;
}

/** Writes the rows as a single row group. */
export async function writeGroup(select: string, format: Format, path: string, bench: Workbench) {
  const options = parquetOptions(format, 64 * ROW_GROUP_ROWS);
  await bench.run(`COPY (${select}) TO ${quoteString(path)} (${options})`);
}
