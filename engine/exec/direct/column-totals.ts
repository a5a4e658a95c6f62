/** Counts, sums and extremes of columns in memory, by group, with no object for any row. */
import { BOOL, isInteger, type SqlType } from '../../../catalog/types.ts';
import { compareValues } from '../../../catalog/values/compare.ts';
import type { Value } from '../../../catalog/values/value.ts';
import type { Vector } from '../../column-seeker.ts';
import type { Row } from '../../connector.ts';
import { literal, TRUE } from '../../plan/build.ts';
import type { AggregateCall, AggregateNode, ColumnId, Expr } from '../../plan/nodes.ts';
import { foldOf } from '../../plan/orderings.ts';
import { substitute } from '../../plan/traverse.ts';
import { integerReader } from '../vectors/packed-columns.ts';
import { type ColumnScan, compileColumnScan, deriveAll, MAX_COLUMN_ROWS } from './column-scans.ts';
import { checkedSum } from './reducers.ts';
import { RowMap } from './row-map.ts';
import { MAX_DIRECT_ROWS, type Operator } from './seeks.ts';

/** For each selected row, its group. With no keys there is one group. */
const GROUPS = new Int32Array(MAX_COLUMN_ROWS);
const ONE_GROUP = new Int32Array(MAX_COLUMN_ROWS);

/** One aggregate's state, by group. Integers are folded as doubles, apart from other values. */
interface Folder {
  addGroup(): void;
  take(vector: Vector, rows: Int32Array, groups: Int32Array, count: number): void;
  result(group: number): Value;
}

function counter(countsAll: boolean): Folder {
  const counts: number[] = [];
  return {
    addGroup: () => void counts.push(0),
    take(vector, rows, groups, count) {
      const isFull = countsAll || (vector.integers !== undefined && !vector.nulls);
      if (isFull && groups === ONE_GROUP) counts[0]! += count;
      else
        for (let place = 0; place < count; place++)
          if (isFull || vector.at(rows[place]!) !== null) counts[groups[place]!]!++;
    },
    result: (group) => BigInt(counts[group]!),
  };
}

function distinctCounter(): Folder {
  const seen: Set<Value>[] = [];
  return {
    addGroup: () => void seen.push(new Set()),
    take(vector, rows, groups, count) {
      for (let place = 0; place < count; place++)
        seen[groups[place]!]!.add(vector.at(rows[place]!));
    },
    result: (group) => BigInt(seen[group]!.size - Number(seen[group]!.has(null))),
  };
}

/** A sum moves from `small` to `large` before a double would round it. */
function adder(): Folder {
  const [small, large, isSeen]: [number[], bigint[], boolean[]] = [[], [], []];
  return {
    addGroup() {
      small.push(0);
      large.push(0n);
      isSeen.push(false);
    },
    take(vector, rows, groups, count) {
      const { integers, nulls } = vector;
      for (let place = 0; place < count; place++) {
        const row = rows[place]!;
        const group = groups[place]!;
        if (integers) {
          if (nulls?.[row]) continue;
          const sum = small[group]! + integers[row]!;
          if (Math.abs(sum) <= Number.MAX_SAFE_INTEGER) small[group] = sum;
          else {
            large[group]! += BigInt(small[group]!);
            small[group] = integers[row]!;
          }
        } else {
          const value = vector.at(row);
          if (value === null) continue;
          large[group]! += BigInt(value as number | bigint);
        }
        isSeen[group] = true;
      }
    },
    result: (group) => (isSeen[group] ? checkedSum(large[group]! + BigInt(small[group]!)) : null),
  };
}

/** `sign` is 1 for the least value, and -1 for the greatest. */
function extreme(type: SqlType, sign: number): Folder {
  const [least, best]: [number[], Value[]] = [[], []];
  const better = (a: Value, b: Value) =>
    a !== null && (b === null || sign * compareValues(type, a, b) <= 0) ? a : b;
  return {
    addGroup() {
      least.push(Infinity);
      best.push(null);
    },
    take(vector, rows, groups, count) {
      const { integers, nulls } = vector;
      for (let place = 0; place < count; place++) {
        const row = rows[place]!;
        const group = groups[place]!;
        if (!integers) best[group] = better(best[group]!, vector.at(row));
        else if (sign * integers[row]! < least[group]! && !nulls?.[row])
          least[group] = sign * integers[row]!;
      }
    },
    result(group) {
      const integer = sign * least[group]!;
      const value = Number.isFinite(integer) ? integerReader(type)?.(integer) : null;
      return better(best[group]!, value ?? null);
    },
  };
}

