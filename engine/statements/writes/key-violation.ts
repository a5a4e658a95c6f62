/** An error about a new row's key, which can tell that row from others. */
import { SqlError } from '../../../catalog/errors.ts';
import type { Row } from '../../connector.ts';

export class KeyViolation extends SqlError {
  constructor(
    error: SqlError,
    /** The names of those that the key is made of. */
    readonly columns: readonly string[],
    /** Takes a finished row, with all of its table's columns. */
    readonly isIn: (row: Row) => boolean,
  ) {
    super(error.toJSON());
  }
}
