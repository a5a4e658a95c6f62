/** Calls a function server's functions from a worker, a batch to a request. */
import { type Field, INT4 } from '../../catalog/types.ts';
import type { Batch, Value } from '../../catalog/values/value.ts';
import { nth } from '../../engine/plan/build.ts';
import type { UserFunction } from '../../engine/sql/functions/user/description.ts';
import type { ServedFunction, TaskContext } from '../../engine/worker-connector.ts';
import { blame, Call, tooLarge } from './client.ts';
import { type Endpoint, settingsOf } from './options.ts';
import { patiently } from './patience.ts';
import { ARROW, BYTES_PER_VALUE, foldFields, violation } from './protocol.ts';
import { readStream, writeStream } from './streams.ts';

/** The same function's server and name, for each of the three ways to call it. */
class Caller {
  readonly #parameters: readonly Field[];

  constructor(
    private readonly described: UserFunction,
    private readonly server: Endpoint,
  ) {
    this.#parameters = described.parameters.map(({ name, type }, place) => ({
      name: name || `f${place + 1}`,
      type,
    }));
  }

  async scalar(args: Batch, signal: AbortSignal): Promise<Value[]> {
    return this.#onePerRow('scalar', this.#parameters, args, signal);
  }

  /** Each row's set, as an array. The reply's first column says which row each of its own is for. */
  async set(args: Batch, signal: AbortSignal): Promise<Value[]> {
    const { result } = this.described;
    const own = result.kind === 'record' ? result.fields : [{ name: '', type: result }];
    const fields = [{ name: 'call', type: INT4 }, ...own];
    const sets = Array.from({ length: args.rowCount }, (): Value[] => []);
    for await (const batch of this.#post('set', this.#parameters, args, fields, signal)) {
      const [calls = [], ...columns] = batch.columns;
      calls.forEach((call, row) => {
        const set = call === null ? undefined : sets[call as number];
        if (!set) throw violation(`it gave a row for call ${String(call)} of ${sets.length}`);
        const values = columns.map((column) => column[row] as Value);
        set.push(result.kind === 'record' ? values : (values[0] as Value));
      });
    }
    return sets;
  }

  /** Takes states and lists of rows. A strict function's state starts as its first whole row. */
  async fold({ columns }: Batch, signal: AbortSignal): Promise<Value[]> {
    const { strict } = this.described;
    const states = [...nth(columns, 0)];
    const lists = nth(columns, 1).map((list, place) => {
      const rows = (list ?? []) as Value[][];
      if (!strict) return rows;
      const whole = rows.filter((row) => !row.includes(null));
      states[place] ??= whole.shift()?.[0] ?? null;
      return whole;
    });
    const places = lists.flatMap((rows, place) => (rows.length > 0 ? place : []));
    if (places.length === 0) return states;
    const picked = [states, lists].map((values) => places.map((place) => values[place] as Value));
    const fields = foldFields(this.#parameters.map(({ type }) => type));
    const asked = { rowCount: places.length, columns: picked };
    const results = await this.#onePerRow('fold', fields, asked, signal);
    places.forEach((place, at) => (states[place] = results[at] as Value));
    return states;
  }

  async #onePerRow(operation: string, given: readonly Field[], args: Batch, signal: AbortSignal) {
    const results: Value[] = [];
    const fields = [{ name: '', type: this.described.result }];
    for await (const { columns } of this.#post(operation, given, args, fields, signal)) {
      results.push(...nth(columns, 0));
      if (results.length > args.rowCount) break;
    }
    if (results.length === args.rowCount) return results;
    const count = results.length > args.rowCount ? 'more' : results.length;
    throw violation(`it was sent ${args.rowCount} rows, and gave ${count}`);
  }

  async *#post(
    operation: string,
    given: readonly Field[],
    args: Batch,
    fields: readonly Field[],
    signal: AbortSignal,
  ): AsyncGenerator<Batch> {
    const { body: name, strict } = this.described;
    const { maxReplyBytes } = settingsOf(this.server.options);
    const flag = operation === 'fold' && strict ? '&strict=true' : '';
    const path = `${operation}?function=${encodeURIComponent(name)}${flag}`;
    const body = writeStream(given, [args]);
    let held = 0;
    const onBatch = (values: number) => {
      held += values * BYTES_PER_VALUE;
      if (held > maxReplyBytes) throw tooLarge(maxReplyBytes, 'max_reply_mb');
    };
    const call = new Call(this.server, signal);
    try {
      const chunks = await call.send({ path, body, accepts: ARROW });
      yield* readStream(chunks, { fields: () => fields, onBatch });
    } finally {
      call.close();
    }
  }
}

export function openFunction(described: UserFunction, task: TaskContext): ServedFunction {
  const { name, server, isFold, returnsSet, strict } = described;
  if (!server) throw new Error(`remote function ${name} has no server`);
  const { batchRows, maxRequests } = settingsOf(server.options);
  const caller = new Caller(described, server);
  const operation = isFold ? 'fold' : returnsSet ? 'set' : 'scalar';
  return {
    batchRows,
    depth: maxRequests,
    isStrict: strict && !isFold,
    async call(args, signal) {
      try {
        return await patiently(caller[operation](args, signal), task);
      } catch (error) {
        signal.throwIfAborted();
        throw blame(server, error, name);
      }
    },
  };
}
