/** The aggregates that keep every value: `array_agg`, `string_agg`, and the base of `json_agg`. */
import { unsupported } from '../../../catalog/errors.ts';
import { arrayOf, BYTEA, recordOf, type SqlType, TEXT } from '../../../catalog/types.ts';
import { compareValues } from '../../../catalog/values/compare.ts';
import type { Value } from '../../../catalog/values/value.ts';
import { literal, nth } from '../../plan/build.ts';
import type { Expr, SortKey } from '../../plan/nodes.ts';
import { sameExpr } from '../../plan/equality.ts';
import { elementType, MANY_DIMENSIONS, requireEquality } from './arrays.ts';
import {
  aggregate,
  aggregateMacro,
  type CallSite,
  type Expansion,
  type FunctionDefinition,
  sameAsFirst,
  scalar,
} from './definition.ts';

/** Sorts by one of the aggregate's arguments. */
interface ArgumentKey {
  readonly place: number;
  readonly descending?: boolean;
  readonly nullsFirst?: boolean;
}

/** For `:distinct_records` and its like: the call's order, and then that of all its arguments. */
export function distinctOrder(args: readonly Expr[], order: readonly SortKey[]): string {
  const uncast = (expr: Expr): Expr => (expr.kind === 'cast' ? uncast(nth(expr.args, 0)) : expr);
  const written = order.map(({ expr, descending, nullsFirst }) => {
    const place = args.findIndex((arg) => sameExpr(uncast(arg), uncast(expr)));
    return { place: Math.max(place, 0), descending, nullsFirst };
  });
  const keys: ArgumentKey[] = [...written, ...args.map((_, place) => ({ place }))];
  return JSON.stringify(keys);
}

/**
 * An array of the group's values, or of records if there are two arguments. The kernel's `DISTINCT`
 * knows neither our order nor our equality, so JavaScript finishes what it starts.
 */
export function collect(expansion: Expansion, ...args: Expr[]): Expr {
  if (!expansion.distinct) return expansion.call(':collect', ...args);
  for (const { type } of args) requireEquality(type);
  const rows = expansion.callUnordered(':collect', ...args);
  const name = args.length > 1 ? ':distinct_records' : ':distinct_values';
  return expansion.call(name, rows, literal(TEXT, distinctOrder(args, expansion.order)));
}

function sortDistinct(rows: Value[][], types: readonly SqlType[], keysAsJson: string): Value[][] {
  const keys = JSON.parse(keysAsJson) as ArgumentKey[];
  const compare = (left: readonly Value[], right: readonly Value[]) => {
    for (const { place, descending, nullsFirst } of keys) {
      const [a = null, b = null] = [left[place], right[place]];
      const order =
        a === null || b === null
          ? (Number(a === null) - Number(b === null)) * (nullsFirst ? -1 : 1)
          : compareValues(nth(types, place), a, b) * (descending ? -1 : 1);
      if (order !== 0) return order;
    }
    return 0;
  };
  const sorted = rows.toSorted(compare);
  return sorted.filter((row, index) => index === 0 || compare(row, nth(sorted, index - 1)) !== 0);
}

function fieldTypes({ argumentTypes }: CallSite): SqlType[] {
  const record = elementType({ type: nth(argumentTypes, 0) });
  return record.kind === 'record' ? record.fields.map(({ type }) => type) : [];
}

/** The types of the two values in each record of a call's first argument. */
export function pairTypes(site: CallSite): [SqlType, SqlType] {
  const types = fieldTypes(site);
  return [nth(types, 0), nth(types, 1)];
}

type Pair<T> = [value: T | null, separator: T | null];

/** Each value but the first comes after its own separator. Nothing, if every value is NULL. */
function interleave<T>(pairs: readonly Pair<T>[]): T[] | undefined {
  const parts = pairs.flatMap(([value, separator]) => (value === null ? [] : [separator, value]));
  return parts.length > 0 ? parts.slice(1).filter((part) => part !== null) : undefined;
}

export const collecting: readonly FunctionDefinition[] = [
  aggregate(':collect(any)', ({ type }) => arrayOf(type), { sql: 'list($1)' }),
  aggregate(
    ':collect(any, any)',
    (...pair) =>
      arrayOf(recordOf(pair.map(({ type }, place) => ({ name: `f${place + 1}`, type })))),
    { sql: 'list({f0: $1, f1: $2})' },
  ),
  scalar(':distinct_values(any, text)', sameAsFirst, {
    evaluate: ([values, keys]: [Value[], string], site) =>
      sortDistinct(
        values.map((value) => [value]),
        [elementType(site)],
        keys,
      ).flat(),
  }),
  scalar(':distinct_records(any, text)', sameAsFirst, {
    evaluate: ([rows, keys]: [Value[][], string], site) =>
      sortDistinct(rows, fieldTypes(site), keys),
  }),
  aggregateMacro('array_agg(any)', (expansion, value) => {
    if (value.type.kind === 'array') throw unsupported(MANY_DIMENSIONS);
    return collect(expansion, value);
  }),
  // The kernel takes only a constant separator.
  aggregate(':string_agg(text, text)', TEXT, { sql: "string_agg($1, coalesce($2, ''))" }),
  aggregateMacro('string_agg(text, text)', (expansion, value, separator) =>
    separator.kind === 'literal' && !expansion.distinct
      ? expansion.call(':string_agg', value, separator)
      : expansion.call(':join_texts', collect(expansion, value, separator)),
  ),
  aggregateMacro('string_agg(bytea, bytea)', (expansion, value, separator) =>
    expansion.call(':join_bytes', collect(expansion, value, separator)),
  ),
  scalar(':join_texts(any)', TEXT, {
    evaluate: ([pairs]: [Pair<string>[]]) => interleave(pairs)?.join('') ?? null,
  }),
  scalar(':join_bytes(any)', BYTEA, {
    evaluate([pairs]: [Pair<Uint8Array>[]]) {
      const parts = interleave(pairs);
      return parts ? Buffer.concat(parts) : null;
    },
  }),
];
