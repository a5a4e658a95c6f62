/** Matches a table's columns with those of a file that is being registered. */
import { createHash } from 'node:crypto';
import { type Condition, SqlError, sqlError } from '../../../catalog/errors.ts';
import type { ColumnDefinition } from '../../../catalog/schema/objects.ts';
import {
  baseOf,
  fullTypeName,
  someType,
  spelledOut,
  type SqlType,
  UNKNOWN,
} from '../../../catalog/types.ts';
import type { TextSettings, Value } from '../../../catalog/values/value.ts';
import { castValue } from '../../../engine/sql/casts.ts';
import { kernelType } from '../../../engine/sql/print/kernel-values.ts';
import { findColumn } from '../../files/columns.ts';
import { widerType } from '../../files/parquet/types.ts';
import { pairsOf } from '../../files/partitions.ts';
import type { ColumnSource, Layout } from '../segment.ts';
import type { FileColumn, Footer } from './footers.ts';
import { hasFalseBounds } from './zone-maps.ts';

export const USE_COPY = 'Load the file with COPY, or INSERT from read_parquet, which rewrite it.';

export interface Destination {
  readonly columns: readonly ColumnDefinition[];
  /** For each column, what it is where a file lacks it. Nothing, if that differs by row. */
  readonly defaults: readonly (Value | undefined)[];
  readonly settings: TextSettings;
}

const EXACT_CASTS = ['int2 float4', 'int2 float8', 'int4 float8', 'json text'];

/** A length, or a number of decimals of a second, is left for the values themselves to meet. */
function isLossless(from: SqlType, to: SqlType): boolean {
  if (from.kind === 'array' && to.kind === 'array') return isLossless(from.element, to.element);
  if (from.kind === 'record' && to.kind === 'record') {
    return from.fields.every(({ name, type }) =>
      to.fields.some((field) => field.name === name && isLossless(type, field.type)),
    );
  }
  if (baseOf(from).kind === 'record') return to.kind === 'json';
  if (from.kind === to.kind && from.kind !== 'numeric') return true;
  if (EXACT_CASTS.includes(`${from.kind} ${to.kind}`)) return true;
  const wider = widerType(from, to);
  return wider !== undefined && kernelType(wider) === kernelType(to);
}

/** For each column, the place of its name. A name that one has exactly is no other's. */
function placesOf(names: readonly string[], columns: Destination['columns']): number[] {
  const own = new Set(columns.map(({ name }) => name));
  const others = names.map((name) => (own.has(name) ? null : name));
  return columns.map(({ name }) =>
    names.includes(name) ? names.indexOf(name) : findColumn(others, name),
  );
}

function refusal(condition: Condition, message: string): SqlError {
  return sqlError(condition, message, { hint: USE_COPY });
}

function sourceIn(
  file: string,
  own: FileColumn,
  place: number,
  { id, type }: ColumnDefinition,
): ColumnSource {
  const { name, stored } = own;
  const where = `column "${name}" of file "${file}"`;
  if (stored === '"NULL"') return { id, type, value: null };
  if (typeof own.type === 'string')
    throw sqlError('featureNotSupported', `${where} has a type that is not supported: ${own.type}`);
  // Its text would differ with each reader's time zone.
  const isJson = (each: SqlType) => someType(each, ({ kind }) => kind === 'json');
  if ((isJson(own.type) || isJson(type)) && /WITH TIME ZONE|VARIANT/.test(stored))
    throw refusal('featureNotSupported', `${where} is nested, and may hold times with a zone`);
  if (isLossless(own.type, type))
    return { id, type, place, name, stored, hasFalseBounds: hasFalseBounds(own) || undefined };
  const types = `${spelledOut(own.type)}, which ${fullTypeName(type)} cannot hold as it is`;
  throw refusal('datatypeMismatch', `${where} is of type ${types}`);
}

function folderValue(
  file: string,
  text: string | null,
  { name, type }: ColumnDefinition,
  settings: TextSettings,
): Value {
  try {
    return text === null
      ? null
      : castValue(text, { from: UNKNOWN, to: type, explicit: false }, settings);
  } catch (error) {
    if (!(error instanceof SqlError)) throw error;
    const message = `column "${name}" in the path of file "${file}": ${error.message}`;
    throw new SqlError({ ...error.toJSON(), message });
  }
}

/** `file` is the name that the user knows it by. Also says which of its columns are of no use. */
export function layoutOf(file: string, footer: Footer, destination: Destination) {
  const { columns, defaults, settings } = destination;
  const names = footer.columns.map(({ name }) => name);
  const places = placesOf(names, columns);
  if (places.every((place) => place < 0)) {
    throw sqlError('badCopyFormat', `file "${file}" has none of the table's columns`, {
      hint: `Its columns are ${names.map((name) => `"${name}"`).join(', ')}.`,
    });
  }
  const folders = pairsOf({ name: file });
  const [texts, keys] = [[...folders.values()], placesOf([...folders.keys()], columns)];
  const sources = columns.map((column, index): ColumnSource => {
    const [place = -1, key = -1] = [places[index], keys[index]];
    const [own, text] = [footer.columns[place], texts[key]];
    if (own) return sourceIn(file, own, place, column);
    const value = text === undefined ? defaults[index] : folderValue(file, text, column, settings);
    if (value !== undefined) return { id: column.id, type: column.type, value };
    const lack = `file "${file}" lacks the column "${column.name}"`;
    throw refusal('featureNotSupported', `${lack}, whose value is computed for each row`);
  });
  const shape = sources.map((source) => ({ ...source, value: undefined }));
  const hash = createHash('sha256').update(JSON.stringify([footer.schema, shape]));
  const signature = hash.digest('base64').slice(0, 22);
  return {
    layout: { signature, width: names.length, sources } satisfies Layout,
    unused: names.filter((_, place) => !places.includes(place)),
  };
}
