/** The functions that exist only over a window. */
import type { Condition } from '../../../catalog/errors.ts';
import { FLOAT8, INT4, INT8 } from '../../../catalog/types.ts';
import {
  aggregate,
  type FunctionDefinition,
  raise,
  type Returns,
  sameAsFirst,
  type Template,
} from './definition.ts';
import { asNumeric, widerOf } from './numeric-types.ts';

function window(signature: string, returns: Returns, sql: Template, finish?: Template) {
  return aggregate(signature, returns, { sql, finish, needsWindow: true });
}

function positive(argument: Template, name: string, condition: Condition): Template {
  const refusal = raise(condition, `argument of ${name} must be greater than zero`);
  return `CASE WHEN ${argument} <= 0 THEN ${refusal} ELSE ${argument} END`;
}

export const windows: readonly FunctionDefinition[] = [
  window('row_number()', INT8, 'row_number()'),
  // Beyond saving work, the constants keep the kernel from `dense_rank() OVER ()`, which crashes it.
  ...Object.entries({ rank: 1n, dense_rank: 1n, percent_rank: 0, cume_dist: 1 }).map(
    ([name, amongPeers]) => ({
      ...window(`${name}()`, typeof amongPeers === 'bigint' ? INT8 : FLOAT8, `${name}()`),
      amongPeers,
    }),
  ),
  window(
    'ntile(int4)',
    INT4,
    `ntile(${positive('$1', 'ntile', 'invalidNtileArgument')})`,
    'CAST($1 AS INTEGER)',
  ),
  ...['lag', 'lead'].flatMap((name) => [
    window(`${name}(T)`, sameAsFirst, `${name}($1)`),
    window(`${name}(T, int4)`, sameAsFirst, `${name}($1, $2)`),
  ]),
  ...['lag', 'lead'].map((name) =>
    window(
      `${name}(T, int4, T)`,
      (value, _, fallback) =>
        value.type.kind === 'numeric' ? widerOf(value.type, asNumeric(fallback.type)) : value.type,
      // The kernel casts the default to the value's type, which may be too narrow for it.
      `${name}(CASE WHEN false THEN $3 ELSE $1 END, $2, $3)`,
    ),
  ),
  ...Object.entries({
    'first_value(T)': 'first_value($1)',
    'last_value(T)': 'last_value($1)',
    'nth_value(T, int4)': `nth_value($1, ${positive('$2', 'nth_value', 'invalidNthValueArgument')})`,
  }).map(([signature, sql]) => ({ ...window(signature, sameAsFirst, sql), picksFromFrame: true })),
];
