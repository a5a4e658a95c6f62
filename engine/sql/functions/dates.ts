/** Functions on dates and times. */
import { sqlError, unsupported } from '../../../catalog/errors.ts';
import { FLOAT8, numeric, TIMESTAMP, TIMESTAMPTZ } from '../../../catalog/types.ts';
import { nth } from '../../plan/build.ts';
import {
  type FunctionDefinition,
  macro,
  type Operand,
  raise,
  scalar,
  type Template,
} from './definition.ts';

const DATE_FIELDS = 'year quarter month week day dow isodow doy'.split(' ');
const TIMESTAMP_FIELDS = [...DATE_FIELDS, 'hour', 'minute'];
const TRUNCATIONS = 'year quarter month week day hour minute second'.split(' ');

/** How PostgreSQL's units begin, in all their spellings. */
const UNITS = /^([cdhmswy]$|cent|d[aeo]|epoch|h[or]|iso|j|m[ios]|q|sec|timezone|us|week|y[er])/;

function unitOf({ value }: Operand, known: readonly string[]): string {
  if (typeof value !== 'string') throw unsupported('a date field that is not a constant');
  const written = value.toLowerCase();
  const unit = known.find((each) => written === each || written === `${each}s`);
  if (unit) return unit;
  if (UNITS.test(written)) throw unsupported(`the unit "${value}" for this type`);
  throw sqlError('invalidParameterValue', `unit "${value}" not recognized`);
}

const INFINITE_YEAR = raise('featureNotSupported', 'the year of infinity is not supported');

/** The kernel calls 1 BC the year 0. */
const YEAR: Template =
  "CASE WHEN $2 > DATE '0002-01-01' AND isfinite($2) THEN year($2)" +
  ` WHEN isinf($2) THEN ${INFINITE_YEAR} ELSE year($2) - CAST(year($2) < 1 AS INTEGER) END`;

function extract(kind: string, fields: readonly string[]): FunctionDefinition {
  const returns = (unit: Operand) => {
    unitOf(unit, fields);
    return numeric(9, 0);
  };
  return scalar(`extract(text, ${kind})`, returns, {
    sql(args) {
      const unit = unitOf(nth(args, 0), fields);
      return `CAST(${unit === 'year' ? YEAR : `datepart('${unit}', $2)`} AS DECIMAL(9,0))`;
    },
  });
}

const LOCAL = 'CAST($2 AS TIMESTAMP)';

/** An hour that happens twice is cut back to its own start, so its offset must be kept. */
function truncateInZone(args: readonly Operand[]): Template {
  const unit = unitOf(nth(args, 0), TRUNCATIONS);
  if (DATE_FIELDS.includes(unit)) return `date_trunc('${unit}', $2)`;
  const excess = `epoch_us(${LOCAL}) - epoch_us(date_trunc('${unit}', ${LOCAL}))`;
  return `CASE WHEN isinf($2) THEN $2 ELSE make_timestamptz(epoch_us($2) - (${excess})) END`;
}

export const dates: readonly FunctionDefinition[] = [
  extract('date', DATE_FIELDS),
  extract('timestamp', TIMESTAMP_FIELDS),
  macro('extract(text, timestamptz)', (expansion, unit, at) =>
    expansion.call('extract', unit, expansion.cast(at, TIMESTAMP)),
  ),
  ...['date', 'timestamp', 'timestamptz'].map((kind) =>
    macro(`date_part(text, ${kind})`, (expansion, unit, at) =>
      expansion.cast(expansion.call('extract', unit, expansion.cast(at, TIMESTAMP)), FLOAT8),
    ),
  ),
  scalar('date_trunc(text, timestamp)', TIMESTAMP, {
    sql: (args) => `date_trunc('${unitOf(nth(args, 0), TRUNCATIONS)}', $2)`,
  }),
  scalar('date_trunc(text, timestamptz)', TIMESTAMPTZ, { sql: truncateInZone }),
  scalar('now()', TIMESTAMPTZ, { inSession: (_, { transactionStart }) => transactionStart }),
];
