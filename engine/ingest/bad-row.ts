/** Errors that say where in a batch their cause is. */
import { type ErrorFields, SqlError } from '../../catalog/errors.ts';

export interface Whereabouts {
  /** Counted from 1, without a header or blank lines. None, for a fault of every row. */
  readonly row?: number;
  readonly columns?: readonly string[];
}

/** Whether the rows are at fault, and not the server's state or a race. */
export function isAboutRows(error: unknown): error is SqlError {
  return error instanceof SqlError && /^(?:2[23]|42(?!501)|0A|54)/.test(error.code);
}

export class BadRow extends SqlError {
  readonly where: Whereabouts;

  /** An error that is a `BadRow` already keeps what `where` does not say. */
  constructor(error: SqlError, where: Whereabouts) {
    const original = error instanceof BadRow ? (error.cause as SqlError) : error;
    const { row, columns = [] } = { ...(error instanceof BadRow && error.where), ...where };
    const names = columns.map((name) => `"${name}"`).join(', ');
    const ofColumns = names && `, ${columns.length > 1 ? 'columns' : 'column'} ${names}`;
    const message = (row === undefined ? '' : `row ${row}${ofColumns}: `) + original.message;
    super({ ...original.toJSON(), message, position: undefined }, { cause: original });
    this.where = { row, columns };
  }

  override toJSON(): ErrorFields & Whereabouts & { readonly column?: string } {
    const { row, columns = [] } = this.where;
    return {
      ...super.toJSON(),
      row,
      ...(columns.length > 1 ? { columns } : { column: columns[0] }),
    };
  }
}

/** The leading rows that passed some step. With an `error`, the next did not. */
export interface Passed<Item> {
  readonly rows: readonly Item[];
  readonly error?: SqlError;
}