/** A sum of floats is left to the kernel's rounding. */
function folderOf(call: AggregateCall): (() => Folder) | undefined {
  const { type } = call.column;
  const [value] = call.args;
  if (call.distinct && foldOf({ ...call, distinct: false }) === 'count')
    return value && call.args.length === 1 && isGroupable(value.type) ? distinctCounter : undefined;
  const fold = foldOf(call);
  if (fold === 'count') return () => counter(call.args.length === 0 && !call.filter);
  if (fold === 'sum') return isInteger(type) || type.kind === 'numeric' ? adder : undefined;
  if (fold !== 'min' && fold !== 'max') return undefined;
  return () => extreme(type, fold === 'min' ? 1 : -1);
}

/** NULL for a row that the call does not take. */
function argumentOf({ args: [value = TRUE], filter }: AggregateCall): Expr {
  if (!filter) return value;
  const type = value === TRUE ? BOOL : value.type;
  return { kind: 'case', type, args: [filter, value, literal(type, null)] };
}

/** Equal values of these types are held alike. */
export function isGroupable(type: SqlType): boolean {
  return integerReader(type) !== undefined || type.kind === 'text' || type.kind === 'uuid';
}

/** One number for each combination of the vectors' codes, where a double has room for them all. */
function coderOf(vectors: readonly Vector[]): ((row: number) => number) | undefined {
  const all = vectors.flatMap(({ codes }) => (codes ? [codes] : []));
  const [first, ...rest] = all;
  if (!first || all.length < vectors.length) return undefined;
  if (rest.length === 0) return (row) => first[row]!;
  if (all.reduce((bytes, codes) => bytes + codes.BYTES_PER_ELEMENT, 0) > 6) return undefined;
  const bases = all.map((codes) => 256 ** codes.BYTES_PER_ELEMENT);
  return (row) => {
    let code = 0;
    for (let place = 0; place < all.length; place++)
      code = code * bases[place]! + all[place]![row]!;
    return code;
  };
}

/** `definitions` spell the node's input in the columns of the scan. */
export function compileColumnTotals(
  { keys, aggregates }: AggregateNode,
  definitions: ReadonlyMap<ColumnId, Expr>,
  source: ColumnScan,
): Operator | undefined {
  const exprs = [...keys.map(({ expr }) => expr), ...aggregates.map(argumentOf)].map((expr) =>
    substitute(expr, definitions),
  );
  const derived = deriveAll(exprs, source);
  const makers = aggregates.map(folderOf);
  if (!derived || !makers.every((make) => make !== undefined)) return undefined;
  if (!keys.every(({ expr }) => isGroupable(expr.type))) return undefined;
  const isComputed = exprs.some(({ kind }) => kind !== 'column' && kind !== 'literal');
  return compileColumnScan(source, isComputed, (context) => {
    const folders = makers.map((make) => make());
    const found: Row[] = [];
    const numbers = new RowMap<number>();
    const addGroup = (parts: readonly Vector[], row: number) => {
      numbers.set(parts, row, found.length);
      for (const folder of folders) folder.addGroup();
      return found.push(parts.map((part) => part.at(row))) - 1;
    };
    if (keys.length === 0) addGroup([], 0);
    return {
      take(vectors, rows, count) {
        const inputs = derived.map((each) => each(vectors, context));
        const parts = inputs.slice(0, keys.length);
        const codeOf = coderOf(parts);
        const byCode = new Map<number, number>();
        for (let place = 0; keys.length > 0 && place < count; place++) {
          const row = rows[place]!;
          const code = codeOf?.(row);
          let group = code === undefined ? undefined : byCode.get(code);
          if (group === undefined) {
            group = numbers.get(parts, row) ?? addGroup(parts, row);
            if (found.length > MAX_DIRECT_ROWS) return undefined;
            if (code !== undefined) byCode.set(code, group);
          }
          GROUPS[place] = group;
        }
        const groups = keys.length > 0 ? GROUPS : ONE_GROUP;
        folders.forEach((folder, at) =>
          folder.take(inputs[keys.length + at]!, rows, groups, count),
        );
        return true;
      },
      finish: () =>
        found.map((key, group) => [...key, ...folders.map((each) => each.result(group))]),
    };
  });
}
