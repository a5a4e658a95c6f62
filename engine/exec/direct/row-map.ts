/** A map whose keys are the rows of some vectors. It makes no object for a row that it knows. */
import type { Value } from '../../../catalog/values/value.ts';
import type { Vector } from '../../column-seeker.ts';

type Level = Map<Value, unknown>;

function spelled(value: Value): string {
  if (value instanceof Uint8Array) return Buffer.from(value).toString('hex');
  if (typeof value === 'string') return JSON.stringify(value);
  if (typeof value !== 'object' || value === null) return String(value);
  if ('micros' in value) return `${value.months} ${value.days} ${value.micros}`;
  return `[${value.map(spelled).join()}]`;
}

/** Stands for the value, and is no object. */
export function primitiveOf(value: Value): Value {
  return typeof value === 'object' && value !== null ? spelled(value) : value;
}

/** Values match by their parts: NULL with NULL, NaN with NaN, and zeros whatever their signs. */
export class RowMap<T> {
  readonly #root: Level = new Map();

  get(vectors: readonly Vector[], row: number): T | undefined {
    let found = this.#root.get(null);
    for (let place = 0; place < vectors.length && found !== undefined; place++)
      found = (found as Level).get(primitiveOf(vectors[place]!.at(row)));
    return found as T | undefined;
  }

  set(vectors: readonly Vector[], row: number, value: T): void {
    let [level, key]: [Level, Value] = [this.#root, null];
    for (const vector of vectors) {
      if (!level.has(key)) level.set(key, new Map());
      level = level.get(key) as Level;
      key = primitiveOf(vector.at(row));
    }
    level.set(key, value);
  }
}
