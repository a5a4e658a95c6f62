/** Describes the table that surveyed JSON files make together: a column for every key. */
import { arrayOf, JSON_TYPE } from '../../../catalog/types.ts';
import { distinctNames, itemAt } from '../columns.ts';
import type { Described } from '../handle.ts';
import { plainReading } from '../inference/profile.ts';
import type { Spelling } from '../inference/spellings.ts';
import type { Surveyed } from '../source-file.ts';
import type { JsonColumn } from './scan.ts';
import { jsonSpellings, type JsonSurvey, type KeyProfile, mergeKeyProfiles } from './survey.ts';

export function jsonTable(
  surveys: readonly Surveyed<JsonSurvey>[],
  encoding: string | undefined,
  dateFormat: string | undefined,
): Described {
  const keys = new Map<string, KeyProfile>();
  for (const [key, profile] of surveys.flatMap((survey) => survey.keys)) {
    const earlier = keys.get(key);
    keys.set(key, earlier ? mergeKeyProfiles(earlier, profile) : profile);
  }
  const spellings = jsonSpellings(dateFormat);
  const columns = [...keys].map(([key, profile]) => jsonColumn(key, profile, spellings));
  const names = distinctNames([...keys.keys()]);
  const files = surveys
    .filter(({ layout }) => layout.records > 0)
    .map(({ file, layout }) => ({ file, encoding, layout }));
  const estimatedRows = files.reduce((rows, { layout }) => rows + layout.records, 0);
  return {
    fields: columns.map(({ list, reading: { type } }, index) => ({
      name: itemAt(names, index),
      type: list ? arrayOf(type) : type,
    })),
    handle: { format: 'json', files, columns, estimatedRows },
  };
}

function jsonColumn(key: string, values: KeyProfile, spellings: readonly Spelling[]): JsonColumn {
  const { scalars, lists, nested, numbers, longNumbers, profile } = values;
  if (nested || (scalars && lists)) {
    return { key, list: false, reading: { type: JSON_TYPE }, delicate: longNumbers };
  }
  const reading = plainReading(profile, spellings);
  const { kind } = reading.type;
  const delicate = kind === 'text' ? numbers : kind === 'numeric' && longNumbers;
  return { key, list: lists, reading, delicate };
}
