/** From the files that a path names to one table: their columns or the declared ones, and partitions. */
import { type ErrorFields, sqlError, toSqlError } from '../../catalog/errors.ts';
import type { Field } from '../../catalog/types.ts';
import type { ConnectorContext } from '../../engine/connector.ts';
import type { Table } from '../../engine/plan/nodes.ts';
import { findColumn, itemAt } from './columns.ts';
import type { BadValue } from './grid/validation.ts';
import type { Described, FilesHandle, GridHandle, SurveyRequest } from './handle.ts';
import { partitionColumn, partitionKeys } from './partitions.ts';
import type { Describe, Surveyor } from './readers.ts';
import type { SourceFile, Surveyed } from './source-file.ts';
import type { Surveys } from './surveys.ts';

export interface TableRequest {
  readonly files: readonly SourceFile[];
  readonly describe: Describe;
  readonly isPartitioned: boolean;
  readonly declared: readonly Field[];
}

/** Errors of resources and of cancelling say nothing about the file. */
const PASSING_ERRORS = /^5[37]/;

/** A file that cannot be read is set aside in `damaged`, unless none can be. */
function lenientSurveyor(
  files: readonly SourceFile[],
  damaged: Map<SourceFile, ErrorFields>,
  surveys: Surveys,
  context: ConnectorContext,
): Surveyor {
  return async <Survey>(
    request: (file: SourceFile) => SurveyRequest,
  ): Promise<Surveyed<Survey>[]> => {
    const requests = files.filter((file) => !damaged.has(file)).map(request);
    return surveys.run<Survey>(requests, context, (file, thrown) => {
      const error = toSqlError(thrown);
      context.signal.throwIfAborted();
      if (PASSING_ERRORS.test(error.code) || damaged.size === files.length - 1) throw error;
      damaged.set(file, error.toJSON());
    });
  };
}

/** For each file, and in it for each target, the first value that the target cannot take. */
export async function findBadValues(
  { files, readings, targets = [] }: GridHandle,
  nulls: boolean,
  surveys: Surveys,
  context: ConnectorContext,
): Promise<(readonly (BadValue | undefined)[])[]> {
  const requests = files.map(({ places, ...grid }): SurveyRequest => {
    return { format: 'check', file: grid.file, grid, check: { targets, readings, places, nulls } };
  });
  const checked = await surveys.run<{ faults: (BadValue | undefined)[] }>(requests, context);
  return checked.map(({ faults }) => faults);
}

/** A query's casts could not say where a bad value is, so it is looked for beforehand. */
async function validated(handle: Described['handle'], surveys: Surveys, context: ConnectorContext) {
  if (handle.format !== 'grid' || !handle.targets) return handle;
  const found = await findBadValues(handle, false, surveys, context);
  const faults = handle.targets.map(
    (_, target) => handle.faults?.[target] ?? found.map((bad) => bad[target]).find(Boolean)?.error,
  );
  return { ...handle, faults };
}

/** The keys that give columns. Where columns are declared, the first file says which it has itself. */
async function keysOf(
  { files, describe, isPartitioned, declared }: TableRequest,
  surveys: Surveys,
  context: ConnectorContext,
): Promise<string[]> {
  const keys = isPartitioned ? partitionKeys(files) : [];
  if (!declared.some(({ name }) => findColumn(keys, name) >= 0)) return keys;
  try {
    const first: Surveyor = (request) => surveys.run([request(itemAt(files, 0))], context);
    const names = (await describe(first, [], context)).fields.map(({ name }) => name);
    return keys.filter((key) => findColumn(names, key) < 0);
  } catch (error) {
    if (PASSING_ERRORS.test(toSqlError(error).code)) throw error;
    // The survey proper reports what is wrong with the file.
    return keys;
  }
}

export async function tableOf(
  table: TableRequest,
  surveys: Surveys,
  context: ConnectorContext,
): Promise<Pick<Table<FilesHandle>, 'fields' | 'handle'>> {
  const { files, describe, declared } = table;
  const keys = await keysOf(table, surveys, context);
  const targets = declared
    .filter(({ name }) => findColumn(keys, name) < 0)
    .map(({ name, type }) => ({ name, type }));
  const damaged = new Map<SourceFile, ErrorFields>();
  const survey: Surveyor =
    keys.length > 0
      ? lenientSurveyor(files, damaged, surveys, context)
      : (request) => surveys.run(files.map(request), context);
  const own = await describe(survey, targets, context);
  for (const notice of own.notices ?? []) context.session.notify(notice);
  const handle = await validated(own.handle, surveys, context);
  const names = own.fields.map(({ name }) => name);
  const listed = [...handle.files.map(({ file }) => file), ...damaged.keys()];

  const ownColumn = (origin: number) => ({ origin, field: itemAt(own.fields, origin) });
  const keyColumn = (name: string, isTyped: boolean) => {
    const origin = partitionColumn(name, listed, isTyped ? files : undefined);
    return { origin, field: { name, type: origin.reading.type } };
  };
  const declaredColumn = ({ name }: Field) => {
    const key = keys[findColumn(keys, name)];
    if (key !== undefined) return keyColumn(key, false);
    const place = findColumn(names, name);
    if (place >= 0) return ownColumn(place);
    throw sqlError('badCopyFormat', `file "${itemAt(files, 0).name}" has no column "${name}"`, {
      hint: `Its columns are ${names.map((each) => `"${each}"`).join(', ')}.`,
    });
  };
  const columns =
    declared.length > 0
      ? declared.map(declaredColumn)
      : [
          ...names.map((_, place) => ownColumn(place)),
          ...keys.filter((key) => findColumn(names, key) < 0).map((key) => keyColumn(key, true)),
        ];
  return {
    fields: columns.map(({ field }) => field),
    handle: {
      ...handle,
      origins: columns.map(({ origin }) => origin),
      damaged: [...damaged.values()],
    },
  };
}
