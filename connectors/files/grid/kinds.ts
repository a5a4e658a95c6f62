/** The kinds of grid, each with its options and with what its survey finds. */
import type { CsvFile } from '../csv/scan.ts';
import type { CsvOptions } from '../csv/survey.ts';
import type { ObjectsFile } from '../json/rows.ts';
import type { SheetFile, SheetOptions } from '../xlsx/grid.ts';
import type { TableOptions } from './grid.ts';

/** What a survey found, by which the rows can be read again. */
export type Grid = CsvFile | SheetFile | ObjectsFile;

export type GridOptions = TableOptions &
  (
    | ({ readonly kind: 'csv' } & CsvOptions)
    | ({ readonly kind: 'sheet' } & SheetOptions)
    | { readonly kind: 'objects'; readonly encoding?: string }
  );
