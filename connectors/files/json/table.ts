/** Describes the table that surveyed JSON files make together: a column for every key. */
import { arrayOf, type Field, JSON_TYPE } from '../../../catalog/types.ts';
import type { Table } from '../../../engine/plan/nodes.ts';
import { distinctNames, itemAt, pickColumns } from '../columns.ts';
import type { FilesHandle } from '../handle.ts';
import { readings, TEXT_READING } from '../inference/profile.ts';
import type { Surveyed } from '../surveys.ts';
import type { JsonColumn } from './scan.ts';
import { JSON_SPELLINGS, type JsonSurvey, type KeyProfile, mergeKeyProfiles } from './survey.ts';

export function jsonTable(
  surveys: readonly Surveyed<JsonSurvey>[],
  encoding: string | undefined,
  declared: readonly Field[],
): Pick<Table<FilesHandle>, 'fields' | 'handle'> {
  const keys = new Map<string, KeyProfile>();
  for (const [key, profile] of surveys.flatMap((survey) => survey.keys)) {
    const earlier = keys.get(key);
    keys.set(key, earlier ? mergeKeyProfiles(earlier, profile) : profile);
  }
  const all = distinctNames([...keys.keys()]);
  const picks = pickColumns({ file: itemAt(surveys, 0).file, names: all }, declared);
  const columns = picks.map((pick) => jsonColumn(...itemAt([...keys], pick)));
  const names = picks.map((pick) => itemAt(all, pick));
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

function jsonColumn(key: string, values: KeyProfile): JsonColumn {
  const { scalars, lists, nested, numbers, longNumbers, profile } = values;
  if (nested || (scalars && lists)) {
    return { key, list: false, reading: { type: JSON_TYPE }, delicate: longNumbers };
  }
  const [reading = TEXT_READING] = readings(profile, JSON_SPELLINGS);
  const { kind } = reading.type;
  const delicate = kind === 'text' ? numbers : kind === 'numeric' && longNumbers;
  return { key, list: lists, reading, delicate };
}
