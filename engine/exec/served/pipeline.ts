/** Cuts calls into requests, and keeps several in flight (F1 Query §6.1). */
import { setMaxListeners } from 'node:events';
import type { Batch, Value } from '../../../catalog/values/value.ts';
import type { ServedFunction } from '../../worker-connector.ts';

/** A request leaves once its arguments are about this large. */
export const REQUEST_BYTES = 2 ** 22;

/** Or once it stands for this many rows, however few of them need the call. */
const MAX_SPAN_ROWS = 2 ** 18;

export function sizeOf(value: Value): number {
  if (typeof value === 'string' || value instanceof Uint8Array) return 8 + value.length;
  if (!Array.isArray(value)) return 8;
  return (value as Value[]).reduce<number>((size, each) => size + sizeOf(each), 8);
}

/**
 * The work's results in the order of the items, with at most `depth` under way or unread. Items are
 * taken only while the reader waits. The first failure stops all, whatever its place in the line.
 */
export async function* pipelined<Item, Result>(
  items: AsyncIterable<Item> | Iterable<Item>,
  depth: number,
  parent: AbortSignal,
  work: (item: Item, signal: AbortSignal) => Promise<Result>,
): AsyncGenerator<Result> {
  const controller = new AbortController();
  const { signal } = controller;
  const forward = () => controller.abort(parent.reason);
  const line: Promise<Result | void>[] = [];
  const oldest = async () => {
    const result = await line.shift();
    signal.throwIfAborted();
    return result as Result;
  };
  parent.throwIfAborted();
  parent.addEventListener('abort', forward);
  setMaxListeners(0, signal);
  try {
    for await (const item of items) {
      signal.throwIfAborted();
      line.push(work(item, signal).catch((error: unknown) => controller.abort(error)));
      if (line.length >= depth) yield await oldest();
    }
    while (line.length > 0) yield await oldest();
  } finally {
    parent.removeEventListener('abort', forward);
    controller.abort();
  }
}

/** Consecutive rows, and the arguments of those among them that need the call. */
class Span {
  rowCount = 0;
  bytes = 0;
  readonly places: number[] = [];
  readonly args: Value[][];

  constructor(width: number) {
    this.args = Array.from({ length: width }, () => []);
  }
}

/** The last column says whether a row needs the call. */
async function* spansOf(rows: AsyncIterable<Batch> | Iterable<Batch>, served: ServedFunction) {
  let span: Span | undefined;
  for await (const { rowCount, columns } of rows) {
    const args = columns.slice(0, -1);
    const needs = columns.at(-1)!;
    for (let row = 0; row < rowCount; row++) {
      span ??= new Span(args.length);
      if (needs[row] === true && !(served.isStrict && args.some((of) => of[row] === null))) {
        span.places.push(span.rowCount);
        for (let place = 0; place < args.length; place++) {
          const value = args[place]![row] as Value;
          span.args[place]!.push(value);
          span.bytes += sizeOf(value);
        }
      }
      const isFull = span.places.length >= served.batchRows || span.bytes >= REQUEST_BYTES;
      if (++span.rowCount < MAX_SPAN_ROWS && !isFull) continue;
      yield span;
      span = undefined;
    }
  }
  if (span) yield span;
}

/** One column, with a result for each row: NULL where there was no call. */
export function callEach(
  rows: AsyncIterable<Batch> | Iterable<Batch>,
  served: ServedFunction,
  signal: AbortSignal,
): AsyncGenerator<Batch> {
  return pipelined(spansOf(rows, served), served.depth, signal, async (span, own) => {
    const { rowCount, places, args } = span;
    const asked = { rowCount: places.length, columns: args };
    const answers = places.length > 0 ? await served.call(asked, own) : [];
    const results = new Array<Value>(rowCount).fill(null);
    places.forEach((place, at) => (results[place] = answers[at] as Value));
    return { rowCount, columns: [results] };
  });
}

/** For a call that has the same result in every row. It is still not made unless a row needs it. */
export function calledOnce(served: ServedFunction): ServedFunction {
  let first: Promise<Value[]> | undefined;
  return {
    ...served,
    async call({ rowCount, columns }, signal) {
      const one = { rowCount: 1, columns: columns.map((values) => values.slice(0, 1)) };
      const [result = null] = await (first ??= served.call(one, signal));
      return new Array<Value>(rowCount).fill(result);
    },
  };
}
