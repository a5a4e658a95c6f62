/** Functions behind SQL's own syntax. Their names start with a colon, which no call can spell. */
import { sqlError } from '../../../catalog/errors.ts';
import { arrayOf } from '../../../catalog/types.ts';
import { compareValues } from '../../../catalog/values/compare.ts';
import type { Value } from '../../../catalog/values/value.ts';
import { nth } from '../../plan/build.ts';
import { elementType } from './arrays.ts';
import { type FunctionDefinition, raise, sameAsFirst, scalar } from './definition.ts';

export const syntax: readonly FunctionDefinition[] = [
  scalar(':array(...T)', (first) => arrayOf(first.type), {
    sql: '[$*]',
    evaluate: (elements: Value[]) => elements,
    acceptsNull: true,
  }),
  scalar(':subscript(T[], int4)', elementType, {
    // The kernel counts a negative subscript from the end.
    sql: 'list_extract($1, greatest($2, 0))',
    evaluate: ([elements, index]: [Value[], number]) => elements[index - 1] ?? null,
  }),
  ...['greatest', 'least'].map((name) =>
    scalar(`:${name}(...T)`, sameAsFirst, {
      // See `toComparable`.
      sql: (_, type) => (type.kind === 'interval' ? undefined : `${name}($*)`),
      evaluate(values: Value[], { type }) {
        const sorted = values.filter((value) => value !== null);
        const sign = name === 'least' ? 1 : -1;
        return sorted.sort((a, b) => sign * compareValues(type, a, b))[0] ?? null;
      },
      acceptsNull: true,
    }),
  ),
  // The value, unless it is NULL, which is an error with the given message.
  scalar(':not_null(any, text)', sameAsFirst, {
    sql: (args) => `coalesce($1, ${raise('notNullViolation', nth(args, 1).value as string)})`,
    evaluate([value, message]: [Value, string]) {
      if (value === null) throw sqlError('notNullViolation', message);
      return value;
    },
    acceptsNull: true,
  }),
];
