/** Functions behind SQL's own syntax. Their names start with a colon, which no call can spell. */
import { sqlError } from '../../../catalog/errors.ts';
import {
  arrayOf,
  BOOL,
  QUOTIENT,
  recordOf,
  type RecordType,
  someType,
  type SqlType,
} from '../../../catalog/types.ts';
import { compareValues } from '../../../catalog/values/compare.ts';
import { formatDecimal } from '../../../catalog/values/number.ts';
import type { Value } from '../../../catalog/values/value.ts';
import { nth } from '../../plan/build.ts';
import { elementType } from './arrays.ts';
import { kernelType, structOf } from '../print/kernel-values.ts';
import { aggregate, type FunctionDefinition, sameAsFirst, scalar } from './definition.ts';
import { asNumeric } from './numeric-types.ts';

const QUOTIENT_DIGITS = 15;

/** What to add to a subscript to count from 1. */
function shiftOf(array: SqlType): number {
  return array.kind === 'array' && array.declared ? 1 : 0;
}

export const syntax: readonly FunctionDefinition[] = [
  scalar(':array(...T)', (first) => arrayOf(first.type), {
    sql: '[$*]',
    evaluate: (elements: Value[]) => elements,
    acceptsNull: true,
  }),
  scalar(':subscript(any[], int4)', elementType, {
    // The kernel counts a negative subscript from the end.
    sql: (args) =>
      `list_extract($1, greatest(CAST($2 AS BIGINT) + ${shiftOf(nth(args, 0).type)}, 0))`,
    evaluate: ([elements, index]: [Value[], number], { argumentTypes }) =>
      elements[index - 1 + shiftOf(nth(argumentTypes, 0))] ?? null,
  }),
  scalar(':slice(any[], int4, int4)', (array) => arrayOf(elementType(array)), {
    sql(args) {
      const end = (bound: string, least: number) =>
        `greatest(CAST(${bound} AS BIGINT) + ${shiftOf(nth(args, 0).type)}, ${least})`;
      return `CASE WHEN $2 IS NOT NULL AND $3 IS NOT NULL THEN list_slice($1, ${end('$2', 1)}, ${end('$3', 0)}) END`;
    },
  }),
  // `OR` over the elements, in three-valued logic.
  scalar(
    ':any_true(bool[])',
    BOOL,
    'CASE WHEN list_contains($1, true) THEN true WHEN list_count($1) = len($1) THEN false END',
  ),
  aggregate(':array_of_rows(any)', (item) => arrayOf(item.type), {
    sql: 'list($1)',
    finish: 'coalesce($1, [])',
  }),
  scalar(
    ':row(...any)',
    (...fields) => recordOf(fields.map(({ type }, at) => ({ name: `f${at + 1}`, type }))),
    {
      sql: (args, type) =>
        `CAST(${structOf(args.map((_, at) => `$${at + 1}`))} AS ${kernelType(type)})`,
      evaluate: (fields: Value[]) => fields,
      acceptsNull: true,
    },
  ),
  // The same number, or an error if it has more digits than a quotient holds.
  scalar(':as_quotient(numeric)', QUOTIENT, {
    sql(args) {
      const { precision, scale } = asNumeric(nth(args, 0).type);
      if (precision <= QUOTIENT_DIGITS) return 'CAST($1 AS DOUBLE)';
      if (scale > QUOTIENT_DIGITS) return undefined;
      return `CASE WHEN abs($1) >= ${10 ** (QUOTIENT_DIGITS - scale)} THEN $? ELSE CAST($1 AS DOUBLE) END`;
    },
    evaluate([unscaled]: [bigint], { argumentTypes }) {
      const digits = String(unscaled).replace(/^-|0+$/g, '').length;
      const { scale } = asNumeric(nth(argumentTypes, 0));
      if (digits <= QUOTIENT_DIGITS) return Number(`${unscaled}e-${scale}`);
      throw sqlError(
        'numericOutOfRange',
        `numeric value ${formatDecimal(unscaled, scale)} has too many digits to share a column with a quotient`,
        {
          hint: `A quotient has ${QUOTIENT_DIGITS} digits. Give it a scale, as in round(a / b, 6).`,
        },
      );
    },
  }),
  // By its place, which must be a constant.
  scalar(
    ':field(record, int4)',
    ({ type }, place) => nth((type as RecordType).fields, place.value as number).type,
    {
      sql: (args) => `($1).f${nth(args, 1).value as number}`,
      evaluate: ([fields, place]: [Value[], number]) => fields[place] ?? null,
    },
  ),
  ...['greatest', 'least'].map((name) =>
    scalar(`:${name}(...T)`, sameAsFirst, {
      // The kernel's order of these is not ours.
      sql: (_, type) =>
        someType(type, ({ kind }) => kind === 'interval' || kind === 'jsonb')
          ? undefined
          : `${name}($*)`,
      evaluate(values: Value[], { type }) {
        const sorted = values.filter((value) => value !== null);
        const sign = name === 'least' ? 1 : -1;
        return sorted.sort((a, b) => sign * compareValues(type, a, b))[0] ?? null;
      },
      acceptsNull: true,
    }),
  ),
];
