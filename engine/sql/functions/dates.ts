/** Functions and operators on dates, times and intervals. */
import { sqlError, unsupported } from '../../../catalog/errors.ts';
import {
  DATE,
  FLOAT8,
  INT4,
  INTERVAL,
  numeric,
  type SqlType,
  TIMESTAMP,
  TIMESTAMPTZ,
} from '../../../catalog/types.ts';
import { addInterval } from '../../../catalog/values/calendar.ts';
import type { Interval } from '../../../catalog/values/value.ts';
import { literal, nth } from '../../plan/build.ts';
import { type FunctionDefinition, macro, type Operand, scalar } from './definition.ts';

function negated({ months, days, micros }: Interval): Interval {
  return { months: -months, days: -days, micros: -micros };
}

const WHOLE_FIELDS = new Set('year quarter month week day hour minute dow isodow doy'.split(' '));
const TRUNCATIONS = new Set('year quarter month week day hour minute second'.split(' '));

function unitOf({ value }: Operand, known: ReadonlySet<string>): string {
  if (typeof value !== 'string') throw unsupported('a date field that is not a constant');
  const unit = value.toLowerCase();
  if (known.has(unit)) return unit;
  throw sqlError('invalidParameterValue', `unit "${value}" not recognized`);
}

function extractedType(unit: Operand): SqlType {
  unitOf(unit, WHOLE_FIELDS);
  return numeric(9, 0);
}

export const dates: readonly FunctionDefinition[] = [
  scalar('+(date, int4)', DATE, '($1 + $2)'),
  scalar('+(int4, date)', DATE, '($1 + $2)'),
  scalar('-(date, int4)', DATE, '($1 - $2)'),
  scalar('-(date, date)', INT4, 'CAST($1 - $2 AS INTEGER)'),
  scalar('+(timestamp, interval)', TIMESTAMP, {
    sql: '($1 + $2)',
    evaluate: ([at, span]: [bigint, Interval]) => addInterval(at, span),
  }),
  scalar('-(timestamp, interval)', TIMESTAMP, {
    sql: '($1 - $2)',
    evaluate: ([at, span]: [bigint, Interval]) => addInterval(at, negated(span)),
  }),
  ...['+', '-'].flatMap((operator) => [
    macro(`${operator}(date, interval)`, (expansion, day, span) =>
      expansion.call(operator, expansion.cast(day, TIMESTAMP), span),
    ),
    scalar(`${operator}(timestamptz, interval)`, TIMESTAMPTZ, `($1 ${operator} $2)`),
    scalar(`${operator}(interval, interval)`, INTERVAL, `($1 ${operator} $2)`),
  ]),
  scalar('-(timestamp, timestamp)', INTERVAL, '($1 - $2)'),
  scalar('*(interval, float8)', INTERVAL, '($1 * $2)'),
  scalar('*(float8, interval)', INTERVAL, '($2 * $1)'),
  ...['date', 'timestamp', 'timestamptz'].flatMap((kind) => [
    macro(`+(interval, ${kind})`, (expansion, span, at) => expansion.call('+', at, span)),
    scalar(`extract(text, ${kind})`, extractedType, {
      sql: (args) => `CAST(datepart('${unitOf(nth(args, 0), WHOLE_FIELDS)}', $2) AS DECIMAL(9,0))`,
    }),
    macro(`date_part(text, ${kind})`, (expansion, unit, at) =>
      expansion.cast(expansion.call('extract', unit, at), FLOAT8),
    ),
  ]),
  ...[TIMESTAMP, TIMESTAMPTZ].map((type) =>
    scalar(`date_trunc(text, ${type.kind})`, type, {
      sql: (args) => `date_trunc('${unitOf(nth(args, 0), TRUNCATIONS)}', $2)`,
    }),
  ),
  macro('now()', ({ session }) => literal(TIMESTAMPTZ, session.now)),
];
