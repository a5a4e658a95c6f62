/** Describes the table that surveyed CSV files make together. */
import { sqlError } from '../../../catalog/errors.ts';
import type { Field } from '../../../catalog/types.ts';
import type { Table } from '../../../engine/plan/nodes.ts';
import { distinctNames, itemAt, pickColumns, placeColumns } from '../columns.ts';
import type { FilesHandle } from '../handle.ts';
import {
  emptyProfile,
  mergeProfiles,
  observe,
  type Profile,
  type Reading,
  readings,
  TEXT_READING,
} from '../inference/profile.ts';
import { csvSpellings, type Spelling } from '../inference/spellings.ts';
import type { Surveyed } from '../surveys.ts';
import type { CsvOptions, CsvSurvey, Fault } from './survey.ts';

export interface CsvTableOptions extends CsvOptions {
  readonly header?: boolean;
  readonly allText: boolean;
}

export function csvTable(
  all: readonly Surveyed<CsvSurvey>[],
  options: CsvTableOptions,
  declared: readonly Field[],
): Pick<Table<FilesHandle>, 'fields' | 'handle'> {
  const spellings = csvSpellings(options.dateFormat);
  const surveys = all.filter(({ layout }) => layout.records > 0);
  const [model] = surveys;
  if (!model) {
    return {
      fields: declared,
      handle: { format: 'csv', files: [], readings: [], estimatedRows: 0 },
    };
  }
  const header = options.header ?? hasHeader(model, spellings);
  const named = ({ file, first }: Surveyed<CsvSurvey>) => ({
    file,
    names: distinctNames(first.map((name) => (header ? (name?.trim() ?? null) : null))),
  });
  const picks = pickColumns(named(model), declared, header);
  const parts = surveys.map((survey) => ({
    ...survey,
    places: picks.map((pick) => itemAt(placeColumns(named(model), named(survey)), pick)),
    profiles: header ? survey.profiles : withFirstRow(survey, spellings),
  }));

  const columns = picks.map((pick, column) => {
    const name = itemAt(named(model).names, pick);
    if (options.allText || declared[column]?.type.kind === 'text')
      return { name, reading: TEXT_READING };
    const profile = parts
      .map(({ profiles, places }) => itemAt(profiles, places[column]))
      .reduce(mergeProfiles);
    const [reading = TEXT_READING, rival] = readings(profile, spellings);
    const oddity = parts
      .map(({ oddities, places }) => oddities[itemAt(places, column)])
      .find(Boolean);
    const where = `column "${name}" of file "${model.file.name}"`;
    const doubt =
      dateAmbiguity(where, reading, rival) ?? pointAmbiguity(where, reading, profile, model);
    return { name, reading, fault: oddity ?? doubt };
  });
  const { encoding } = options;
  return {
    fields: columns.map(({ name, reading, fault }) => ({
      name,
      type: fault?.type ?? reading.type,
    })),
    handle: {
      format: 'csv',
      files: parts.map(({ file, layout, places }) => ({ file, encoding, layout, header, places })),
      readings: columns.map(({ reading }) => reading),
      faults: columns.map(({ fault }) => fault?.error),
      estimatedRows: parts.reduce((rows, { layout }) => rows + layout.records - Number(header), 0),
    },
  };
}

function withFirstRow({ first, profiles }: CsvSurvey, spellings: readonly Spelling[]): Profile[] {
  return profiles.map((profile, column) =>
    mergeProfiles(profile, profileOf(first[column] ?? null, spellings)),
  );
}

function profileOf(value: string | null, spellings: readonly Spelling[]): Profile {
  const profile = emptyProfile(spellings);
  if (value !== null) observe(profile, value, spellings);
  return profile;
}

/** The first line is a header unless it has a number, date or boolean, and fits every column. */
function hasHeader(survey: Surveyed<CsvSurvey>, spellings: readonly Spelling[]): boolean {
  const { file, first, profiles } = survey;
  const isTyped = (profile: Profile) => readings(profile, spellings).length > 0;
  const merged = withFirstRow(survey, spellings);
  const fits = merged.every(
    (profile, column) => isTyped(profile) || !isTyped(itemAt(profiles, column)),
  );
  const values = first.filter(
    (value, column) => isTyped(profileOf(value, spellings)) && isTyped(itemAt(merged, column)),
  );
  if (fits && values.length > 0) {
    const isNextYear = (value: string | null, index: number) =>
      /^(?:19|20)\d\d$/.test(value ?? '') && Number(value) > Number(values[index - 1] ?? 0);
    if (values.length < 2 || !values.every(isNextYear)) return false;
    throw sqlError(
      'badCopyFormat',
      `the first line of file "${file.name}" may or may not be a header`,
      {
        hint: 'Add header => true or header => false.',
      },
    );
  }
  if (first.length > 1 && first.slice(1).every((name) => !name?.trim())) {
    throw sqlError('badCopyFormat', `the first line of file "${file.name}" looks like a title`, {
      hint: 'Pass over lines above the header with skip => N, or add header => true or false.',
    });
  }
  return true;
}

function dateAmbiguity(
  where: string,
  { type, format }: Reading,
  rival: Reading | undefined,
): Fault | undefined {
  if (format === undefined || rival?.format === undefined) return undefined;
  const [dayFirst, monthFirst] = [format, rival.format].map((text) =>
    text.slice(0, 8).replace('%d', 'DD').replace('%m', 'MM').replace('%Y', 'YYYY'),
  );
  const error = sqlError(
    'invalidDatetimeFormat',
    `the dates in ${where} could have the day or the month first`,
    { hint: `Add date_format => '${dayFirst}' or date_format => '${monthFirst}'.` },
  );
  return { type, error: error.toJSON() };
}

/** Semicolons mark the countries where 1.234 is more than a thousand. */
function pointAmbiguity(
  where: string,
  { type }: Reading,
  { number }: Profile,
  { layout }: CsvSurvey,
): Fault | undefined {
  if (layout.dialect.delimiter !== ';' || type.kind !== 'numeric') return undefined;
  if (type.scale === 0 || number?.decimalPoint) return undefined;
  const error = sqlError(
    'invalidText',
    `the points in ${where} could mark decimals or thousands, as in 1.234`,
    {
      hint: 'Add all_text => true, and cast the column, removing the points if they mark thousands.',
    },
  );
  return { type, error: error.toJSON() };
}
