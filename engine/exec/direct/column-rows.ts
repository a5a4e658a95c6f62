/** Makes rows of columns in memory. Under a limit, only the first so many are ever made. */
import type { Value } from '../../../catalog/values/value.ts';
import type { Vector } from '../../column-seeker.ts';
import type { Row } from '../../connector.ts';
import { type ColumnScan, compileColumnScan, deriveAll } from './column-scans.ts';
import { comparerOf } from './comparer.ts';
import { type Enough, MAX_DIRECT_ROWS, type Operator } from './seeks.ts';

interface Candidate {
  readonly vectors: readonly Vector[];
  readonly row: number;
  readonly key: Row;
}

export function compileColumnRows(source: ColumnScan, enough?: Enough): Operator | undefined {
  const { keys = [], count: wanted = Infinity } =
    enough && enough.count <= MAX_DIRECT_ROWS ? enough : {};
  const derived = deriveAll(
    keys.map(({ expr }) => expr),
    source,
  );
  if (!derived) return undefined;
  const compare = comparerOf(keys);
  return compileColumnScan(source, keys.length > 0, (context) => {
    let kept: Candidate[] = [];
    /** No row that comes after this one can be wanted. */
    let last: Candidate | undefined;
    const trim = () => {
      kept = kept.sort((a, b) => compare(a.key, b.key)).slice(0, wanted);
      last = kept.at(-1);
    };
    return {
      take(vectors, rows, count) {
        if (wanted === Infinity && kept.length + count > MAX_DIRECT_ROWS) return undefined;
        const sources = derived.map((each) => each(vectors, context));
        const key = new Array<Value>(sources.length);
        for (let place = 0; place < count; place++) {
          const row = rows[place]!;
          for (let part = 0; part < key.length; part++) key[part] = sources[part]!.at(row);
          if (last && compare(key, last.key) >= 0) continue;
          if (kept.push({ vectors, row, key: key.slice() }) >= 2 * wanted) trim();
        }
        return true;
      },
      finish() {
        if (kept.length > wanted) trim();
        return kept.map(({ vectors, row }) => vectors.map((vector) => vector.at(row)));
      },
    };
  });
}
