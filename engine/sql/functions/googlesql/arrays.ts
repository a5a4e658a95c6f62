/** GoogleSQL's subscripts and array functions. */
import { sqlError } from '../../../../catalog/errors.ts';
import { arrayOf, DATE, INT4, INT8, INTERVAL } from '../../../../catalog/types.ts';
import { addInterval } from '../../../../catalog/values/calendar.ts';
import { type Interval, MICROS_PER_DAY, type Value } from '../../../../catalog/values/value.ts';
import { literal } from '../../../plan/build.ts';
import { elementType } from '../arrays.ts';
import { type FunctionDefinition, raise, sameAsFirst } from '../definition.ts';
import { alias, countOf, int8Of, macro, scalar } from './declare.ts';
import { googleName } from './naming.ts';

const MAX_GENERATED = 2 ** 24;

const OUT_OF_BOUNDS = 'the array index is out of bounds';
const ZERO_STEP = 'the step of a generated array cannot be zero';
const TOO_LONG = `a generated array may have ${MAX_GENERATED} elements`;

function element(name: string, first: number, isSafe: boolean): FunctionDefinition {
  const fault = `WHEN $1 IS NOT NULL AND $2 IS NOT NULL THEN ${raise('arraySubscriptError', OUT_OF_BOUNDS)}`;
  const isWithin = `$2 >= ${first} AND $2 < len($1) + ${first}`;
  return scalar(`${name}(any[], int8)`, elementType, {
    sql: `CASE WHEN ${isWithin} THEN list_extract($1, $2 + ${1 - first}) ${isSafe ? '' : fault} END`,
    evaluate([elements, index]: [Value[], bigint]) {
      const found = elements[Number(index) - first];
      if (found !== undefined || isSafe) return found ?? null;
      throw sqlError('arraySubscriptError', OUT_OF_BOUNDS);
    },
  });
}

/** Each date is the one before it plus the step. */
function generateDates([first, last, step]: [number, number, Interval]): number[] {
  const direction = Math.sign(step.months || step.days);
  if (direction === 0) throw sqlError('invalidParameterValue', ZERO_STEP);
  const dates: number[] = [];
  for (let day = first; direction * (last - day) >= 0;) {
    if (dates.push(day) > MAX_GENERATED) throw sqlError('programLimitExceeded', TOO_LONG);
    day = Number(addInterval(BigInt(day) * MICROS_PER_DAY, step) / MICROS_PER_DAY);
  }
  return dates;
}

export const arrays: readonly FunctionDefinition[] = [
  element('subscript', 0, false),
  element('offset', 0, false),
  element('ordinal', 1, false),
  element('safe_offset', 0, true),
  element('safe_ordinal', 1, true),
  scalar(
    'concat_arrays(T[], T[])',
    sameAsFirst,
    'CASE WHEN $1 IS NOT NULL AND $2 IS NOT NULL THEN list_concat($1, $2) END',
  ),
  ...Object.entries({ first: 1, last: -1 }).map(([end, index]) =>
    scalar(
      `array_${end}(any[])`,
      elementType,
      `CASE WHEN len($1) = 0 THEN ${raise('arraySubscriptError', OUT_OF_BOUNDS)} ELSE list_extract($1, ${index}) END`,
    ),
  ),
  scalar('array_reverse(any[])', sameAsFirst, 'list_reverse($1)'),
  macro('array_length(any[])', (x, array) => x.cast(x.call('cardinality', array), INT8)),
  macro('array_first_n(any[], int8)', (x, array, count) =>
    x.call(':slice', array, literal(INT4, 1), countOf(x, count)),
  ),
  alias('array_to_string(text[], text)', 'array_to_string'),
  alias('array_to_string(text[], text, text)', 'array_to_string'),
  macro('generate_array(int8, int8)', (x, first, last) =>
    x.call(googleName('generate_array'), first, last, int8Of(1)),
  ),
  scalar(
    'generate_array(int8, int8, int8)',
    arrayOf(INT8),
    `CASE WHEN $3 = 0 THEN ${raise('invalidParameterValue', ZERO_STEP)} ` +
      `WHEN (CAST($2 AS DOUBLE) - $1) / CAST($3 AS DOUBLE) >= ${MAX_GENERATED} THEN ${raise('programLimitExceeded', TOO_LONG)} ` +
      'ELSE generate_series($1, $2, $3) END',
  ),
  macro('generate_date_array(date, date)', (x, first, last) => {
    const day = literal(INTERVAL, { months: 0, days: 1, micros: 0n });
    return x.call(googleName('generate_date_array'), first, last, day);
  }),
  scalar('generate_date_array(date, date, interval)', arrayOf(DATE), { evaluate: generateDates }),
];
