/** GoogleSQL's aggregate and window functions, where their types or arguments are not PostgreSQL's. */
import { BOOL, FLOAT8, INT8, NUMERIC } from '../../../../catalog/types.ts';
import { literal, TRUE } from '../../../plan/build.ts';
import { aggregate, type FunctionDefinition, sameAsFirst } from '../definition.ts';
import { aggregateMacro, countOf, textOf } from './declare.ts';
import { googleName } from './naming.ts';

function alike(name: string, parameters: string): FunctionDefinition {
  return aggregateMacro(`${name}(${parameters})`, (x, ...args) => x.call(name, ...args));
}

export const aggregates: readonly FunctionDefinition[] = [
  ...['int2', 'int4', 'int8'].flatMap((kind) => [
    aggregateMacro(`sum(${kind})`, (x, value) => x.cast(x.call('sum', value), INT8)),
    aggregateMacro(`avg(${kind})`, (x, value) => x.call('avg', x.cast(value, FLOAT8))),
  ]),
  ...['numeric', 'float8', 'interval'].map((kind) => alike('sum', kind)),
  ...['float8', 'interval'].map((kind) => alike('avg', kind)),
  aggregateMacro('avg(numeric)', (x, value) => x.cast(x.call('avg', value), NUMERIC)),
  ...['stddev', 'stddev_samp', 'stddev_pop', 'variance', 'var_samp', 'var_pop'].map((name) =>
    alike(name, 'float8'),
  ),
  ...Object.entries({ min: 'bool_and', max: 'bool_or' }).map(([name, ofBooleans]) =>
    aggregateMacro(`${name}(any)`, (x, value) =>
      x.call(value.type.kind === 'bool' ? ofBooleans : name, value),
    ),
  ),
  aggregateMacro('countif(bool)', (x, test) =>
    x.call('count', { kind: 'case', type: BOOL, args: [test, TRUE, literal(BOOL, null)] }),
  ),
  aggregateMacro('string_agg(text)', (x, value) => x.call('string_agg', value, textOf(','))),
  alike('string_agg', 'text, text'),
  alike('string_agg', 'bytea, bytea'),
  aggregateMacro('ntile(int8)', (x, count) => x.cast(x.call('ntile', countOf(x, count)), INT8)),
  ...['lag', 'lead'].map((name) => alike(name, 'T')),
  ...[
    'lag(T, int8)',
    'lag(T, int8, T)',
    'lead(T, int8)',
    'lead(T, int8, T)',
    'nth_value(T, int8)',
  ].map((signature) =>
    aggregateMacro(signature, (x, value, count, ...fallback) =>
      x.call(signature.replace(/\(.*/, ''), value, countOf(x, count), ...fallback),
    ),
  ),
  ...['first_value', 'last_value'].map((name) =>
    aggregate(googleName(`${name}_not_null(T)`), sameAsFirst, {
      sql: `${name}($1 IGNORE NULLS)`,
      needsWindow: true,
    }),
  ),
];
