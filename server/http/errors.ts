/** The HTTP status that goes with an SQLSTATE. */
import type { SqlError } from '../../catalog/errors.ts';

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

export function statusOf({ code }: SqlError): number {
  return STATUSES[code] ?? STATUSES[code.slice(0, 2)] ?? 400;
}
