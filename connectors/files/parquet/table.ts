/** Describes the table that Parquet files make together. */
import { type SqlError, sqlError } from '../../../catalog/errors.ts';
import { type Field, fullTypeName, type SqlType, TEXT } from '../../../catalog/types.ts';
import type { Table } from '../../../engine/plan/nodes.ts';
import { distinctNames, itemAt, pickColumns, placeColumns } from '../columns.ts';
import type { FilesHandle, Placed } from '../handle.ts';
import type { ParquetFile } from './scan.ts';
import { ourType, widerType } from './types.ts';

export function parquetTable(
  surveys: readonly ParquetFile[],
  declared: readonly Field[] = [],
): Pick<Table<FilesHandle>, 'fields' | 'handle'> {
  const named = ({ file, names }: ParquetFile) => ({ file, names: distinctNames(names) });
  const model = named(itemAt(surveys, 0));
  const picks = pickColumns(model, declared);
  const files = surveys.map((file) => {
    const places = placeColumns(model, named(file));
    return { ...file, places: picks.map((pick) => itemAt(places, pick)) };
  });
  const columns = picks
    .map((pick) => itemAt(model.names, pick))
    .map((name, column) => ({ name, ...columnType(files, name, column) }));
  return {
    fields: columns.map(({ name, type }) => ({ name, type })),
    handle: {
      format: 'parquet',
      files,
      faults: columns.map(({ fault }) => fault?.toJSON()),
      estimatedRows: files.flatMap(({ groups }) => groups).reduce((sum, rows) => sum + rows, 0),
    },
  };
}

/** Left to itself, the kernel would round the values of later files to the first one's type. */
function columnType(
  files: readonly (ParquetFile & Placed)[],
  name: string,
  column: number,
): { type: SqlType; fault?: SqlError } {
  let type: SqlType | undefined;
  for (const { file, types, places } of files) {
    const where = `column "${name}" of file "${file.name}"`;
    const stored = itemAt(types, places[column]);
    const own = ourType(stored);
    if (!own) {
      const message = `${where} has a type that is not supported: ${stored}`;
      return { type: TEXT, fault: sqlError('featureNotSupported', message) };
    }
    const wider = widerType(type ?? own, own);
    if (type && !wider) {
      const message = `${where} is ${fullTypeName(own)}, but ${fullTypeName(type)} in earlier files`;
      return { type, fault: sqlError('datatypeMismatch', message) };
    }
    type = wider;
  }
  return { type: type ?? TEXT };
}
