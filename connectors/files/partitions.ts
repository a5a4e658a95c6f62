/** Hive partitions: directories named `key=value` give columns, by which filters pass over files. */
import { unescape } from 'node:querystring';
import type { Field } from '../../catalog/types.ts';
import { parseValue } from '../../catalog/values/parse.ts';
import type { ConnectorContext, ScanRequest } from '../../engine/connector.ts';
import { compile, type Compiled } from '../../engine/exec/direct/evaluator.ts';
import type { Expr } from '../../engine/plan/nodes.ts';
import { referencesOf } from '../../engine/plan/traverse.ts';
import { quoteString } from '../../engine/sql/print/kernel-values.ts';
import type { FilesHandle, PartitionColumn } from './handle.ts';
import { convertText, plainReading, profileOf, TEXT_READING } from './inference/profile.ts';
import { BOOLEAN_SPELLING, ISO_SPELLINGS } from './inference/spellings.ts';
import type { SourceFile } from './source-file.ts';

const SPELLINGS = [BOOLEAN_SPELLING, ...ISO_SPELLINGS];
const NULLS = ['__HIVE_DEFAULT_PARTITION__', 'NULL', ''];

/** The keys whose leading zero only serves to sort the directories. */
const CALENDAR_KEY = /(?:^|_)(?:month|week|day|hour|minute|mm|dd|hh)$/i;

export function pairsOf({ name }: Pick<SourceFile, 'name'>): Map<string, string | null> {
  const pairs = new Map<string, string | null>();
  for (const directory of name.split(/[\\/]/).slice(0, -1)) {
    const [, key, value = ''] = /^([^=]+)=(.*)$/s.exec(directory) ?? [];
    if (key === undefined) continue;
    const text = unescape(value).replaceAll('\0', '%00');
    pairs.set(unescape(key), NULLS.includes(value) ? null : text);
  }
  return pairs;
}

export function partitionKeys(files: readonly SourceFile[]): string[] {
  return [...new Set(files.flatMap((file) => [...pairsOf(file).keys()]))];
}

/** A key's values in `files`, as text or else in the type that suits its values in `all`. */
export function partitionColumn(
  key: string,
  files: readonly SourceFile[],
  all?: readonly SourceFile[],
): PartitionColumn {
  const valueIn = (file: SourceFile) => pairsOf(file).get(key) ?? null;
  if (!all) return { reading: TEXT_READING, values: files.map(valueIn) };
  const typical = all
    .map(valueIn)
    .map((value) => (value && CALENDAR_KEY.test(key) ? value.replace(/^0(?=\d$)/, '') : value));
  const reading = plainReading(profileOf(typical, SPELLINGS, '.'), SPELLINGS);
  return {
    reading: reading.mark || reading.padded ? TEXT_READING : reading,
    values: files.map(valueIn),
  };
}

/** The column in the kernel's SQL, for a relation over these files. */
export function partitionValue(
  { reading, values }: PartitionColumn,
  files: readonly number[],
): string {
  const literals = files
    .map((file) => values[file] ?? null)
    .map((text) => (text === null ? 'NULL' : quoteString(text)));
  const list = `list_transform(CAST([${literals.join(', ')}] AS VARCHAR[]), lambda text: ${convertText(reading, 'text')})`;
  return `(${list})[CAST(file_index AS BIGINT) + 1]`;
}

function partitionFields({ origins }: FilesHandle): Map<number, number> {
  return new Map(
    [...origins.keys()]
      .filter((field) => typeof origins[field] === 'object')
      .map((field) => [field, field]),
  );
}

/** Whether the filter can be answered from a file's name. */
export function isPartitionFilter(handle: FilesHandle, filter: Expr): boolean {
  const fields = partitionFields(handle);
  return (
    referencesOf(filter).size > 0 && compile(filter, fields, { timezone: 'UTC' }) !== undefined
  );
}

/** Tells whether a file may have rows that pass the scan's filters. */
export function fileFilter(
  { table, filters }: ScanRequest<FilesHandle>,
  context: ConnectorContext,
) {
  const { handle } = table;
  const { settings } = context;
  const tests = filters.flatMap(
    (filter): Compiled | [] => compile(filter, partitionFields(handle), settings) ?? [],
  );
  const valueOf = ({ type }: Field, field: number, file: number) => {
    const origin = handle.origins[field];
    const text = typeof origin === 'object' ? (origin.values[file] ?? null) : null;
    return text === null ? null : parseValue(type, text, settings);
  };
  return (file: number): boolean =>
    tests.every((test) => {
      try {
        return (
          test(
            table.fields.map((each, field) => valueOf(each, field, file)),
            context,
          ) === true
        );
      } catch {
        // The filter runs again on the rows, and fails there if it must.
        return true;
      }
    });
}
