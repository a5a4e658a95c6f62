/** Describes the table that grids make together, where no types are declared. */
import { type ErrorFields, sqlError } from '../../../catalog/errors.ts';
import { distinctNames, itemAt, placeColumns } from '../columns.ts';
import type { Described } from '../handle.ts';
import { chooseMark, type DecimalMark, type Habits } from '../inference/notations.ts';
import {
  mergeProfiles,
  numberReading,
  type Profile,
  type Reading,
  spelledReadings,
  TEXT_READING,
} from '../inference/profile.ts';
import { csvSpellings, templateOf } from '../inference/spellings.ts';
import type { Surveyed } from '../source-file.ts';
import { isBlank, isNumber, spellOption, type TableOptions } from './grid.ts';
import type { GridSurvey } from './survey.ts';

/** Where the table leaves out a column that has neither a name nor a value. */
function namedColumns({ file, head, profiles }: Surveyed<GridSurvey>) {
  const { names } = head;
  const kept = [...profiles.keys()].filter(
    (column) => !names || !isBlank(names[column]) || itemAt(profiles, column).filled,
  );
  return {
    file,
    kept,
    names: distinctNames(kept.map((column) => names?.[column]?.trim() ?? null)),
  };
}

export function inferredTable(
  all: readonly Surveyed<GridSurvey>[],
  options: TableOptions,
): Described {
  const surveys = all.filter(({ head }) => head.width > 0);
  const [first] = surveys;
  if (!first)
    return { fields: [], handle: { format: 'grid', files: [], readings: [], estimatedRows: 0 } };
  const model = namedColumns(first);
  const parts = surveys.map((survey) => {
    const own = namedColumns(survey);
    return { ...survey, places: placeColumns(model, own).map((place) => itemAt(own.kept, place)) };
  });
  const profiles = model.names.map((_, column) =>
    parts.map((part) => itemAt(part.profiles, part.places[column])).reduce(mergeProfiles),
  );
  const commas = first.grid.kind === 'csv' && first.grid.layout.dialect.delimiter === ',';
  const sureMarks = profiles.map((profile) => sureMark(profile, commas && !options.decimalMark));
  const habits = {
    marks: new Set(
      sureMarks.flatMap((mark, column) => (mark && hasMarks(itemAt(profiles, column)) ? mark : [])),
    ),
    semicolons: first.head.semicolons === true,
  };
  const apart = areOfMixedOrigin(surveys) ? parts : [];
  const columns = model.names.map((name, column): Column => {
    const where = `column "${name}" of file "${first.file.name}"`;
    const read = options.allText
      ? { reading: TEXT_READING }
      : chooseReading(itemAt(profiles, column), sureMarks[column], { habits, options, where });
    const fault = parts.map(({ faults, places }) => faults?.[itemAt(places, column)]).find(Boolean);
    const unsure = apart.find(({ profiles: own, places }) => {
      const profile = itemAt(own, places[column]);
      return profile.number && profile.comma && hasMarks(profile);
    });
    const doubt =
      unsure && isNumber(read.reading.type)
        ? decimalsOrThousands(`numbers in column "${name}" of file "${unsure.file.name}"`, options)
        : undefined;
    return { ...read, fault: fault ?? read.fault ?? doubt };
  });
  return {
    fields: columns.map(({ reading }, column) => ({
      name: itemAt(model.names, column),
      type: reading.type,
    })),
    handle: {
      format: 'grid',
      files: parts.map(({ grid, places }) => ({ ...grid, places })),
      readings: columns.map(({ reading }) => reading),
      faults: columns.map(({ fault }) => fault),
      estimatedRows: parts.reduce((rows, { grid }) => rows + (grid.rows ?? 0), 0),
    },
  };
}

/** Semicolons tell of another country, so one file's spellings then say nothing of another's. */
export function areOfMixedOrigin(surveys: readonly GridSurvey[]): boolean {
  const filled = surveys.filter(({ count }) => count > 0);
  return new Set(filled.map(({ head }) => head.semicolons)).size > 1;
}

/** One that cannot be read still has a type, so that a query gets as far as its error. */
interface Column {
  readonly reading: Reading;
  readonly fault?: ErrorFields;
}

function hasMarks({ number, comma }: Profile): boolean {
  return [number, comma].some((shape) => shape && (shape.maxScale > 0 || shape.dressed));
}

/** The mark of a column whose numbers can be read in just one way. */
function sureMark(
  { number, comma, filled }: Profile,
  amongCommas: boolean,
): DecimalMark | undefined {
  if (!filled || Boolean(number) === Boolean(comma)) return undefined;
  if (!comma) return '.';
  // Among commas, "1,2" is more often a list, unless the column looks like money.
  const isMoney = comma.minScale === 2 && comma.maxScale === 2;
  return amongCommas && !isMoney && !(comma.dressed && comma.maxScale > 0) ? undefined : ',';
}

function chooseReading(
  profile: Profile,
  sure: DecimalMark | undefined,
  { habits, options, where }: { habits: Habits; options: TableOptions; where: string },
): Column {
  const [spelled, ...rivals] = spelledReadings(profile, csvSpellings(options.dateFormat));
  if (spelled) {
    const [own = '', ...others] = [spelled, ...rivals].map(({ formats }) => formats?.[0] ?? '');
    const swapped = own.replace(/^%d(.)%m/, '%m$1%d');
    const isDoubtful = swapped !== own && others.includes(swapped) && profile.uneven;
    if (!isDoubtful || isDayFirstByHabit(own, habits)) return { reading: spelled };
    return { reading: spelled, fault: dayOrMonth(`the dates in ${where}`, own, options) };
  }
  const { number, comma } = profile;
  if (sure || !number || !comma)
    return { reading: (sure && numberReading(profile, sure)) ?? TEXT_READING };
  const mark = chooseMark({ point: number.maxScale > 0, comma: comma.maxScale > 0 }, habits);
  const reading = numberReading(profile, mark ?? '.') ?? TEXT_READING;
  if (mark) return { reading };
  const example = `1${comma.maxScale > 0 ? ',' : '.'}234`;
  return { reading, fault: decimalsOrThousands(`numbers such as ${example} in ${where}`, options) };
}

/** No country that delimits by semicolons and writes dates with dots puts the month first. */
export function isDayFirstByHabit(format: string, { semicolons }: Habits): boolean {
  return semicolons && format.startsWith('%d.');
}

export function dayOrMonth(subject: string, dayFirst: string, options: TableOptions): ErrorFields {
  const add = (format: string) => spellOption(options, 'date_format', `'${templateOf(format)}'`);
  return sqlError('invalidDatetimeFormat', `${subject} could have the day or the month first`, {
    hint: `Add ${add(dayFirst)} or ${add(dayFirst.replace(/^%d(.)%m/, '%m$1%d'))}.`,
  }).toJSON();
}

export function decimalsOrThousands(subject: string, options: TableOptions): ErrorFields {
  const add = (mark: string) => spellOption(options, 'decimal_separator', `'${mark}'`);
  return sqlError('invalidText', `${subject} could have decimals or thousands`, {
    hint: `Add ${add('.')} or ${add(',')}.`,
  }).toJSON();
}
