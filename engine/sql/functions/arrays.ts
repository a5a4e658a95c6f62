/** Functions on arrays, and functions that return sets of rows. */
import { INT4, INT8, type SqlType } from '../../../catalog/types.ts';
import { type FunctionDefinition, generator, type Operand, scalar } from './definition.ts';

export function elementType({ type }: Operand): SqlType {
  if (type.kind !== 'array') throw new Error(`${type.kind} is not an array`);
  return type.element;
}

export const arrays: readonly FunctionDefinition[] = [
  scalar('cardinality(T[])', INT4, 'CAST(len($1) AS INTEGER)'),
  generator('unnest(T[])', elementType, 'unnest($1)'),
  ...[INT4, INT8].flatMap((type) => [
    generator(`generate_series(${type.kind}, ${type.kind})`, type, 'generate_series($*)'),
    generator(
      `generate_series(${type.kind}, ${type.kind}, ${type.kind})`,
      type,
      'generate_series($*)',
    ),
  ]),
];
