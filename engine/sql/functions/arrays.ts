/** Functions on arrays, and functions that return sets of rows. */
import { arrayOf, INT4, INT8, type SqlType } from '../../../catalog/types.ts';
import { type FunctionDefinition, type Operand, scalar, setReturning } from './definition.ts';
import { kernelType } from '../print/kernel-values.ts';

export function elementType({ type }: Operand): SqlType {
  if (type.kind !== 'array') throw new Error(`${type.kind} is not an array`);
  return type.element;
}

export const arrays: readonly FunctionDefinition[] = [
  scalar('cardinality(T[])', INT4, 'CAST(len($1) AS INTEGER)'),
  setReturning('unnest(T[])', elementType, { sql: '$1' }),
  ...[INT4, INT8].flatMap((type) =>
    [2, 3].map((count) =>
      setReturning(`generate_series(${Array<string>(count).fill(type.kind).join(', ')})`, type, {
        sql: `CAST(generate_series($*) AS ${kernelType(arrayOf(type))})`,
        stream: 'generate_series($*)',
      }),
    ),
  ),
];
