/** The HTTP status that goes with an SQLSTATE. */
import { SqlError } from '../../catalog/errors.ts';

/** By SQLSTATE, or by its class. Anything else is the client's mistake. */
const STATUSES: Readonly<Record<string, number>> = {
  '23505': 409,
  '28': 401,
  '40': 409,
  '42501': 403,
  '53': 503,
  '53100': 507,
  '57P01': 503,
  '58030': 500,
  XX: 500,
};

/** An error with a status that its SQLSTATE does not imply. */
export class Refusal extends SqlError {
  constructor(
    readonly status: number,
    error: SqlError,
  ) {
    super(error.toJSON());
  }
}

export function statusOf(error: SqlError): number {
  if (error instanceof Refusal) return error.status;
  const { code } = error;
  return STATUSES[code] ?? STATUSES[code.slice(0, 2)] ?? 400;
}
