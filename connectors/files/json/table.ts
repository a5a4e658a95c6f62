/** Describes the table that surveyed JSON files make together: a column for every key. */
import { arrayOf, type Field, JSON_TYPE, namesWithin, recordOf } from '../../../catalog/types.ts';
import { distinctNames, itemAt } from '../columns.ts';
import type { Described } from '../handle.ts';
import { plainReading } from '../inference/profile.ts';
import type { Spelling } from '../inference/spellings.ts';
import type { Surveyed } from '../source-file.ts';
import type { JsonColumn } from './scan.ts';
import {
  jsonSpellings,
  type JsonSurvey,
  type KeyProfile,
  MAX_MEMBERS,
  mergeKeyProfiles,
} from './survey.ts';

interface JsonOptions {
  readonly encoding?: string;
  readonly dateFormat?: string;
  /** Otherwise objects stay `json`. */
  readonly makesRecords: boolean;
}

/** A column with more fields than this within it stays `json`. */
const MAX_FIELDS = 1000;

export function jsonTable(
  surveys: readonly Surveyed<JsonSurvey>[],
  { encoding, dateFormat, makesRecords }: JsonOptions,
): Described {
  const keys = new Map<string, KeyProfile>();
  for (const [key, profile] of surveys.flatMap((survey) => survey.keys)) {
    const earlier = keys.get(key);
    keys.set(key, earlier ? mergeKeyProfiles(earlier, profile) : profile);
  }
  const spellings = jsonSpellings(dateFormat);
  const columns = [...keys].map(([key, profile]) =>
    jsonColumn(key, profile, spellings, makesRecords),
  );
  const files = surveys
    .filter(({ layout }) => layout.records > 0)
    .map(({ file, layout }) => ({ file, encoding, layout }));
  const estimatedRows = files.reduce((rows, { layout }) => rows + layout.records, 0);
  return {
    fields: fieldsOf(columns),
    handle: { format: 'json', files, columns, estimatedRows },
  };
}

function fieldsOf(columns: readonly JsonColumn[]): Field[] {
  const names = distinctNames(columns.map(({ key }) => key));
  return columns.map(({ list, reading: { type } }, index) => ({
    name: itemAt(names, index),
    type: list ? arrayOf(type) : type,
  }));
}

function jsonColumn(
  key: string,
  values: KeyProfile,
  spellings: readonly Spelling[],
  makesRecords: boolean,
): JsonColumn {
  const { singles, lists, scalars, irregular, numbers, longNumbers, profile } = values;
  const asJson = { key, list: false, reading: { type: JSON_TYPE }, delicate: longNumbers };
  if (irregular || (singles && lists)) return asJson;
  if (values.members) {
    const entries = Object.entries(values.members);
    if (!makesRecords || scalars || entries.length === 0 || entries.length > MAX_MEMBERS)
      return asJson;
    const members = entries.map(([name, member]) =>
      jsonColumn(name.slice(1), member, spellings, true),
    );
    const type = recordOf(fieldsOf(members));
    if (namesWithin({ name: key, type }).length > MAX_FIELDS) return asJson;
    return { key, list: lists, reading: { type }, members, delicate: true };
  }
  const reading = plainReading(profile, spellings);
  const { kind } = reading.type;
  const delicate = kind === 'text' ? numbers : kind === 'numeric' && longNumbers;
  return { key, list: lists, reading, delicate };
}
