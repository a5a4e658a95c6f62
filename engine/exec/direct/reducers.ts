/** Aggregates over a short list of values. */
import { sqlError } from '../../../catalog/errors.ts';
import { MAX_NUMERIC_PRECISION } from '../../../catalog/types.ts';
import { compareValues } from '../../../catalog/values/compare.ts';
import type { Value } from '../../../catalog/values/value.ts';
import type { AggregateCall } from '../../plan/nodes.ts';
import { foldOf } from '../../plan/orderings.ts';

const NUMERIC_LIMIT = 10n ** BigInt(MAX_NUMERIC_PRECISION);

type Present = NonNullable<Value>;

export function checkedSum(sum: bigint): bigint {
  if (sum < NUMERIC_LIMIT && -sum < NUMERIC_LIMIT) return sum;
  throw sqlError('numericOutOfRange', 'numeric field overflow');
}

function exactSum(values: readonly Present[]): Value {
  const sum = values.reduce<bigint>((total, value) => total + BigInt(value as number | bigint), 0n);
  return values.length > 0 ? checkedSum(sum) : null;
}

/** Over the values that are not NULL. A sum of floats is left to the kernel's rounding. */
export function reducerOf(
  call: AggregateCall,
): ((values: readonly Present[]) => Value) | undefined {
  const { type } = call.column;
  const fold = foldOf(call);
  if (fold === 'count') return ({ length }) => BigInt(length);
  if (fold === 'sum') return type.kind === 'int8' || type.kind === 'numeric' ? exactSum : undefined;
  if (fold !== 'min' && fold !== 'max') return undefined;
  const sign = fold === 'min' ? 1 : -1;
  return (values) =>
    values.reduce<Value>(
      (best, value) =>
        best !== null && sign * compareValues(type, best, value) <= 0 ? best : value,
      null,
    );
}
