/**
 * Runs inside QuickJS: the driver that calls a user's function for each row of a batch. The user's
 * code can change the built-ins under it, so the host checks all that comes out.
 */
import { formTest, JSON_NULL, Numeric, pack, packed, unpack } from './guest-values.ts';
import {
  type Host,
  type Order,
  type Outcome,
  type Slice,
  SLICE_BYTES,
  type Thrown,
  type Wire,
} from './wire.ts';

type UserFunction = (...args: unknown[]) => unknown;

const { now } = Date;
const { parse, stringify } = JSON;

/** Telling the host of every call would cost more than most calls do. */
const BEAT_MS = 5;

const ROWS_AT_ONCE = 2048;

Object.assign(globalThis, { Numeric, JSON_NULL });
Object.defineProperty(Date.prototype, 'microseconds', { value: 0, writable: true });

function describe(thrown: unknown): Thrown {
  const { stack, code } = Object(thrown) as Record<string, unknown>;
  const text = isRecord(thrown) ? stringify(thrown) : String(thrown);
  return { text, stack: typeof stack === 'string' ? stack : '', code: String(code) };
}

function isRecord(value: unknown): boolean {
  return typeof value === 'object' && !(value instanceof Error);
}

/** A set's body is a generator. Its rows are those that it yields, then those that it returns. */
function* rowsOf(generator: unknown): Generator<unknown> {
  const rest: unknown = yield* generator as Generator<unknown>;
  if (rest === undefined || rest === null) return;
  if (typeof rest !== 'object' || !(Symbol.iterator in rest))
    throw new TypeError('a table function must yield its rows, or return an array of them');
  yield* rest as Iterable<unknown>;
}

/** Returns the function that carries out the host's orders. */
export function drive(user: UserFunction, { take, give, settle, beat }: Host) {
  let columns: unknown[][] = [];
  let [row, rowCount, lastBeat] = [0, 0, 0];
  let results: Wire[] = [];
  let openSet: Generator<unknown> | undefined;

  /** Moves on to the next row's arguments. */
  function advance(): void {
    if (++row >= rowCount) {
      const slice = parse(take()) as Slice;
      columns = slice.columns.map(unpack) as unknown[][];
      [row, rowCount] = [0, slice.rowCount];
    }
    const time = now();
    if (time - lastBeat < BEAT_MS) return;
    lastBeat = time;
    beat();
  }

  function call(): unknown {
    advance();
    if (columns.length === 1) return user(columns[0]![row]);
    if (columns.length === 2) return user(columns[0]![row], columns[1]![row]);
    return user(...columns.map((values) => values[row]));
  }

  function flush(): void {
    give(stringify(results));
    results = [];
    packed.bytes = 0;
  }

  function emit(value: unknown): void {
    results.push(pack(value));
    if (packed.bytes > SLICE_BYTES) flush();
  }

  function fold({ state: type, isStrict, starts, lengths }: Extract<Order, { kind: 'fold' }>) {
    const hasForm = formTest(type);
    let state: unknown = null;
    starts.forEach(([start], run) => {
      if (start !== undefined) state = unpack(start);
      for (let left = lengths[run]!; left > 0; left--) {
        advance();
        if (state === null && isStrict) continue;
        const next =
          columns.length === 1
            ? user(state, columns[0]![row])
            : user(state, ...columns.map((values) => values[row]));
        // Checking a growing array after each row would take quadratic time.
        if (next === state) continue;
        const isSettled = next === null || hasForm(next);
        state = isSettled ? next : unpack(parse(settle(stringify(pack(next)))) as Wire);
      }
      emit(state);
    });
  }

  function callSet(): number {
    let count = 0;
    for (const value of rowsOf(call())) {
      emit(value);
      count++;
    }
    return count;
  }

  /** Whether the set has ended. */
  function emitSome(rows: Generator<unknown>): boolean {
    for (let count = 0; count < ROWS_AT_ONCE; count++) {
      const next = rows.next();
      if (next.done) return true;
      emit(next.value);
    }
    return false;
  }

  function carryOut(order: Order): Outcome {
    switch (order.kind) {
      case 'call':
        for (let left = order.rowCount; left > 0; left--) emit(call());
        return {};
      case 'callSet':
        return { counts: Array.from({ length: order.rowCount }, callSet) };
      case 'fold':
        fold(order);
        return {};
      case 'firstRows':
      case 'moreRows':
        if (order.kind === 'firstRows') openSet = rowsOf(call());
        return emitSome(openSet!) ? { counts: [] } : {};
    }
  }

  return (order: string): string => {
    [row, rowCount, results] = [0, 0, []];
    try {
      const outcome = carryOut(parse(order) as Order);
      flush();
      return stringify(outcome);
    } catch (thrown) {
      return stringify({ thrown: describe(thrown) } satisfies Outcome);
    }
  };
}
