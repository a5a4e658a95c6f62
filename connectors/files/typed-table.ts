/** Describes the table that files with types of their own, Parquet and Arrow, make together. */
import { type SqlError, sqlError } from '../../catalog/errors.ts';
import { spelledOut, type SqlType, TEXT } from '../../catalog/types.ts';
import type { SomeFields } from '../../engine/plan/nodes.ts';
import { distinctNames, itemAt, placeColumns, type Placed } from './columns.ts';
import { widerType } from './parquet/types.ts';
import type { Surveyed } from './source-file.ts';

export interface TypedSurvey {
  readonly names: readonly string[];
  /** A type that we have no counterpart of is given by its name. */
  readonly types: readonly (SqlType | string)[];
  readonly rows: number;
}

export type TypedFile<Survey = TypedSurvey> = Surveyed<Survey> & Placed;

/** A column of one file, and the type that the table gives it. */
export interface ChosenColumn {
  readonly place: number;
  readonly type: SqlType;
  readonly wanted?: SomeFields;
}

export function typedTable<Survey extends TypedSurvey>(surveys: readonly Surveyed<Survey>[]) {
  const named = ({ file, names }: Surveyed<Survey>) => ({ file, names: distinctNames(names) });
  const model = named(itemAt(surveys, 0));
  const files = surveys.map((file) => ({ ...file, places: placeColumns(model, named(file)) }));
  const columns = model.names.map((name, column) => ({ name, ...columnType(files, name, column) }));
  const fields = columns.map(({ name, type }) => ({ name, type }));
  return {
    fields,
    files,
    faults: columns.map(({ fault }) => fault?.toJSON()),
    estimatedRows: files.reduce((sum, { rows }) => sum + rows, 0),
  };
}

/** Left to itself, the kernel would round the values of later files to the first one's type. */
function columnType(
  files: readonly TypedFile[],
  name: string,
  column: number,
): { type: SqlType; fault?: SqlError } {
  let type: SqlType | undefined;
  for (const { file, types, places } of files) {
    const where = `column "${name}" of file "${file.name}"`;
    const own = itemAt(types, places[column]);
    if (typeof own === 'string') {
      const message = `${where} has a type that is not supported: ${own}`;
      return { type: TEXT, fault: sqlError('featureNotSupported', message) };
    }
    const wider = widerType(type ?? own, own);
    if (type && !wider) {
      const message = `${where} is ${spelledOut(own)}, but ${spelledOut(type)} in earlier files`;
      return { type, fault: sqlError('datatypeMismatch', message) };
    }
    type = wider;
  }
  return { type: type ?? TEXT };
}
