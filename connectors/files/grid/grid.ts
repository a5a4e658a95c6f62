/**
 * A grid is a file that holds rows of text: delimited text, a worksheet, or JSON objects taken by
 * given keys. Its types are either inferred or declared, in the same way for all three.
 */
import type { ErrorFields } from '../../../catalog/errors.ts';
import { type Field, isFloat, isInteger, type SqlType } from '../../../catalog/types.ts';
import type { DecimalMark } from '../inference/notations.ts';
import type { TextRow } from '../text/staging.ts';

export interface Target extends Field {
  readonly notNull?: boolean;
}

export interface TableOptions {
  /** With `match` the header must name the targets in order, and with `names` in any order. */
  readonly header?: boolean | 'match' | 'names';
  readonly skip?: number;
  readonly footer?: number;
  readonly allText?: boolean;
  readonly dateFormat?: string;
  readonly decimalMark?: DecimalMark;
  /** The columns to be filled. With none, the file's own are inferred. */
  readonly targets: readonly Target[];
  /** Options are then spelled as in `COPY`, and every column of the file must go somewhere. */
  readonly isCopy?: boolean;
}

/** The top of a table. */
export interface Head {
  /** The place of the header, or else of the first row, among the rows sampled. */
  readonly start: number;
  readonly names?: TextRow;
  readonly width: number;
  /** For each target, its column. */
  readonly places: readonly number[];
  /** Columns that must be empty, since nothing takes their values. */
  readonly spare: readonly number[];
  readonly semicolons?: boolean;
}

/** The start of a message about the row at hand. It is slow, and valid only during the call. */
export type Where = () => string;

export interface RowObserver {
  /** `index` counts the rows that are not empty. */
  observe(row: TextRow, where: Where, index: number): void;
  /**
   * For each column, a pattern of the values that need not be observed, if that is not all of
   * them. `end` matches what follows a value. A comma or space is spelled by `literalPattern`.
   */
  settled?(end: string): readonly (string | undefined)[];
  /** A pattern for the start of rows that must be observed all the same. */
  readonly notable?: string;
}

/** How a user would write an option, for hints. */
export function spellOption({ isCopy }: TableOptions, name: string, value: string): string {
  return isCopy ? `${name.toUpperCase()} ${value}` : `${name} => ${value}`;
}

export function isBlank(cell: string | null | undefined): boolean {
  return !cell?.trim();
}

/** A value as a message quotes it. */
export function shown(value: string): string {
  return `"${value.length > 60 ? `${value.slice(0, 60).toWellFormed()}...` : value}"`;
}

/** What a format makes of a file. */
export interface Outline<Found> {
  readonly grid: Found;
  readonly head: Head;
  /** How many rows were observed or passed over as settled. */
  readonly count: number;
  /** Nothing about it says that a spreadsheet saved it, so `COPY` reads it as PostgreSQL does. */
  readonly isPlain?: boolean;
  /** The first line that is not UTF-8, where the encoding was guessed. */
  readonly guessedLine?: number;
  /** The first of the rows that were taken for a title, and how many there are. */
  readonly title?: { readonly where: string; readonly text: string; readonly rows: number };
  /** The visible sheets that were passed over, where the user named none. */
  readonly otherSheets?: readonly string[];
  /** By column, a cell that has no value to give. */
  readonly faults?: readonly (ErrorFields | undefined)[];
}

export function isNumber(type: SqlType): boolean {
  return isInteger(type) || isFloat(type) || type.kind === 'numeric';
}

export function isDated({ kind }: SqlType): boolean {
  return kind === 'date' || kind === 'timestamp' || kind === 'timestamptz';
}
